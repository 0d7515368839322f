"""The results of `benchmark`, and the figures that ship with the tasks."""

from typing import Literal, NotRequired, TypedDict

from training.results.bidders import Gain
from training.results.header import Judged
from training.results.schema import Interval, Number, Some


class Reference(Gain):
    """A task's best bidder at the freeze. His gain on the scoring runs is the score of 100."""

    bidder: str
    """An algorithm, whose policy ships in the package, or a baseline with its parameters."""
    ceiling: Number
    """The gain that no bidder can expect to pass. None where no bound is valid."""
    candidates: dict[str, float]
    """The gain of each bidder that was tried, on the other runs that chose among them."""


class Score(TypedDict):
    """0 is truthful bidding, and 100 the reference."""

    score: Number
    """A mean over the training seeds. None if a task failed."""
    score_ci: Interval
    """It allows for the scoring runs and, if there are several, for the training seeds."""


class TaskRow(Score):
    """One task."""

    task: str
    """Its id."""
    gain: Number
    """Over truthful bidding, as a mean over the training seeds."""
    seed_scores: list[float]
    """The score of each training seed."""
    ceiling: Number
    """The reference's `ceiling`, as a score."""
    error: NotRequired[str]
    """Only if the task failed: the cause."""


class Summary(Score):
    """A method on some tasks. Its `score` is the mean of theirs."""

    tasks: Some[TaskRow]
    iqm: Number
    """The interquartile mean: of the middle half of the scores of all tasks and seeds."""
    iqm_ci: Interval
    seeds: int
    """The number of training seeds."""
    complete: bool
    """Whether every task of the suite was scored. If not, the totals compare with no others."""


class Published(Summary):
    """A method whose scores ship in the package."""

    name: str
    group: Literal["interface", "privileged"]
    """Whether it uses the Gymnasium interface alone, or also what a buyer cannot see."""
    steps: Number
    """The most steps of one training. None for a bidder who is not trained."""


class BenchmarkResults(Judged, Summary):
    """What `corp-env benchmark` stores. The `runs` of its `config` are of all tasks together."""

    published: list[Published]
    """As they stood when it ran."""
