"""Validation during a training: when to wind it down, and which weights to keep."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from corp_env.arrays import Floats
from corp_env.market.definition import Market
from corp_env.measuring.evaluation import batches, relative_gain, scores_on
from corp_env.simulation.draws import Draws
from training.learning.policy import Policy
from training.learning.protocols import Weights
from training.learning.recipes import LATE_WEIGHT
from training.learning.tuning import affordable_runs
from training.progress import Progress
from training.random_streams import Stream
from training.results.bidders import Checkpoint

if TYPE_CHECKING:
    from stable_baselines3.common.logger import Logger

FLAT = 0.025
"""A curve is flat once a checkpoint surely adds less than this share of what has been learned."""
_FEWEST_TO_JUDGE_FLAT = 3  # checkpoints: the one before any training, and two to compare
_RISING = 0.1  # a curve is rising if its last two thirds add more than this share of the gain
_CHECKPOINTS = 6  # evenly spaced from the start; the final weights make one more
_WIND_DOWN_PACE = 4  # how much faster the clock runs once the curve is flat
# A resumed training runs through most of the schedule, only faster. If it began late in the
# schedule, its noise would be too small to move it.
_RESUMED_START = 0.1
_RESUMED_PACE = 3
# A longer training can afford more validation runs.
_BIDS_PER_VALIDATION_RUN = 1000
_FEWEST_VALIDATION_RUNS = 128
_MOST_VALIDATION_RUNS = 1024
_VALIDATION_BUDGET = 2**21  # runs x the market's size


@dataclass(frozen=True)
class Lesson:
    """One training: what a learner is asked to do."""

    market: Market
    algorithm: str
    policy: Policy
    """The learner sets its network."""
    steps: int
    """The bids to make."""
    seed: list[int]
    """The user's seed, and the replica."""
    even: bool
    """Whether late epochs weigh as much as early ones."""
    resumed: bool = False
    """Whether to go on from the weights that the policy has."""
    may_stop: bool = False
    """Whether to wind down early once the validation curve is flat."""
    validated: bool = True
    """If not, the policy gets no learning curve, and keeps its last weights."""
    late_weight: float = LATE_WEIGHT
    """The weight that `ppo` gives a bid beyond its discount."""


class Checkpoints:
    """Scores a policy as it learns, remembers its weights, and keeps the training's clock.

    The clock counts bids, and learning rates and noise fall as it nears `lesson.steps`. It runs
    faster than the bids to end a training early and smoothly, and for a resumed policy.
    """

    def __init__(
        self, lesson: Lesson, market: Market, progress: Progress, logger: "Logger | None"
    ) -> None:
        self._lesson = lesson
        self._market = market
        self._progress = progress
        self.logger = logger
        self.curve: list[Checkpoint] = []
        self.flat = False
        """Whether the curve has stopped improving, so that the training is winding down."""
        self.first_clock = int(lesson.steps * _RESUMED_START) if lesson.resumed else 0
        self._clock = self.first_clock
        self._bids_made = 0
        self._utilities: list[Floats] = []  # by checkpoint, one for each validation run
        self._weights: list[Weights] = []  # by checkpoint
        self._draws: list[Draws] = []
        self._truthful: Floats = np.empty(0)  # a truthful buyer's utility in each validation run
        if lesson.validated:
            self._draws = _validation_draws(lesson, market)
            self._truthful = self._validation_utilities(None)

    def advance(self, clock: int, pace: int = 1) -> int:
        """Advance the clock, take a checkpoint if one is due, and return the clock's new reading.

        `clock` is the last reading plus the bids made since. Each of those counts `pace` times.
        """
        new_bids = clock - self._clock
        self._bids_made += new_bids
        if self.flat:
            pace *= _WIND_DOWN_PACE
        elif self._lesson.resumed:
            pace *= _RESUMED_PACE
        self._clock += new_bids * pace
        self._show_progress(self._clock / self._lesson.steps)
        if self._checkpoint_is_due():
            self._take_checkpoint()
            if self._lesson.may_stop:
                self.flat = _has_flattened(self._utilities)
        return self._clock

    def finish(self, clock: int) -> None:
        """Take the checkpoint of the final weights. `clock` is as in `advance`."""
        self._bids_made += clock - self._clock
        self._take_checkpoint()
        self._show_progress(1)

    def kept(self, last: bool) -> tuple[int, Weights]:
        """The bids made up to the checkpoint to keep, and its weights.

        That is the final checkpoint if `last` is true, and else the choice of `kept_checkpoint`.
        A training without validation keeps the policy's present weights.
        """
        if not self.curve:
            return self._bids_made, self._lesson.policy.weights()
        place = -1 if last else kept_checkpoint(np.array(self._utilities))
        return self.curve[place]["steps"], self._weights[place]

    @property
    def rising(self) -> bool:
        """Whether the last two thirds of the training added over a tenth of the gain, and more
        than a standard error. The very end is always flat, since the learning rate falls to 0."""
        if self.flat:
            return False
        first_third = self._utilities[: math.ceil(len(self._utilities) / 3)]
        best_early = max(first_third, key=np.mean)
        last = self._utilities[-1]
        added = last - best_early
        gained = (last - self._truthful).mean()
        return bool(gained > 0 and added.mean() > max(_RISING * gained, _standard_error(added)))

    def _checkpoint_is_due(self) -> bool:
        """Whether the clock has reached the next of the evenly spaced checkpoints.

        None is due while the training winds down, or at its end, where `finish` takes one.
        """
        if self.flat:
            return False
        if not self.curve:
            return True
        steps = self._lesson.steps
        return self._clock < steps and self._clock * _CHECKPOINTS >= len(self.curve) * steps

    def _take_checkpoint(self) -> None:
        """Score the policy on the validation runs, and record its gain and its weights."""
        if not self._lesson.validated:
            return
        policy = self._lesson.policy
        utility = self._validation_utilities(policy)
        gain, interval = relative_gain(utility, self._truthful)
        self._utilities.append(utility)
        self._weights.append(policy.weights())
        self.curve.append({"steps": self._bids_made, "gain": gain, "gain_ci": interval})
        if self.logger:
            self.logger.record("validation/gain", gain)
            self.logger.dump(self._bids_made)

    def _validation_utilities(self, bidder: Policy | None) -> Floats:
        """The discounted utility in each validation run. None bids truthfully."""
        return scores_on([bidder], self._market, self._draws)[0]

    def _show_progress(self, done: float) -> None:
        self._progress(f"Training {self._lesson.policy.settings['name']}", done)


def kept_checkpoint(utilities: Floats) -> int:
    """The index of the checkpoint to keep, from utilities of shape (checkpoints, validation runs).

    The last has had the most training, so another must lead it by more than a standard error.
    """
    leads = utilities - utilities[-1]
    sure_leads = leads.mean(axis=1) - leads.std(axis=1) / math.sqrt(leads.shape[1])
    if sure_leads.max() > 0:
        return int(sure_leads.argmax())
    return len(utilities) - 1


def _has_flattened(utilities: list[Floats]) -> bool:
    """Whether the last checkpoint surely added little to what had been learned."""
    if len(utilities) < _FEWEST_TO_JUDGE_FLAT:
        return False
    added = utilities[-1] - utilities[-2]
    learned = (utilities[-1] - utilities[0]).mean()
    return bool(learned > 0 and added.mean() + _standard_error(added) < FLAT * learned)


def _validation_draws(lesson: Lesson, market: Market) -> list[Draws]:
    """The batches of runs on which every checkpoint is scored."""
    wanted = lesson.steps // _BIDS_PER_VALIDATION_RUN
    wanted = min(_MOST_VALIDATION_RUNS, max(_FEWEST_VALIDATION_RUNS, wanted))
    runs = affordable_runs(market, wanted, _VALIDATION_BUDGET)
    return list(batches(market, runs, [*lesson.seed, Stream.VALIDATION]))


def _standard_error(samples: Floats) -> float:
    return float(samples.std() / math.sqrt(len(samples)))
