"""The results of `equilibrium`."""

from typing import NotRequired, TypedDict

from training.results.bidders import Gain, Saved
from training.results.header import Judged
from training.results.schema import Interval, Some


class State(TypedDict):
    """Means per run under some strategies."""

    utility: float
    """Of a buyer, discounted."""
    lies: float
    """Of a buyer."""
    regret: float
    """The seller's."""
    regret_ci: Interval


class Deviation(Gain):
    """The best deviator found. His gain is a share of what the present strategy earns."""

    deviator: str
    buyer: int
    """The first seat of his kind."""


class Round(State, Deviation):
    """One round of best responses."""

    round: int
    """In round 0 every buyer is truthful."""


class Outcome(TypedDict):
    """What the seller earns, for a comparison. `Candidate` explains the keys that it shares."""

    round: int
    """The one that the seller is judged by."""
    truthful_revenue: float
    one_liar_revenue: float
    revenues: Some[float]
    """In that round, for each reported run."""
    choosing_revenue: float
    """Their mean on other runs."""
    revenue_range: Interval
    sold: float
    surplus: float
    under_floor: float


class EquilibriumResults(Judged):
    """What `corp-env equilibrium` stores."""

    rounds: Some[Round]
    one_liar: State
    """With buyer 0 alone strategic. Utility and lies are his."""
    settled: bool
    """Whether the last round's deviator surely gains less than the tolerance."""
    unequal_seat: NotRequired[int | None]
    """A seat that the seller was seen to treat otherwise than seat 0, in which the deviators play.
    `settled` is then false."""
    learning: list[Saved]
    outcome: NotRequired[Outcome]
    """Only in the cells of a comparison."""
