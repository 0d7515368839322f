"""Judging a buyer's deviations, each from the period in which it is made.

A buyer's discount hides whatever he does late in a run, but the seller's revenue is not discounted.
So a run is cut into stages, each so short that the discount hides nothing in it. A deviation in a
stage is judged by the buyer's utility from that stage's first period on.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from corp_env.arrays import Floats
from corp_env.market.definition import Market
from corp_env.measuring import intervals
from corp_env.measuring.evaluation import batches
from corp_env.measuring.playing import ROUNDING, active_rows, periods_until, play, resume
from corp_env.simulation.draws import Seed
from corp_env.simulation.simulator import Simulator
from training.learning.tuning import affordable_runs
from training.results.bidders import Gain
from training.studies.strategies import Strategy

_VISIBLE_DISCOUNT = 0.05  # a stage ends where the discount from its first period falls to this
_MOST_STAGES = 12  # each costs a replay of every candidate, so a long run gets longer stages
_PAYOFF_DISCOUNT = 0.01  # a replay ends at this discount from the last refit that it can move
_LATE_RUNS = 500  # that judge the stages after the first
_LATE_BUDGET = 2**21  # runs x the market's size
# A gain's interval allows for rare runs that the sample missed, in which a candidate wins or loses
# at least this share of a typical run's utility.
_UNSEEN_RUN_SIZE = 1.0


@dataclass(frozen=True)
class Advantage:
    """What a candidate earns over the present strategy in one stage. Arrays are (runs,), and are
    discounted from the stage's first period."""

    earned: Floats
    """The candidate's utility less the present strategy's."""
    present_utility: Floats
    differs: bool
    """Whether any of the candidate's bids differed from the present strategy's."""

    @property
    def mean(self) -> float:
        """The candidate's mean utility less the present strategy's."""
        return float(self.earned.mean())

    @property
    def gain(self) -> Gain:
        """The mean as a share of the present strategy's utility, with its interval."""
        if not self.differs:
            return {"gain": 0.0, "gain_ci": (0.0, 0.0)}
        scale = self.present_utility.mean()
        play_nearly_alike = np.count_nonzero(self.earned) < intervals.FEWEST
        if play_nearly_alike and scale > 0:
            interval = intervals.guarded_interval(self.earned / scale, _UNSEEN_RUN_SIZE)
            return {"gain": self.mean / scale, "gain_ci": interval}
        gain, interval = intervals.ratio(self.earned, self.present_utility, _UNSEEN_RUN_SIZE)
        return {"gain": gain, "gain_ci": interval}

    @property
    def gain_low(self) -> float:
        """The lower end of the gain's interval, or minus infinity if it has none."""
        low = self.gain["gain_ci"][0]
        return -math.inf if low is None or math.isnan(low) else low

    @property
    def gain_high(self) -> float:
        """The upper end of the gain's interval, or infinity if it has none."""
        high = self.gain["gain_ci"][1]
        return math.inf if high is None or math.isnan(high) else high

    @property
    def surely_pays(self) -> bool:
        """Whether the mean is surely positive, however small it is.

        The gain's interval allows for rare large losses, and so could never show a tiny gain, such
        as that of a free lie which pays after a long delay.
        """
        if self.gain_low > 0:
            return True
        largest = np.abs(self.earned).max()  # to divide by, as the squares could underflow
        return bool(largest > 0) and intervals.significantly_positive(self.earned / largest)


Advantages = dict[str, Advantage]
"""The advantages in one stage, by the candidate's name."""


def stages_of(market: Market) -> list[range]:
    """Cut the run into stages, which are ranges of rows in which deviations are judged apart.

    Each is so short that the discount hides little of it, unless that would take too many. In each
    the seller reads a bid. There is one stage if the discount hides no period that it reads.
    """
    watched = np.flatnonzero(market.influence.watched)
    if len(watched) == 0:
        return [range(market.horizon)]
    shortest = math.ceil((watched[-1] + 1) / _MOST_STAGES)
    length = max(periods_until(_VISIBLE_DISCOUNT, market.gamma), shortest)
    starts = [0]
    for row in watched[1:].tolist():
        if row >= starts[-1] + length:
            starts.append(row)
    return [range(start, stop) for start, stop in itertools.pairwise([*starts, market.horizon])]


def judge_candidates(
    market: Market,
    present: Strategy,
    candidates: Mapping[str, Strategy],
    stages: Sequence[range],
    runs: int,
    seed: Seed,
) -> list[Advantages]:
    """For each stage, what buyer 0 earns by playing each candidate in place of `present`.

    The first stage is judged by whole runs of the candidate, against the market's real rivals. For
    a later one, a run of `present` is replayed with the candidate's bids in that stage alone.
    """
    first = _judge_whole_runs(market, present, candidates, runs, seed)
    if len(stages) == 1:
        return [first]
    late_runs = affordable_runs(market, min(runs, _LATE_RUNS), _LATE_BUDGET)
    by_batch = []
    for draws in batches(market, late_runs, seed):
        played = play(present, market, draws)
        by_batch.append([_judge_stage(played, present, candidates, stage) for stage in stages[1:]])
    return [first, *(_concatenated(parts) for parts in zip(*by_batch, strict=True))]


def _judge_whole_runs(
    market: Market, present: Strategy, candidates: Mapping[str, Strategy], runs: int, seed: Seed
) -> Advantages:
    """Each candidate's advantage when buyer 0 plays it in place of `present` for a whole run."""
    whole_run = range(market.horizon)
    by_batch = []
    for draws in batches(market, runs, seed):
        played = play(present, market, draws)
        advantages = {}
        for name, candidate in candidates.items():
            other = played if candidate is present else play(candidate, market, draws)
            advantages[name] = _advantage(other, played, whole_run)
        by_batch.append(advantages)
    return _concatenated(by_batch)


def _judge_stage(
    played: Simulator, present: Strategy, candidates: Mapping[str, Strategy], stage: range
) -> Advantages:
    """Each candidate's advantage when it bids for buyer 0 in this stage of `played`, which are runs
    of `present`. The rivals' bids stay as they were, and so do his outside the stage."""
    market = replace(played.market, rivals={})
    schedule = market.schedule
    last_read = stage.start + int(np.flatnonzero(schedule.watched[stage.start : stage.stop])[-1])
    last_effect = last_read + int(schedule.to_effect[last_read])
    end = min(last_effect + periods_until(_PAYOFF_DISCOUNT, market.gamma), market.horizon)
    deviating = slice(stage.start, last_read + 1)
    truthful_bids = played.draws.values[:, deviating, 0].clip(0, market.known.max_bid)

    advantages = {}
    for name, candidate in candidates.items():
        replay = played
        if candidate is not present:
            replay = Simulator(market, played.draws)
            replay.bids[:] = played.bids
            replay.bids[:, deviating, 0] = truthful_bids
            replay.skip(stage.start)
            resume(replay, candidate, active_rows(candidate, market)[: deviating.stop])
            replay.skip(end)
        advantages[name] = _advantage(replay, played, range(stage.start, end))
    return advantages


def _advantage(other: Simulator, played: Simulator, rows: range) -> Advantage:
    """Buyer 0's utility in these rows of `other` over that in `played`."""
    market = played.market
    span = slice(rows.start, rows.stop)
    discounts = market.gamma ** np.arange(1, len(rows) + 1)
    present_utilities = played.learner.utilities(span)
    largest_change = np.abs(other.bids[:, span, 0] - played.bids[:, span, 0]).max()
    differs = bool(largest_change > ROUNDING * played.bids[:, span, 0].max())
    earned = np.zeros(played.runs)
    if differs:
        # Subtracting before the sum keeps a payoff that is far below the rounding of the total.
        earned = (other.learner.utilities(span) - present_utilities) @ discounts
    return Advantage(earned, present_utilities @ discounts, differs)


def _concatenated(by_batch: Sequence[Advantages]) -> Advantages:
    """The advantages over all the runs of several batches."""
    joined = {}
    for name in by_batch[0]:
        parts = [advantages[name] for advantages in by_batch]
        joined[name] = Advantage(
            earned=np.concatenate([part.earned for part in parts]),
            present_utility=np.concatenate([part.present_utility for part in parts]),
            differs=any(part.differs for part in parts),
        )
    return joined
