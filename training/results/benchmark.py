"""The results of `benchmark`, and the figures that ship with the tasks."""

from typing import Literal, NotRequired, TypedDict

from training.results.bidders import Gain
from training.results.header import Judged
from training.results.schema import Interval, Number, Some


class Reference(Gain):
    """A task's best bidder at the freeze. Its gain on the scoring runs is the score of 100."""

    bidder: str
    """An algorithm, whose policy ships in the package, or a baseline with its parameters."""
    ceiling: Number
    """The gain that no bidder can expect to pass. None where no bound is valid."""
    candidates: dict[str, float]
    """The gain of each bidder that was tried, on the other runs that chose among them."""


class Score(TypedDict):
    """0 is truthful bidding, and 100 the reference."""

    score: Number
    """A mean over the training seeds. None if one of them failed."""
    score_ci: Interval
    """It allows for the scoring runs and, if there are several, for the training seeds."""


class TaskRow(Score):
    """One task."""

    task: str
    """Its id."""
    gain: Number
    """Over truthful bidding, as a mean over the training seeds."""
    seed_scores: list[float]
    """The score of each training seed that finished."""
    training_seeds: NotRequired[list[int]]
    """Those seeds, in the same order."""
    run_gains: NotRequired[list[list[float]]]
    """Only on request: for each seed, what each scoring run adds to the utility of truthful
    bidding, as a share of the mean of that utility. Their mean is the seed's gain."""
    reference_gain: NotRequired[float]
    """The gain that scores 100: the reference's, on the same runs."""
    ceiling: Number
    """The reference's `ceiling`, as a score."""
    error: NotRequired[str]
    """Only if the task failed: the cause."""


class Summary(Score):
    """A method on some tasks. Its `score` is the mean of theirs, and None unless every task has a
    score for every seed."""

    tasks: Some[TaskRow]
    iqm: Number
    """The interquartile mean: of the middle half of the scores of all tasks and seeds."""
    iqm_ci: Interval
    seeds: int
    """The number of training seeds."""
    complete: bool
    """Whether every task of the suite was scored. If not, the totals compare with no others."""


class Periods(TypedDict):
    """The periods that were simulated for one training, as the most over its seeds."""

    training: int
    """Of the runs that it learned from, whether or not it bid in them. The budget limits these."""
    pilot: int
    """Of the runs that only set the scale of its inputs and actions."""
    warm_start: int
    """Of the runs that tuned the formula from which it started. 0 if it started from nothing."""


class Published(Summary):
    """A method whose scores ship in the package."""

    name: str
    group: Literal["interface", "privileged"]
    """Whether it uses the Gymnasium interface alone, or also what a buyer cannot see."""
    steps: Number
    """The budget of one training. None for a bidder that was not trained for this table."""
    periods: NotRequired[dict[str, Periods]]
    """Only with a budget: what was spent, by the task's id."""


class BenchmarkResults(Judged, Summary):
    """What `corp-env benchmark` stores. The `runs` of its `config` are of all tasks together."""

    published: list[Published]
    """As they stood when it ran."""
    name: NotRequired[str | None]
    """The method's name, if it was given one."""
    steps: NotRequired[int | None]
    """The steps of one training, if the caller stated them."""
    scoring_seed: NotRequired[int | None]
    """The seed of the scoring runs, or None for the tasks' own."""


class Method(TypedDict):
    """What is being scored. A stored score is reused only if all of this is the same."""

    name: str | None
    steps: int | None
    scoring_seed: int | None
    bidder: str | None
    """The command's BIDDER. None if a function made the bidders."""
    version: str
    """Of corp-env."""


class SeedResult(Gain):
    """One task with one training seed."""

    task: str
    """Its id."""
    seed: int
    reference_gain: float
    """On the same runs."""
    run_gains: list[float]
    """As in `TaskRow`."""


class BenchmarkCell(SeedResult):
    """A file in a benchmark's subfolder `cells`, written as soon as its bidder is scored."""

    format: int
    method: Method
