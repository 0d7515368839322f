"""The results of `compare`."""

from typing import NotRequired, TypedDict

from training.results.header import Judged
from training.results.schema import Interval, Number, Some


class GridPoint(TypedDict):
    """A seller's place in a grid."""

    family: str
    """Its label without the first parameter that varies."""
    parameter: str
    value: float | str


class Candidate(TypedDict):
    """One seller at one gamma. Money is per run, over the reported runs, and undiscounted."""

    seller: str
    gamma: float
    truthful_revenue: float
    one_liar_revenue: float
    """With buyer 0 alone strategic."""
    revenue: float
    """With all buyers strategic: where play settled, or else in its worst round after the first."""
    revenue_range: Interval
    """The least and the most among the strategies that play may end at."""
    lift: Number
    """`revenue` less the baseline's, as a share of the baseline's. None if that earns nothing."""
    lift_ci: Interval
    """Paired. It covers the noise of the runs and the luck of a replayed log, but not that of
    training."""
    doubt: Number
    """What the two sellers' ranges could take off the lift. A seller is shown to beat the baseline
    only if the lower end of `lift_ci` is above this."""
    sold: float
    """The share of periods with a sale."""
    surplus: float
    """Of all buyers together."""
    settled: bool
    deviator_gain: Number
    """What one buyer still gains by deviating in the last round, as a share of his utility."""
    deviator_gain_ci: Interval
    thorough: bool
    """False if it learns and met only weak attackers, or none. It is then never recommended."""
    learns: NotRequired[bool]
    """Whether it ever refits. If not, no bid can move it, and strategic buyers are truthful."""
    attacked: NotRequired[bool]
    """Whether buyers were trained against it. If it learns and they were not, it trailed even with
    truthful buyers, and all its figures are for those."""
    under_floor: NotRequired[float]
    """In a market fitted under a floor, the share of its reserves that lie under that floor."""
    grid: NotRequired[GridPoint]


class Patient(TypedDict):
    """The best seller that learns, unchanged, against buyers who hardly discount."""

    seller: str
    gamma: float
    lift: Number
    """Over the baseline against the same buyers."""
    lift_ci: Interval


class Experiment(TypedDict):
    """A rule that asks less than the log's floors. The log cannot show what it would earn."""

    seller: str
    lift: float
    """Over the baseline, if the values that the fit has filled in under the floors are right."""


class CompareResults(Judged):
    """What `corp-env compare` stores."""

    baseline: str
    """The label of the seller that lifts are measured from."""
    simple: list[str]
    """The sellers that stand for doing nothing: no reserve, the best flat one, and the baseline."""
    candidates: Some[Candidate]
    recommended: str
    """A label. It is the baseline's if nothing is shown to beat it."""
    extrapolated: bool
    """Whether the recommended seller asks reserves under the floor of the market's log. That is
    no longer recommended, so only results of earlier releases have it true."""
    patient: NotRequired[Patient | None]
    """None if no seller that learns was attacked."""
    experiment: NotRequired[Experiment | None]
    """None unless a lower floor might earn clearly more than the recommended seller."""
    rule: NotRequired[str | None]
    """The name of the file beside the results that holds the recommended rule, if there is one."""
    skipped: list[str]
    """A line for each seller that is not defined for the market."""
    failures: list[str]
    """A line for each seller and gamma that failed."""
