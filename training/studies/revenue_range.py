"""How far the seller's revenue is left open by a search of best responses.

Near his best reply a buyer's utility is flat, and the seller's revenue is not. So strategies that
are equally good for the buyers, such as those of two trainings, can earn the seller quite
different amounts.
"""

import numpy as np

from corp_env.arrays import Floats
from corp_env.market.definition import Market
from corp_env.market.log_parts import with_rows
from corp_env.measuring.evaluation import batches
from corp_env.measuring.playing import play
from corp_env.simulation.draws import Seed
from training.studies.profiles import Profile, seen_from
from training.studies.responses import Responses
from training.studies.strategies import is_trained

_PAIRED_RUNS = 500  # a difference between two profiles on the same runs needs few of them
# One search finds only three or four trained profiles, and they learn from each other. Another seed
# often ends outside their spread, so the range reaches this many times that spread further.
_LUCK_PER_SPREAD = 1.0


def revenue_range(
    market: Market,
    found: Responses,
    judged: Profile,
    revenues: Floats,
    seed: Seed,
    rows: slice | None = None,
) -> tuple[float, float]:
    """The lowest and the highest mean revenue at which play may end.

    The range covers the search's plausible profiles. For the luck of training, it also reaches
    beyond those that were trained, by as much on each side as their revenues differ.

    Args:
        market: The market of the search.
        found: The search.
        judged: The profile by which the seller is judged.
        revenues: The seller's revenue under it, in each of the first runs of `seed`.
        seed: Fixes the runs.
        rows: In a market that replays a log, the rows of it from which those runs draw.
    """
    paired = revenues[:_PAIRED_RUNS]
    differences = [0.0]  # from the judged profile's revenue
    differences_of_trained = [0.0]
    measured = [judged]
    for profile in found.plausible:
        if profile in measured:
            continue
        measured.append(profile)
        other = profile_revenues(market, profile, len(paired), seed, rows)
        differences.append(float((other - paired).mean()))
        if any(is_trained(strategy) for strategy in profile.values()):
            differences_of_trained.append(differences[-1])

    luck = _LUCK_PER_SPREAD * (max(differences_of_trained) - min(differences_of_trained))
    lowest = min(*differences, min(differences_of_trained) - luck)
    highest = max(*differences, max(differences_of_trained) + luck)
    mean = float(revenues.mean())
    return max(mean + lowest, 0.0), mean + highest


def profile_revenues(
    market: Market, profile: Profile, runs: int, seed: Seed, rows: slice | None = None
) -> Floats:
    """(runs,): the seller's revenue when every buyer plays his strategy in `profile`.

    In a market that replays a log, `rows` are the rows of it from which the runs draw.
    """
    seated = seen_from(market, 0, profile)
    if rows is not None:
        seated = with_rows(seated, rows)
    revenues = [
        play(profile[0], seated, draws).revenues().sum(axis=1)
        for draws in batches(seated, runs, seed)
    ]
    return np.concatenate(revenues)
