"""Watching a training on validation runs: when to wind it down, and which weights to keep."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from corp_env.arrays import Floats
from corp_env.market.definition import Market
from corp_env.measuring.evaluation import batches, relative_gain, scores_on
from training.learning.policy import Policy
from training.learning.tuning import affordable_runs
from training.progress import Progress
from training.random_streams import Stream
from training.results.bidders import Checkpoint

_CHECKPOINTS = 6
FLAT = 0.025
"""A curve is flat once a checkpoint surely adds less than this share of what has been learned."""
_HURRY = 4  # how much faster the rest of the schedule then runs
_RESUMED = (0.1, 3)  # where the clock starts, and its pace. With little noise it would stay put


@dataclass(frozen=True)
class Lesson:
    """What a learner is asked to do."""

    market: Market
    algorithm: str
    policy: Policy
    """The learner sets its network, and may start from the one that it has if `resumed`."""
    steps: int
    seed: list[int]
    """The user's seed, and the replica."""
    even: bool
    resumed: bool = False
    may_stop: bool = False
    """Whether it winds down early once its validation curve is flat."""
    validated: bool = True
    """If not, it has no curve, and keeps its last weights."""


def kept_checkpoint(utilities: Floats) -> int:
    """Its place, from (checkpoints, validation runs). The last has had the most training, so
    another must lead it by more than a standard error."""
    leads = utilities - utilities[-1]
    sure = leads.mean(axis=1) - leads.std(axis=1) / math.sqrt(leads.shape[1])
    return int(sure.argmax()) if sure.max() > 0 else len(utilities) - 1


def _error(samples: Floats) -> float:
    return float(samples.std() / math.sqrt(len(samples)))


class Checkpoints:
    """Scores the policy as it learns, remembers its weights, and keeps the schedule's clock.

    The clock counts bids, and learning rates and noise fall as it nears `lesson.steps`. It
    runs faster to end a training early and smoothly, and for a policy that has learned already.
    """

    def __init__(self, lesson: Lesson, market: Market, progress: Progress, logger: Any) -> None:
        self._lesson, self._policy, self._steps = lesson, lesson.policy, lesson.steps
        self._progress, self.logger = progress, logger
        runs = affordable_runs(market, min(1024, max(128, lesson.steps // 1000)), 2**21)
        draws = batches(market, runs, [*lesson.seed, Stream.VALIDATION])
        self._market, self._draws = market, list(draws) if lesson.validated else []
        self._truthful = self._validate(None) if lesson.validated else np.empty(0)
        self._utilities: list[Floats] = []
        self._weights: list[dict[str, Any]] = []
        self.curve: list[Checkpoint] = []
        self.flat, self._made = False, 0
        self.begun = self._clock = int(lesson.steps * _RESUMED[0] * lesson.resumed)
        """Where the clock starts."""

    def visit(self, clock: int, pace: int = 1) -> int:
        """Take in the bids since the last visit, and return the clock, moved on at `pace`."""
        self._made += clock - self._clock
        pace *= _HURRY if self.flat else _RESUMED[1] if self._lesson.resumed else 1
        self._clock += (clock - self._clock) * pace
        self._progress(f"Training {self._policy.settings['name']}", self._clock / self._steps)
        due = self._clock * _CHECKPOINTS >= len(self.curve) * self._steps
        if due and not self.flat and (self._clock < self._steps or not self.curve):
            self._score()
            if self._lesson.may_stop and len(self.curve) > 2:
                first, *_, before, last = self._utilities
                added, learned = last - before, (last - first).mean()
                self.flat = bool(learned > 0 and added.mean() + _error(added) < FLAT * learned)
        return self._clock

    def finish(self, clock: int) -> None:
        """Score the last weights."""
        self._made += clock - self._clock
        self._score()
        self._progress(f"Training {self._policy.settings['name']}", 1)

    def _validate(self, bidder: Policy | None) -> Floats:
        return scores_on([bidder], self._market, self._draws)[0]

    def _score(self) -> None:
        if not self._lesson.validated:
            return
        utility = self._validate(self._policy)
        gain, interval = relative_gain(utility, self._truthful)
        self._utilities.append(utility)
        self.curve.append({"steps": self._made, "gain": gain, "gain_ci": interval})
        self._weights.append(self._policy.weights())
        if self.logger:
            self.logger.record("validation/gain", gain)
            self.logger.dump(self._made)

    def kept(self, last: bool) -> tuple[int, dict[str, Any]]:
        """The steps and the weights to keep."""
        if not self.curve:
            return self._made, self._policy.weights()
        place = -1 if last else kept_checkpoint(np.array(self._utilities))
        return self.curve[place]["steps"], self._weights[place]

    @property
    def rising(self) -> bool:
        """Whether the last two thirds of the training added over a tenth of the gain, and more
        than a standard error. The very end is always flat, since the learning rate falls to 0."""
        early = max(self._utilities[: (len(self._utilities) + 2) // 3], key=np.mean)
        last = self._utilities[-1]
        added, gained = last - early, (last - self._truthful).mean()
        return bool(
            not self.flat and gained > 0 and added.mean() > max(0.1 * gained, _error(added))
        )
