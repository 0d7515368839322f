"""The results of `equilibrium`."""

from typing import NotRequired, TypedDict

from training.results.bidders import Gain, Saved
from training.results.header import Judged
from training.results.schema import Interval, Some


class State(TypedDict):
    """Means per run under some strategies."""

    utility: float
    """Of a buyer who adapts, discounted."""
    lies: float
    """Of such a buyer."""
    regret: float
    """The seller's."""
    regret_ci: Interval


class Deviation(Gain):
    """The best deviator found. His gain is a share of what the present strategy earns."""

    deviator: str
    buyer: int
    """The first seat of his kind."""
    period: NotRequired[int]
    """The period from which he deviates, and to which the utilities of his gain are discounted."""


class Round(State, Deviation):
    """One round of best responses."""

    round: int
    """In round 0 every buyer is truthful."""


class LeftTruthful(TypedDict):
    """The buyers of a market with many kinds for whom no best response was sought."""

    buyers: Some[int]
    """Their seats."""
    revenue_share: float
    """The share of the seller's revenue that they pay when all are truthful."""


class Stretch(TypedDict):
    """A part of a run in which one kind of buyer follows one bidder."""

    buyer: int
    """The first seat of that kind."""
    first_period: int
    last_period: int
    bidder: str
    """The name of a stored policy, or an analytic bidder with its parameters."""
    withholds: bool
    """Whether he also bids 0 wherever `withholder` would."""


class Outcome(TypedDict):
    """What the seller earns, for a comparison. `Candidate` explains the keys that it shares."""

    round: int
    """The one that the seller is judged by."""
    truthful_revenue: float
    one_liar_revenue: float
    revenues: Some[float]
    """In that round, for each reported run."""
    choosing_revenue: float
    """The mean revenue on other runs than the reported ones, by which a seller is chosen."""
    revenue_range: Interval
    sold: float
    surplus: float
    under_floor: float
    auction_revenues: NotRequired[list[float]]
    """On a replayed log, the mean revenue of each reported auction that was drawn, in the order
    of the log."""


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
    left_truthful: NotRequired[LeftTruthful | None]
    strategies: NotRequired[list[Stretch]]
    """Those of the last round. A buyer bids his value outside his stretches, and in any period
    that the seller does not read."""
    learning: list[Saved]
    outcome: NotRequired[Outcome]
    """Only in the cells of a comparison."""
