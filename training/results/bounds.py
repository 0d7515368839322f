"""The results of `bounds`. `corp_env.check_bounds` documents the checks that they store."""

from typing import NotRequired, TypedDict

from training.results.bidders import Learning
from training.results.header import Judged
from training.results.schema import Interval, Number, Parameters, Some


class CheckRow(TypedDict):
    """A stored `Check`: one quantity in one epoch, beside the paper's bound on it."""

    mean: Number
    """The quantity's mean over the runs."""
    interval: Interval
    bound: Number
    verdict: str
    """One of "holds", "vacuous", "suboptimal" and "violated", as `Check` explains them."""
    exceeding: Interval | None
    """For a bound on single runs, the interval of the chance that a run exceeds it."""
    allowed: Number
    """The chance of that which the paper's proof allows."""


class EpochRow(TypedDict):
    """A stored `EpochChecks`: one bidder's checks in one epoch."""

    epoch: int
    length: int
    """All the periods of the epoch."""
    periods: int
    """In how many of them the buyer's bid can move a later reserve. The bounds count only those."""
    checks: dict[str, CheckRow]
    """By quantity, such as "lies"."""
    advantage: Number
    """What the lies earned, as mean utility less that of a replay with this epoch truthful.
    None if no replay was needed."""
    advantage_ci: Interval | None
    at_refit: NotRequired[Number]
    """The advantage, with every run discounted to the epoch's refit, so that bidders compare."""
    at_refit_ci: NotRequired[Interval | None]
    paid: NotRequired[bool]
    """Whether the advantage is above zero at 95%. If not, a bound that holds tests nothing."""


class Checked(Judged):
    """Results in which learners were trained and their bounds checked."""

    bounds: dict[str, Some[EpochRow]]
    """By bidder."""
    learning: list[Learning]


class PatiencePoint(TypedDict):
    """A bidder's mean lies in one epoch at one gamma, and the paper's bound on them."""

    gamma: float
    lies: float
    lies_ci: Interval
    bound: Number


class Patience(TypedDict):
    """How the reference bidder's lies grow with his patience."""

    bidder: str
    length: int
    """The length of the epoch in which the lies were counted."""
    points: Some[PatiencePoint]


class ErrorStudy(TypedDict):
    """The seller's estimation error after one window, against the share of lies in it."""

    periods: int
    """The window's length."""
    share: Some[float]
    """Each share of the window in which the buyer was made to bid 0."""
    error: Some[float]
    """The root of the mean squared distance from the preferences, for each share."""
    ratio: Some[float]
    """The squared error over the paper's term."""


class BoundsResults(Checked):
    """What `corp-env bounds` stores."""

    reference: NotRequired[str | None]
    """The bidder whose advantage the others' are compared with."""
    reference_parameters: NotRequired[Parameters | None]
    patience: NotRequired[Patience | None]
    link: NotRequired[list[ErrorStudy]]
    """How the seller's estimation error depends on the lies, for each length of window."""
