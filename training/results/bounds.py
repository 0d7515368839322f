"""The results of `bounds`. `corp_env.check_bounds` documents the checks that they store."""

from typing import NotRequired, TypedDict

from training.results.bidders import Learning
from training.results.header import Judged
from training.results.schema import Interval, Number, Parameters, Some


class CheckRow(TypedDict):
    """A stored `Check`."""

    mean: Number
    interval: Interval
    bound: Number
    verdict: str
    exceeding: Interval | None
    allowed: Number


class EpochRow(TypedDict):
    """A stored `EpochChecks`."""

    epoch: int
    length: int
    periods: int
    checks: dict[str, CheckRow]
    advantage: Number
    advantage_ci: Interval | None
    at_refit: NotRequired[Number]
    at_refit_ci: NotRequired[Interval | None]
    paid: NotRequired[bool]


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
    """Of the epoch."""
    points: Some[PatiencePoint]


class ErrorStudy(TypedDict):
    """The seller's estimation error after one window, against the share of lies in it."""

    periods: int
    """The window's length."""
    share: Some[float]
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
