"""The findings of a search for an equilibrium."""

from dataclasses import dataclass
from typing import cast

from corp_env.findings import Finding
from training.report.parts import percent, span
from training.results.equilibrium import EquilibriumResults
from training.results.schema import Number, Parameters

_MOST_LISTED = 10  # seats in one sentence


@dataclass(frozen=True)
class Ending(Finding):
    """How the search ended, with what the last round's deviator gains."""

    round: int
    gain: Number
    gain_ci: tuple[Number, ...]

    def _gain_in_words(self) -> str:
        return f"{percent(self.gain)} (95% interval: {span(self.gain_ci, percent)})"


@dataclass(frozen=True)
class Settled(Ending):
    """No deviator that was found gains as much as the tolerance."""

    def sentence(self) -> str:
        where = "on truthful bidding" if self.round == 0 else f"in round {self.round}"
        return f"Play settled {where}: a fresh deviator gains {self._gain_in_words()}."


@dataclass(frozen=True)
class NotSettled(Ending):
    """The rounds ran out while a deviator might still gain more than the tolerance."""

    tolerance: float

    def sentence(self) -> str:
        return (
            f"Play did not settle: after round {self.round} of best responses a deviator still "
            f"gains {self._gain_in_words()}, which is not surely under {self.tolerance:.1%}. The "
            "last round is not shown to be an equilibrium. More --rounds, --steps or --runs may "
            "help."
        )


@dataclass(frozen=True)
class UnequalSeat(Ending):
    """The seller treats a seat otherwise than seat 0, in which all deviators play."""

    seat: int

    def sentence(self) -> str:
        return (
            f"No equilibrium is shown: the seller treats seat {self.seat} otherwise than seat 0, "
            f"and all figures are for seat 0, where a fresh deviator gains {self._gain_in_words()}"
            ". To train a buyer in each seat, use corp_env.parallel_env."
        )


@dataclass(frozen=True)
class GainIsLowerBound(Finding):
    """A stronger deviator than ours may exist."""

    def sentence(self) -> str:
        return (
            "That gain is a lower bound on how exploitable the strategies are, in this market and "
            "at this gamma. A stronger deviator may gain more, and other equilibria may exist."
        )


@dataclass(frozen=True)
class LateDeviation(Finding):
    """The last round's best deviation is made after the run's opening."""

    period: int

    def sentence(self) -> str:
        return (
            f"He deviates from period {self.period:,}, and his gain is a share of what he earns "
            "from then on."
        )


@dataclass(frozen=True)
class CheapLieTaken(Finding):
    """Truthful bidding was within the tolerance, and yet a lie surely paid."""

    def sentence(self) -> str:
        return (
            "Truthful bidding is within the tolerance too. The buyers left it because a lie surely "
            "pays, if only a little or only late."
        )


@dataclass(frozen=True)
class BuyersLeftTruthful(Finding):
    """No best response was sought for some buyers."""

    buyers: tuple[int, ...]
    revenue_share: float

    def sentence(self) -> str:
        seats = ", ".join(str(seat) for seat in self.buyers[:_MOST_LISTED])
        if len(self.buyers) > _MOST_LISTED:
            seats += f" and {len(self.buyers) - _MOST_LISTED:,} more"
        who = (
            f"buyers in seats {seats} were"
            if len(self.buyers) > 1
            else f"buyer in seat {seats} was"
        )
        return (
            f"The {who} left truthful, to save time. That is {self.revenue_share:.0%} of the "
            "revenue from truthful buyers, and lies there could lower it."
        )


def left_truthful_finding(results: EquilibriumResults) -> BuyersLeftTruthful | None:
    """Who was left truthful, if anybody was."""
    left = results.get("left_truthful")
    if not left:
        return None
    return BuyersLeftTruthful(tuple(left["buyers"]), left["revenue_share"])


def _tolerance(results: EquilibriumResults) -> float:
    """The gain, as a share of a buyer's utility, under which the search let play settle."""
    flags = cast(Parameters, results["config"])
    return float(flags["tolerance"])


def opening_finding(results: EquilibriumResults) -> Ending:
    """How the search ended."""
    last = results["rounds"][-1]
    figures = (last["round"], last["gain"], tuple(last["gain_ci"]))
    unequal_seat = results.get("unequal_seat")
    if unequal_seat is not None:
        return UnequalSeat(*figures, seat=unequal_seat)
    if results["settled"]:
        return Settled(*figures)
    return NotSettled(*figures, tolerance=_tolerance(results))


def findings(results: EquilibriumResults) -> list[Finding]:
    """The verdict on these results."""
    rounds = results["rounds"]
    found: list[Finding] = [opening_finding(results)]
    period = rounds[-1].get("period", 1)
    if period > 1:
        found.append(LateDeviation(period))
    found.append(GainIsLowerBound())
    first_gain_high = rounds[0]["gain_ci"][1]  # the most that leaving the truth may gain
    if len(rounds) > 1 and first_gain_high is not None and first_gain_high < _tolerance(results):
        found.append(CheapLieTaken())
    left_truthful = left_truthful_finding(results)
    if left_truthful:
        found.append(left_truthful)
    return found
