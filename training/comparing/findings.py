"""The statements that a comparison can make. `verdict.py` decides which of them apply."""

import enum
from dataclasses import dataclass

from corp_env.findings import Finding
from training.report.parts import amount, percent, span
from training.results.schema import Number


class BaselineOrigin(enum.Enum):
    """Why a seller is the baseline. The values are the words that follow its label."""

    GIVEN = "as given"
    BEST_FLAT = "the best flat reserve"
    LOG_FLOOR = "the log's floor"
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

    def sentence(self) -> str:
        words = f"With every buyer strategic it earns {amount(self.revenue)} a run"
        if self.lift is not None:
            interval = span(self.lift_ci, percent)
            words += f", a lift of {percent(self.lift)} (95% interval: {interval})"
        words += f", at gamma {self.gamma:g}"
        if self.among_several_gammas:
            words += ", where it does worst"
        words += "."
        if self.is_worst_round:
            words += " Play against it did not settle, so that is its worst round after the first."
        elif self.unequal_seat:
            words += (
                f" It was attacked only from seat 0 and treats seat {self.unequal_seat} otherwise, "
                "so it may earn less."
            )
        if self.doubt and self.lift is not None:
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
class Extrapolated(Finding):
    """The recommended seller asks reserves under the log's floor, where no bid was seen."""

    share_under_floor: float
    floor: float
    unsold_lots_missing: bool

    def sentence(self) -> str:
        words = (
            f"This is extrapolated: {self.share_under_floor:.0%} of its reserves are under the "
            f"log's floor of {amount(self.floor)}, where the log shows no bid. The interval leaves "
            "out the error of that guess, so try the rule on a share of your auctions first."
        )
        if self.unsold_lots_missing:
            words += " That error can be many points, since unsold lots left no row in the log."
        return words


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
class UnequalSeats(Finding):
    """The seller treats another seat otherwise than seat 0, in which the deviators play."""

    seat: int
    deviator_gain: Number
    deviator_gain_ci: tuple[Number, ...]

    def sentence(self) -> str:
        return (
            f"No equilibrium is shown: the seller treats seat {self.seat} otherwise than seat 0, "
            "and all figures are for seat 0, where a fresh deviator gains "
            f"{percent(self.deviator_gain)} (95% interval: {span(self.deviator_gain_ci, percent)})."
            " To train a buyer in each seat, use corp_env.parallel_env."
        )


@dataclass(frozen=True)
class CaveatForSome(Finding):
    """A caveat that concerns only some of the sellers."""

    sellers: tuple[str, ...]
    caveat: Finding

    def sentence(self) -> str:
        return f"For {' and '.join(self.sellers)}: {self.caveat.sentence()}"
