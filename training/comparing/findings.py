"""The statements that a comparison can make. `verdict.py` decides which of them apply."""

import enum
import math
from dataclasses import dataclass

from corp_env.findings import Finding
from training.report.parts import amount, percent, span
from training.results.schema import Number

_LEAST_VISIBLE_DOUBT = 0.0005  # any less would be printed as 0.0 points


def _interval_in_words(interval: tuple[Number, ...]) -> str:
    if None in interval:
        return "too few runs or auctions differ from the baseline's for an interval"
    return f"95% interval: {span(interval, percent)}"


class BaselineOrigin(enum.Enum):
    """Why a seller is the baseline. The values are the words that follow its label."""

    GIVEN = "as given"
    BEST_FLAT = "the best flat reserve"
    LOG_FLOOR = "the log's floor"
    ROW_BY_ROW = "each auction's own"
    AS_LOGGED = "as in the log"
    VARYING_FLOORS = "which stands for the log's floors"


@dataclass(frozen=True)
class StrategicRevenue(Finding):
    """What a seller earns with all buyers strategic, at the gamma where it does worst."""

    revenue: float
    gamma: float
    lift: Number
    """None if the baseline earns nothing."""
    lift_ci: tuple[Number, ...]
    doubt: Number = 0.0
    """What the luck of training could take off the lift."""
    among_several_gammas: bool = False
    is_worst_round: bool = False
    unequal_seat: int | None = None
    learns: bool = True
    """If not, neither the buyers' strategies nor their gamma matter."""

    def sentence(self) -> str:
        subject = "With every buyer strategic it" if self.learns else "It"
        words = f"{subject} earns {amount(self.revenue)} a run"
        if self.lift is not None:
            words += f", a lift of {percent(self.lift)} ({_interval_in_words(self.lift_ci)})"
        if self.learns:
            words += f", at gamma {self.gamma:g}"
        if self.learns and self.among_several_gammas:
            words += ", where it does worst"
        words += "."
        if self.is_worst_round:
            words += " Play against it did not settle, so that is its worst round after the first."
        elif self.unequal_seat:
            words += (
                f" It was attacked only from seat 0 and treats seat {self.unequal_seat} otherwise, "
                "so it may earn less."
            )
        if self.lift is not None and self.doubt and self.doubt >= _LEAST_VISIBLE_DOUBT:
            words += (
                " Luck in the buyers' training could move the lift by another "
                f"{100 * self.doubt:.1f} points."
            )
        return words


@dataclass(frozen=True)
class UseSeller(Finding):
    """This seller surely beats the baseline."""

    seller: str
    earnings: StrategicRevenue

    def sentence(self) -> str:
        return f"Use {self.seller}. {self.earnings.sentence()}"


@dataclass(frozen=True)
class KeepBaseline(Finding):
    """No seller surely beats the baseline."""

    baseline: str

    def sentence(self) -> str:
        return f"Keep {self.baseline}: no seller is shown to earn more once the buyers adapt."


@dataclass(frozen=True)
class BaselineRevenue(Finding):
    """What the baseline is, and what it earns."""

    baseline: str
    origin: BaselineOrigin
    revenues: tuple[float, ...]
    """One for each gamma."""

    def sentence(self) -> str:
        amounts = sorted({amount(revenue) for revenue in self.revenues})
        return (
            f"The baseline is {self.baseline}, {self.origin.value}, which earns "
            f"{' or '.join(amounts)} a run."
        )


@dataclass(frozen=True)
class BestAlternative(Finding):
    """The seller that came closest to replacing the baseline."""

    seller: str
    earnings: StrategicRevenue

    def sentence(self) -> str:
        return f"The best other is {self.seller}. {self.earnings.sentence()}"


@dataclass(frozen=True)
class CloseRunnersUp(Finding):
    """The recommended seller does not surely beat these."""

    sellers: tuple[str, ...]

    def sentence(self) -> str:
        return f"It is not shown to earn more than {' or '.join(self.sellers)} at every gamma."


@dataclass(frozen=True)
class NoAdvice(Finding):
    """The market's log cannot bear a recommendation."""

    reason: str
    remedy: str

    def sentence(self) -> str:
        return f"{self.reason} {self.remedy}"


@dataclass(frozen=True)
class ChangedSinceTheFit(Finding):
    """The user has changed a fitted market's auctions."""

    def sentence(self) -> str:
        return (
            "The market's floors or values are no longer those of its log. For advice, leave its "
            "floors, residuals, preferences, unit and max_bid as fitted, and set no drift."
        )


@dataclass(frozen=True)
class LogIsSorted(Finding):
    """The order of the log's auctions follows their bids or a feature."""

    key: str

    def sentence(self) -> str:
        return (
            f"The log's auctions seem to be sorted by {self.key}, so the later ones are unlike the "
            "rest. Sort the log by time, or shuffle its auctions, and fit it again. If it is in "
            "order of time, fit a stretch with less of a trend."
        )


@dataclass(frozen=True)
class PatientBuyersUntested(Finding):
    """The cell of the best seller that learns against patient buyers failed."""

    seller: str

    def sentence(self) -> str:
        return (
            f"The test of {self.seller} against more patient buyers failed, so it may lose there."
        )


@dataclass(frozen=True)
class KeepForLackOfEvidence(Finding):
    """The baseline stays, whatever the table shows."""

    baseline: str
    obstacle: Finding

    def sentence(self) -> str:
        return (
            f"Keep {self.baseline}: the table may not hold in your auctions, so it recommends "
            f"nothing. {self.obstacle.sentence()}"
        )


@dataclass(frozen=True)
class RestsOnTheLog(Finding):
    """The figures come from the later auctions of a replayed log."""

    reported: int
    auctions: int
    clearing: str
    floored: bool

    def sentence(self) -> str:
        words = (
            f"This rests on the last {self.reported:,} of {self.auctions:,} logged auctions, "
            "with their bids taken for values. Rules were fitted and chosen on the earlier ones."
        )
        if self.floored:
            words += " None asks less than the log's floors."
        words += f" The clearing is {self.clearing}"
        if self.clearing == "lazy":
            return f"{words}: only the highest bid is tested against its reserve."
        return f"{words}: a bid under its reserve is removed before the winner is found."


@dataclass(frozen=True)
class RestsOnAModel(Finding):
    """The figures come from a model of the log, which the user chose over a replay."""

    clearing: str

    def sentence(self) -> str:
        return (
            f"This rests on a model of the log, under {self.clearing} clearing, in which each "
            "buyer's noise is his own. The interval leaves out the error of that model, which can "
            "reverse a lift. Before you act, fit again without --no-replay and --n-buyers."
        )


@dataclass(frozen=True)
class RefittingMakesALearner(Finding):
    """The recommended seller was fitted once."""

    def sentence(self) -> str:
        return (
            "No bid can move this rule. If you refit it on a timetable that buyers can guess, it "
            "becomes a seller that learns: write that as a corp_env.OnlineSeller, and test it with "
            "corp-env audit --seller file.py:Name."
        )


def _look_ahead(gamma: float) -> str:
    """How far ahead a buyer with this discount looks, in words."""
    if gamma == 1:
        return "to the end of the run"
    auctions = 1 / (1 - gamma)
    return f"about {round(auctions, 1 - math.floor(math.log10(auctions))):,.0f} auctions ahead"


@dataclass(frozen=True)
class LosesToPatientBuyers(Finding):
    """Against buyers who hardly discount, the best seller that learns trails the baseline."""

    seller: str
    assumed_gamma: float
    patient_gamma: float
    lift: float
    lift_ci: tuple[Number, ...]

    def sentence(self) -> str:
        return (
            f"Against more patient buyers, {self.seller} loses: its lift is {percent(self.lift)} "
            f"({_interval_in_words(self.lift_ci)}) at gamma {self.patient_gamma:g}. Such "
            f"a buyer looks {_look_ahead(self.patient_gamma)}, where one of gamma "
            f"{self.assumed_gamma:g} looks {_look_ahead(self.assumed_gamma)}."
        )


@dataclass(frozen=True)
class LowerFloorIsWorthTrying(Finding):
    """A rule under the log's floors might earn more than the recommended one."""

    seller: str
    lift: float

    def sentence(self) -> str:
        return (
            f"An experiment worth running: without the log's floors, {self.seller} might have a "
            f"lift of {percent(self.lift)}. That is a guess at bids which the log does not show, "
            "so try a lower floor on a share of your auctions, and fit the new log."
        )


@dataclass(frozen=True)
class NextCommand(Finding):
    """The comparison has written a rule file."""

    needs_history: bool

    def sentence(self) -> str:
        command = "corp-env price rule.json items.csv --out reserves.csv"
        if self.needs_history:
            command += " --history bids.csv"
        return f"The rule is in rule.json, beside these results. For new items, run: {command}"


@dataclass(frozen=True)
class KnowsThePreferences(Finding):
    """The seller is a benchmark."""

    def sentence(self) -> str:
        return "It is told the buyers' preferences, so it is never recommended."


@dataclass(frozen=True)
class PostsUnderTheFloor(Finding):
    """The seller explores with random prices, in a market with floors."""

    def sentence(self) -> str:
        return "It posts random prices, some of them under the floors, so it is never recommended."


@dataclass(frozen=True)
class TooFewAuctionsToLearnFrom(Finding):
    """A seller that learns could fit the very auctions that judge it."""

    reported: int
    needed: int

    def sentence(self) -> str:
        return (
            f"It learns from the same {self.reported:,} logged auctions that judge it, which "
            f"flatters it. It is not recommended on fewer than {self.needed:,}."
        )


@dataclass(frozen=True)
class OneFloorForMany(Finding):
    """The log's floors vary, and a flat one stands for them."""

    note: str
    """As the market file stores it."""

    def sentence(self) -> str:
        return self.note


@dataclass(frozen=True)
class AssumesFixedPreferences(Finding):
    """The market has no drift."""

    def sentence(self) -> str:
        return (
            "This assumes that the buyers' preferences never change, which favours a long delay. "
            "To test that, set --drift."
        )


@dataclass(frozen=True)
class ShortTraining(Finding):
    """The deviators had far less training than usual."""

    steps: int

    def sentence(self) -> str:
        return (
            f"Deviators were trained with only {self.steps:,} bids. Weak ones flatter a seller "
            "that learns, so confirm this without --steps."
        )


@dataclass(frozen=True)
class SomeSellerFailed(Finding):
    """At least one cell failed, so its seller was not ranked."""

    def sentence(self) -> str:
        return "A seller that failed could not be recommended."


@dataclass(frozen=True)
class CellFailed(Finding):
    """A seller could not be played at one gamma."""

    seller: str
    gamma: float
    error: str

    def sentence(self) -> str:
        return f"{self.seller} at gamma {self.gamma:g}: {self.error}"


@dataclass(frozen=True)
class SellerLeftOut(Finding):
    """A listed seller is not defined for the market."""

    seller: str
    reason: str

    def sentence(self) -> str:
        return f"{self.seller} is left out. {self.reason}"


@dataclass(frozen=True)
class LabelStandsFor(Finding):
    """A built-in seller's label does not show all of the parameters that it played with."""

    label: str
    full_name: str

    def sentence(self) -> str:
        return f"In this market {self.label} stands for {self.full_name}."


@dataclass(frozen=True)
class CaveatForSome(Finding):
    """A caveat that concerns only some of the sellers."""

    sellers: tuple[str, ...]
    caveat: Finding

    def sentence(self) -> str:
        return f"For {' and '.join(self.sellers)}: {self.caveat.sentence()}"
