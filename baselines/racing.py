"""Playing many baselines on the same runs, to find the few that are worth more runs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from baselines.rules import Baseline, Batch, Mask
from corp_env.arrays import Floats
from corp_env.market.definition import Market
from corp_env.measuring.evaluation import BATCH_SIZE, batches, scores_on
from corp_env.measuring.intervals import significantly_positive
from corp_env.sellers.schedule import Schedule
from corp_env.simulation.draws import Seed

_WIDTH = 1024  # runs in a batch, past which a period's fixed cost no longer counts


class _Abreast(Baseline, built_in=True):
    """Baselines that are active in the same rows, each in an equal share of a batch's runs."""

    def __init__(self, bidders: Sequence[Baseline]) -> None:
        self.reader, self._bidders = bidders[0].reader, bidders

    def active(self, schedule: Schedule) -> Mask:
        return self._bidders[0].active(schedule)

    def multipliers(self, batch: Batch) -> Floats:
        shares = zip(
            self._bidders, batch.reshape(len(self._bidders), -1, batch.shape[1]), strict=True
        )
        return np.concatenate([one.multipliers(share) for one, share in shares])


def _scores(bidders: Sequence[Baseline], market: Market, runs: int, seed: Seed) -> Floats:
    """As `scores`, with several bidders in a batch. Those who bid alike play once."""
    keys = [one.conduct(market.schedule) or place for place, one in enumerate(bidders)]
    groups: dict[bytes, dict[Any, Baseline]] = {}
    for key, one in zip(keys, bidders, strict=True):
        groups.setdefault(one.active(market.schedule).tobytes(), {})[key] = one
    width = max(1, min(_WIDTH, BATCH_SIZE // market.size) // runs)
    earned: dict[Any, list[float]] = {key: [] for key in keys}
    for draws in batches(market, runs, seed):
        for group in groups.values():
            for first in range(0, len(group), width):
                some = list(group)[first : first + width]
                team = _Abreast([group[key] for key in some])
                played = scores_on([team], market, [draws.tiled(len(some))])
                for key, own in zip(some, played.reshape(len(some), -1), strict=True):
                    earned[key].extend(own)
    return np.array([earned[key] for key in keys])


def leaders(
    bidders: Sequence[Baseline], market: Market, runs: int, seed: Seed, most: int
) -> list[int]:
    """The places of those who earn most, the best first, unless they are plainly behind him."""
    earned = _scores(bidders, market, runs, seed)
    order = np.argsort(-earned.mean(axis=1), kind="stable")[:most]
    return [int(i) for i in order if not significantly_positive(earned[order[0]] - earned[i])]
