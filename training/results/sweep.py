"""The results of `sweep`."""

from typing import NotRequired, TypedDict

from training.results.audit import CeilingRow
from training.results.bidders import Earnings, Gain
from training.results.bounds import CheckRow
from training.results.header import Results
from training.results.schema import Interval, Number


class Labels(TypedDict):
    """A cell's place in the grid."""

    market: str
    seller: str
    gamma: float
    algorithm: str
    seed: int


class EpochLies(TypedDict):
    """An `EpochRow` with the check on lies alone."""

    length: int
    periods: int
    """In how many of the epoch's periods the buyer's bid can move a later reserve."""
    checks: dict[str, CheckRow]


class CellRow(Labels, Gain):
    """The summary of one audit. Gain and regret are those of the algorithm that the cell names,
    and `epochs` those of its best learner."""

    clearing: NotRequired[str]
    """The market's rule of clearing. Where the key is missing, it is lazy."""
    regret: float
    regret_ci: Interval
    truthful_regret: float
    analytic: str
    """The best analytic bidder."""
    analytic_gain: Number
    difference: Number
    """The learner's gain less that one's."""
    difference_ci: Interval
    ceiling: NotRequired[CeilingRow | None]
    strongest: NotRequired[Earnings]
    """The bidder with the highest utility."""
    epochs: list[EpochLies]
    """Empty in a market for which the paper claims no bounds."""
    cell: str
    """The name of its file in the folder `cells`."""


class SweepResults(Results):
    """What `corp-env sweep` stores."""

    config: dict[str, list[str]]
    """The values on each axis of the grid."""
    cells: list[CellRow]
    failures: list[str]
    """A line for each cell that failed."""
