"""Playing many baselines on the same runs, to find the few that are worth more runs."""

from collections.abc import Hashable, Sequence

import numpy as np

from baselines.rules import Baseline, Batch, Mask
from corp_env.arrays import Floats
from corp_env.market.definition import Market
from corp_env.measuring.evaluation import BATCH_SIZE, batches, scores_on
from corp_env.measuring.intervals import significantly_positive
from corp_env.sellers.schedule import Schedule
from corp_env.simulation.draws import Draws, Seed

_EFFICIENT_BATCH_RUNS = 1024
"""Past this many runs in a batch, the fixed cost of a period no longer counts."""


class _SideBySide(Baseline, built_in=True):
    """Baselines that are active in the same rows, each in an equal share of a batch's runs."""

    def __init__(self, bidders: Sequence[Baseline]) -> None:
        self.reader = bidders[0].reader
        self._bidders = bidders

    def active(self, schedule: Schedule) -> Mask:
        return self._bidders[0].active(schedule)

    def multipliers(self, batch: Batch) -> Floats:
        shares = batch.reshape(len(self._bidders), -1, batch.shape[1])
        pairs = zip(self._bidders, shares, strict=True)
        return np.concatenate([bidder.multipliers(share) for bidder, share in pairs])


def _play_side_by_side(bidders: Sequence[Baseline], market: Market, draws: Draws) -> Floats:
    """(bidders, runs): discounted utilities, from one batch with a copy of the draws for each."""
    utilities = scores_on([_SideBySide(bidders)], market, [draws.tiled(len(bidders))])
    return utilities.reshape(len(bidders), -1)


def _teams(
    bidders: dict[Hashable, Baseline], schedule: Schedule, most: int
) -> list[list[Hashable]]:
    """Split the keys of `bidders` into lists of at most `most` that are active in the same rows."""
    by_active_rows: dict[bytes, list[Hashable]] = {}
    for key, bidder in bidders.items():
        by_active_rows.setdefault(bidder.active(schedule).tobytes(), []).append(key)
    teams = []
    for keys in by_active_rows.values():
        for first in range(0, len(keys), most):
            teams.append(keys[first : first + most])
    return teams


def _scores(bidders: Sequence[Baseline], market: Market, runs: int, seed: Seed) -> Floats:
    """(bidders, runs): discounted utilities, as from `evaluation.scores` but faster.

    Several bidders share a batch, and of those that bid alike only one plays.
    """
    keys = [bidder.conduct(market.schedule) or index for index, bidder in enumerate(bidders)]
    distinct = dict(zip(keys, bidders, strict=True))
    runs_per_batch = min(_EFFICIENT_BATCH_RUNS, BATCH_SIZE // market.size)
    teams = _teams(distinct, market.schedule, most=max(1, runs_per_batch // runs))
    utilities: dict[Hashable, list[float]] = {key: [] for key in distinct}
    for draws in batches(market, runs, seed):
        for team in teams:
            played = _play_side_by_side([distinct[key] for key in team], market, draws)
            for key, by_run in zip(team, played, strict=True):
                utilities[key].extend(by_run)
    return np.array([utilities[key] for key in keys])


def leaders(
    bidders: Sequence[Baseline], market: Market, runs: int, seed: Seed, most: int
) -> list[int]:
    """The indices of at most `most` bidders that earn most, the best first.

    A bidder that is significantly behind the best one is left out. Ties keep their order.
    """
    utilities = _scores(bidders, market, runs, seed)
    ranking = np.argsort(-utilities.mean(axis=1), kind="stable")[:most]
    best = utilities[ranking[0]]
    return [int(index) for index in ranking if not significantly_positive(best - utilities[index])]
