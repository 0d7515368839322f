"""`cma`: a search for a curve's parameters by CMA-ES, which needs no gradient.

Noise on single bids blurs the very distribution that a buyer wants to shape. Noise on the
parameters does not. All candidates of a generation play the same fresh draws, in one batch.
"""

from typing import Any

import numpy as np
from cmaes import CMA

from baselines.threshold import sampled_values
from corp_env.market.definition import Market
from corp_env.measuring.evaluation import discounted_utility, periods_until, play
from corp_env.simulation.draws import draw, generators
from training.learning.checkpoints import Checkpoints, Lesson
from training.learning.curve_policy import MEAN_LEVELS, VALUE_LEVELS
from training.learning.recipes import RECIPES, decision_rows
from training.random_streams import Stream

_GENERATIONS = 100
_DRAWS = (4, 64)  # the least and the most of a mean generation
_ROOM = 2**24  # runs x the market's size


def describe(market: Market, algorithm: str, even: bool) -> dict[str, Any]:
    """The settings of the curve, as stored with its parameters."""
    values, means = sampled_values(market)
    return {
        "values": np.quantile(values.clip(0), VALUE_LEVELS).tolist(),
        "means": np.quantile(means.clip(0), MEAN_LEVELS).tolist(),
        "cap": None if market.action == "bid" else 2.0,
    }


def learn(lesson: Lesson, checkpoints: Checkpoints) -> None:
    """Search, and leave the result in the policy's curve."""
    market, policy, recipe = lesson.market, lesson.policy, RECIPES[lesson.algorithm]
    curve, count = policy.network, recipe.envs
    rows = decision_rows(market)
    until = min(market.horizon, int(rows[0]) + periods_until(1e-4, market.gamma))
    each = count * int((rows < until).sum())  # the bids that one draw takes
    usual = int(np.clip(lesson.steps / (_GENERATIONS * each), *_DRAWS))
    # Where runs are short, the generations run out before the bids do.
    stretch = max(1, lesson.steps // (_GENERATIONS * each * usual))
    seed = np.random.SeedSequence([*lesson.seed, Stream.WEIGHTS]).generate_state(1)[0]
    search = CMA(curve.parameters[0].copy(), recipe.learning_rate, seed=seed, population_size=count)
    means, used, clock = [search.mean.copy()], 0, checkpoints.begun
    while (clock := checkpoints.visit(clock, stretch)) < lesson.steps:
        # Later candidates differ less, and need more draws to be told apart.
        runs = round(usual * (0.5 + clock / lesson.steps))
        runs = max(1, min(runs, _ROOM // (count * market.size), -(-lesson.steps // each)))
        shared = draw(market, generators([*lesson.seed, Stream.TRAINING], range(used, used + runs)))
        draws = shared.tiled(count)
        curve.parameters = candidates = np.array([search.ask() for _ in range(count)])
        earned = discounted_utility(play(policy, market, draws, until)).reshape(count, runs)
        search.tell(list(zip(candidates, -earned.mean(axis=1), strict=True)))
        means.append(search.mean.copy())
        # The mean wanders with the luck of the draws, and its recent average much less.
        curve.parameters = np.mean(means[-max(1, len(means) // 8) :], axis=0)[None]
        used, clock = used + runs, clock + runs * each
    checkpoints.finish(clock)
