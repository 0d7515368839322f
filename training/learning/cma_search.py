"""`cma`: a search for a bid curve's parameters by CMA-ES, which needs no gradient.

Noise on single bids blurs the very distribution that a buyer wants to shape. Noise on the
parameters does not. All candidates of a generation play the same fresh draws, in one batch.
"""

import math

import numpy as np
from cmaes import CMA

from baselines.threshold import sampled_values
from corp_env.arrays import Floats
from corp_env.market.definition import Market
from corp_env.measuring.playing import discounted_utility, periods_until, play
from corp_env.simulation.draws import draw, generators
from training.learning.checkpoints import Checkpoints, Lesson
from training.learning.curve_policy import MEAN_LEVELS, VALUE_LEVELS
from training.learning.recipes import RECIPES
from training.random_streams import Stream
from training.results.schema import Parameters

_GENERATIONS = 100  # about as many as a few dozen parameters need
# The runs that each candidate plays in a generation halfway through the search.
_FEWEST_RUNS = 4
_MOST_RUNS = 64
_BATCH_BUDGET = 2**24  # runs x the market's size, in one generation
_NEGLIGIBLE_DISCOUNT = 1e-4  # a run ends here, counted from the first bid that matters
_AVERAGED_PART = 8  # the result is the search's mean, averaged over the last eighth of generations
_LARGEST_MULTIPLIER = 2.0  # that a relative action can express


def describe(market: Market, algorithm: str, even: bool) -> Parameters:
    """The knots and the cap of the curve, as stored with its parameters.

    They depend on the market alone. The other arguments are those of every `Learner`.
    """
    values, means = sampled_values(market)
    return {
        "values": np.quantile(values.clip(0), VALUE_LEVELS).tolist(),
        "means": np.quantile(means.clip(0), MEAN_LEVELS).tolist(),
        "cap": None if market.action == "bid" else _LARGEST_MULTIPLIER,
    }


def learn(lesson: Lesson, checkpoints: Checkpoints) -> None:
    """Search for the curve that earns most, and set the policy's parameters to its own."""
    market = lesson.market
    recipe = RECIPES[lesson.algorithm]
    curve = lesson.policy.network
    population = recipe.envs

    rows = market.influence.decision_rows
    end = min(market.horizon, int(rows[0]) + periods_until(_NEGLIGIBLE_DISCOUNT, market.gamma))
    bids_per_run = population * int((rows < end).sum())  # of all the candidates together
    affordable_runs = lesson.steps / (_GENERATIONS * bids_per_run)
    usual_runs = int(np.clip(affordable_runs, _FEWEST_RUNS, _MOST_RUNS))
    most_runs = min(
        _BATCH_BUDGET // (population * market.size), math.ceil(lesson.steps / bids_per_run)
    )
    # Where runs are short, the generations run out before the bids do, so the clock runs faster.
    pace = max(1, lesson.steps // (_GENERATIONS * bids_per_run * usual_runs))

    seed = np.random.SeedSequence([*lesson.seed, Stream.WEIGHTS]).generate_state(1)[0]
    search = CMA(
        curve.parameters[0].copy(), recipe.learning_rate, seed=seed, population_size=population
    )
    means = [search.mean.copy()]
    runs_drawn = 0
    clock = checkpoints.advance(checkpoints.first_clock, pace)
    while clock < lesson.steps:
        # Later candidates differ less, and need more runs to be told apart. So the runs grow from
        # half the usual number to one and a half times it.
        runs = round(usual_runs * (0.5 + clock / lesson.steps))
        runs = max(1, min(runs, most_runs))
        candidates = np.array([search.ask() for _ in range(population)])
        utilities = _mean_utilities(lesson, candidates, range(runs_drawn, runs_drawn + runs), end)
        search.tell(list(zip(candidates, -utilities, strict=True)))
        runs_drawn += runs

        # The mean wanders with the luck of the draws, and its recent average much less.
        means.append(search.mean.copy())
        recent = max(1, len(means) // _AVERAGED_PART)
        curve.parameters = np.mean(means[-recent:], axis=0)[None]
        clock = checkpoints.advance(clock + runs * bids_per_run, pace)
    checkpoints.finish(clock)


def _mean_utilities(lesson: Lesson, candidates: Floats, runs: range, end: int) -> Floats:
    """Each candidate's mean discounted utility up to row `end`, on the same training runs.

    It leaves the candidates as the parameters of the lesson's curve.
    """
    shared = draw(lesson.market, generators([*lesson.seed, Stream.TRAINING], runs))
    lesson.policy.network.parameters = candidates
    played = play(lesson.policy, lesson.market, shared.tiled(len(candidates)), end)
    return discounted_utility(played).reshape(len(candidates), len(runs)).mean(axis=1)
