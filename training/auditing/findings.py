"""The findings of an audit, each with its wording. `verdicts` decides which of them apply."""

import enum
from dataclasses import dataclass

from corp_env.findings import Finding
from corp_env.measuring import ceiling
from training.learning.recipes import DEFAULT
from training.report.parts import amount, percent, points, span
from training.results.schema import Interval, Number

_MORE_STEPS = 4
"""The factor by which we suggest lengthening a training whose gain was still rising."""


@dataclass(frozen=True)
class UnlikeItsLog(Finding):
    """The market was fitted to a log, and fails to resemble it."""

    warning: str
    """As the fit's summary stores it."""

    def sentence(self) -> str:
        return self.warning


@dataclass(frozen=True)
class GainRange(Finding):
    """The audit's answer: the range in which a strategic buyer's gain lies."""

    seller: str
    gamma: float
    at_least: float
    at_most: Number
    """None if no upper bound is known."""

    def sentence(self) -> str:
        limits = f"at least {percent(self.at_least)}"
        if self.at_most is not None:
            limits += f" and at most {percent(self.at_most)}"
        return (
            f"Against the seller '{self.seller}', a strategic buyer gains {limits} over truthful "
            f"bidding, in this market and at gamma {self.gamma:g}."
        )


@dataclass(frozen=True)
class GainUndefined(Finding):
    """A truthful buyer earns nothing, so utilities are given in place of gains."""

    seller: str
    truthful_utility: float
    bidder: str
    utility: float

    def sentence(self) -> str:
        return (
            f"A truthful buyer earns {amount(self.truthful_utility)} against the seller "
            f"'{self.seller}', so no relative gain is defined. The most earned is "
            f"{amount(self.utility)}, by {self.bidder}: a lower bound on what a strategic buyer "
            "can earn."
        )


@dataclass(frozen=True)
class EagerClearing(Finding):
    """The auctions were cleared as on an exchange, and not by the paper's lazy rule."""

    censored: bool
    """Whether the seller never sees the amounts of the bids under their reserve."""

    def sentence(self) -> str:
        rule = "bids under their reserve are removed before the auction"
        if self.censored:
            return f"The clearing is censored: {rule}, and the seller never sees their amounts."
        return f"The clearing is eager: {rule}."


@dataclass(frozen=True)
class NobodyGained(Finding):
    """No bidder earned more than a truthful buyer."""

    def sentence(self) -> str:
        return "None of the bidders tried gained anything, which by itself is only a lower bound."


@dataclass(frozen=True)
class StrongestBidder(Finding):
    """The bidder that earned most."""

    bidder: str
    gain: float
    significant: bool
    """Whether the gain's interval lies above zero."""

    def sentence(self) -> str:
        words = (
            f"The strongest bidder found is {self.bidder}, who gains {percent(self.gain)}. That is "
            "a lower bound, since a better bidder may exist."
        )
        if not self.significant:
            words += " These runs cannot tell that gain from zero."
        return words


@dataclass(frozen=True)
class RevenueUnderAttack(Finding):
    """The seller's revenue per run from a truthful buyer, and from the strongest bidder."""

    truthful: float
    attacked: float

    def sentence(self) -> str:
        return (
            f"Under his attack the seller's revenue per run goes from {amount(self.truthful)} to "
            f"{amount(self.attacked)}."
        )


@dataclass(frozen=True)
class ExactGain(Finding):
    """The expected gain of the best response, in a market where that can be computed."""

    gain: Number

    def sentence(self) -> str:
        return (
            "Here the best response is also known exactly: its expected gain is "
            f"{percent(self.gain)}."
        )


@dataclass(frozen=True)
class NoCeiling(Finding):
    """No upper bound on the gain can be proved in this market."""

    reason: str
    """As `ceiling.obstacle` gives it."""

    def sentence(self) -> str:
        return f"No ceiling is valid: {self.reason}."


@dataclass(frozen=True)
class CeilingWithdrawn(Finding):
    """A bidder gained more than the ceiling, so an assumption behind it must be false."""

    gain: Number
    """The gain that the ceiling allowed."""

    def sentence(self) -> str:
        return (
            f"The ceiling of {percent(self.gain)} is withdrawn, because a bidder gained "
            "significantly more, so no upper bound is known. The usual cause is a seller or a "
            "rival that declares something untrue of itself, such as reacts or prices_by_context."
        )


_CEILING_METHODS = {
    ceiling.FIXED: "No bid of his can move his own reserves, so the value is his best bid.",
    ceiling.FREE: "The ceiling is what he would gain if every reserve that he can move were 0.",
    ceiling.MONOTONE: (
        "The ceiling is what he would gain at the reserves that he would meet if he always bid 0. "
        "It rests on the seller's promise monotone, that a lower bid never raises them."
    ),
    ceiling.HINDSIGHT: "The ceiling is what a buyer could gain who saw the draws in advance.",
}


@dataclass(frozen=True)
class CeilingMethod(Finding):
    """How the ceiling was derived."""

    method: str
    """As in `Ceiling.method`."""

    def sentence(self) -> str:
        words = _CEILING_METHODS[self.method]
        if self.method != ceiling.FIXED:
            words += (
                " The verdict's range runs from the lower end of the strongest bidder's interval "
                "to the upper end of the ceiling's."
            )
        return words


@dataclass(frozen=True)
class StrongestStrategy(Finding):
    """How the strongest bidder bids."""

    description: str
    """The stored sentence of his `BiddingPattern`."""

    def sentence(self) -> str:
        return f"Where his bid can matter later, {self.description}"


@dataclass(frozen=True)
class BidsAtLimit(Finding):
    """The strongest bidder often bids the most that a multiplier of his value allows."""

    share: float
    """The share of his bids that are at that limit."""

    def sentence(self) -> str:
        return (
            f"{self.share:.0%} of those bids are at the limit of twice his value, so he may gain "
            "more without that limit. To lift it, run again with --action bid."
        )


@dataclass(frozen=True)
class NothingToLearn(Finding):
    """No bid has any effect on a later auction."""

    def sentence(self) -> str:
        return "The seller never refits and no rival reacts, so there was nothing to learn."


class Standing(enum.Enum):
    """How a learner did beside the best analytic bidder."""

    UNKNOWN = enum.auto()
    SURELY_BEHIND = enum.auto()
    BEHIND_WITHIN_NOISE = enum.auto()
    LEVEL = enum.auto()
    AHEAD = enum.auto()


@dataclass(frozen=True)
class LearnerStanding(Finding):
    """An algorithm's best learner beside the best analytic bidder."""

    learned: str
    analytic: str
    difference: Number
    """The learner's gain less the analytic bidder's."""
    difference_ci: Interval

    @property
    def standing(self) -> Standing:
        """What the difference and its interval allow us to say."""
        low, high = self.difference_ci
        if self.difference is None:
            return Standing.UNKNOWN
        if self.difference < 0:
            if high is not None and high < 0:
                return Standing.SURELY_BEHIND
            return Standing.BEHIND_WITHIN_NOISE
        if low is None and self.difference > 0:
            return Standing.UNKNOWN
        if low is not None and low > 0:
            return Standing.AHEAD
        return Standing.LEVEL

    def sentence(self) -> str:
        learner = f"The learner {self.learned}"
        size = f"{points(self.difference)} points of gain ({span(self.difference_ci, points)})"
        behind = f"{learner} did worse than the analytic bidder {self.analytic}: {size}."
        match self.standing:
            case Standing.UNKNOWN:
                return (
                    f"These runs cannot compare the learner {self.learned} with the analytic "
                    f"{self.analytic}."
                )
            case Standing.SURELY_BEHIND:
                return f"{behind} More --steps may find a larger gain."
            case Standing.BEHIND_WITHIN_NOISE:
                return f"{behind} That is within the noise."
            case Standing.LEVEL:
                return (
                    f"{learner} was level with the best analytic bidder, {self.analytic}: {size}."
                )
            case Standing.AHEAD:
                return f"{learner} beat the best analytic bidder, {self.analytic}: {size}."


@dataclass(frozen=True)
class WarmStart(Finding):
    """A learner began from a tuned analytic bidder, and not from scratch."""

    learner: str
    start: str
    """The analytic bidder's name."""

    def sentence(self) -> str:
        return (
            f"{self.learner} started from the tuned {self.start} and learned how to change its "
            "bids."
        )


@dataclass(frozen=True)
class StillLearning(Finding):
    """A learner's gain was still rising when its training ended."""

    learner: str
    algorithm: str
    steps: int

    def sentence(self) -> str:
        flags = f"--steps {_MORE_STEPS * self.steps}"
        if self.algorithm != DEFAULT:
            flags += f" --algorithm {self.algorithm}"
        return (
            f"The learning curve of {self.learner} was still rising after {self.steps:,} bids. To "
            f"go on, run again with {flags}."
        )


@dataclass(frozen=True)
class TrainingSpread(Finding):
    """How much an algorithm's gain varies between its trainings."""

    algorithm: str
    trainings: int
    median: Number
    extremes: Interval
    """The least and the largest gain."""

    def sentence(self) -> str:
        return (
            f"Over {self.trainings} training seeds the gain of {self.algorithm} has median "
            f"{percent(self.median)} and ranges from {span(self.extremes, percent)}. That spread "
            "comes from training; the intervals cover evaluation noise alone."
        )


@dataclass(frozen=True)
class Shortfall(Finding):
    """The audited seller surely earns less than one or both of the sellers that learn nothing."""

    below_no_reserve: bool
    below_flat: bool
    even_if_truthful: bool
    """If not, it falls short only under the strongest bidder's attack."""
    has_floors: bool = False
    """Whether the market has floors of its own, which hold even where a seller asks no reserve."""

    def sentence(self) -> str:
        if self.below_no_reserve and self.below_flat:
            better = "both"
        elif self.below_no_reserve:
            better = "the market's floors alone" if self.has_floors else "no reserve"
        else:
            better = "the flat floor"
        if self.even_if_truthful:
            return f"This seller earns less than {better}, even when the buyer is truthful."
        return f"This seller earns less than {better}, once the strongest bidder attacks it."


@dataclass(frozen=True)
class DoingNothing(Finding):
    """The revenue per run with no reserve and with the best flat floor, as a yardstick."""

    no_reserve: float
    flat: float
    """The revenue per run with the best flat floor."""
    floor: float
    """That floor."""
    shortfall: Shortfall | None
    """None unless the audited seller surely earns less than one of the two."""
    has_rivals: bool
    """Whether the audited seller met rivals who are not truthful, as the yardsticks did not."""
    has_floors: bool = False
    """Whether the market has floors of its own, which hold even where a seller asks no reserve."""

    def _revenues_in_words(self) -> str:
        opening = f"Doing nothing earns {amount(self.no_reserve)} a run"
        if self.has_floors:
            return (
                f"{opening} with the market's floors alone, and {amount(self.flat)} with the best "
                f"flat floor on top of them, {amount(self.floor)}."
            )
        return (
            f"{opening} with no reserve, and {amount(self.flat)} with the best flat floor, "
            f"{amount(self.floor)}."
        )

    def sentence(self) -> str:
        parts = [self._revenues_in_words()]
        if self.shortfall is not None:
            parts.append(self.shortfall.sentence())
        next_step = "run corp-env compare"
        if self.has_rivals:
            parts.append(
                "But doing nothing was measured with truthful rivals, and this seller met yours. "
                "If they would lie under a fixed floor too, the difference may be their doing."
            )
            next_step += " without them"
        parts.append(f"To see what this seller earns when every buyer adapts, {next_step}.")
        return " ".join(parts)
