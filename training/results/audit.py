"""The results of `audit` and `evaluate`."""

from typing import NotRequired, TypedDict

from training.results.bidders import BidderRow, Gain
from training.results.bounds import Checked
from training.results.header import Measured
from training.results.schema import Interval, Number, Some


class CeilingRow(Gain):
    """A stored `Ceiling`: no buyer can expect a larger gain."""

    method: str
    """How it was derived, as in `Ceiling`."""


class Exact(TypedDict):
    """The exact best response's expected figures."""

    utility: float
    truthful_utility: float
    gain: Number


class Comparison(TypedDict):
    """An algorithm's best learner beside the best analytic bidder."""

    learned: str
    analytic: str
    difference: Number
    """The learner's gain less the other's, on the same runs."""
    difference_ci: Interval


class Spread(TypedDict):
    """One algorithm's gains over its training seeds."""

    algorithm: str
    gains: list[Number]
    median: Number
    range: Interval
    """The least and the largest."""


class BidderCurves(TypedDict):
    """One bidder's means in each bin of periods."""

    regret: list[Number]
    """Cumulative, at the bin's end."""
    regret_error: list[Number]
    """Half the width of its interval."""
    lies: list[Number]
    """The share of bids that were lies."""
    shading: list[Number]
    """How far the bid was below the value."""
    reserve: list[Number]
    """The reserve that the seller's estimate of him implies."""
    lies_to_refit: list[Number]
    """The share of lies for each entry of `to_refit`."""


class Curves(TypedDict):
    """What happens over a run, in at most 512 bins."""

    period: list[int]
    """The last period of each bin."""
    to_refit: list[float]
    """The periods that the seller reads are grouped by how long it is until the next refit. This is
    the mean of that wait in each group."""
    refits: list[int]
    """The periods in which the first 64 new estimates take effect."""
    bidders: dict[str, BidderCurves]


class BidCurve(TypedDict):
    """Bids against values, in groups of equally many values."""

    stage: str
    """Which periods it covers, such as "late in a window"."""
    value: list[float]
    bid: list[float]
    """The median of each group."""
    bid_low: list[float]
    """Its 10% quantile."""
    bid_high: list[float]
    """Its 90% quantile."""


class Strategy(TypedDict):
    """What the strongest bidder does, in the periods where his bid can matter later."""

    bidder: str
    periods: int
    """The last period covered. Later ones are too far discounted to shape his strategy."""
    curves: Some[BidCurve]
    words: str
    """The curves, summed up in a sentence or two."""
    capped: float
    """The share of his bids that are at the action's limit of twice the value."""


class SimpleSellers(TypedDict):
    """Revenue per run of sellers that learn nothing, from truthful buyers on the reported runs."""

    no_reserve: float
    """The market's `floors`, if it has any, hold here and for `flat` too."""
    flat: float
    floor: float
    """The flat reserve: the best one on other runs."""


class Scored(Measured):
    """Results with a row for each bidder. `corp-env evaluate` stores no more than this."""

    bidders: Some[BidderRow]
    benchmark: NotRequired[str]
    """The seller whose revenue from truthful buyers each `regret` is measured from."""
    exact: NotRequired[Exact | None]
    ceiling: NotRequired[CeilingRow | None]
    """None where no ceiling is valid."""


class AuditResults(Scored, Checked):
    """What `corp-env audit` stores."""

    comparisons: list[Comparison]
    training_spread: list[Spread]
    curves: Curves
    bounds_verdict: list[str]
    """The sentences that sum up `bounds`. Outside the paper's auction `bounds` is empty, and these
    say why."""
    details: NotRequired[list[str]]
    """Sentences on the ceiling's method, and on how the learners did."""
    withdrawn_ceiling: NotRequired[CeilingRow | None]
    """A ceiling that a bidder passed by more than chance. `ceiling` is then None."""
    simple_sellers: NotRequired[SimpleSellers]
    strategy: NotRequired[Strategy | None]
    """None if the strongest bidder bids his value."""


def strongest_row(results: Scored) -> BidderRow:
    """The row of the bidder with the highest mean utility."""
    return max(results["bidders"], key=lambda bidder: bidder["utility"])
