"""The settings with which each algorithm learns to manipulate."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from corp_env.market.definition import Market
from training.results.schema import Parameters

FEWEST_ENVS = 32
"""No training plays fewer runs side by side."""
LATE_WEIGHT = 0.01
"""`ppo` weighs a bid by its discount plus this, so that it stays sensible in late periods."""
_FREQUENT_REFITS = 1 / 4
"""Refits per period, above which most of a run's time goes to Python code."""
_OUTCOME_SEARCH_DIVISOR = 6
"""Shortens the search where the seller reads only outcomes, and the amount of a bid matters only
through a rival's reserve. Its strength is to shape a distribution of bids, which is not read."""


@dataclass(frozen=True)
class Recipe:
    """One algorithm's settings. Its discount is always the buyer's."""

    library: str
    """The algorithm's class, as module:Name."""
    steps: int
    """Bids made in training. Periods in which no bid matters are not counted."""
    learning_rate: float
    """At the start; it falls linearly to zero."""
    network: Parameters
    """For the SB3 policy, and stored with its weights."""
    options: Parameters = field(default_factory=dict)
    """For the SB3 algorithm."""
    rollout: int | None = None
    """On-policy: about this many bids per update, always in whole runs."""
    batch: int = 1024
    """Samples in one gradient step."""
    envs: int = FEWEST_ENVS
    """Runs played side by side; on-policy algorithms add more to fill a rollout."""
    discrete: bool = False
    """Whether it chooses among the discrete multipliers."""
    dead_zone: float = 0.03
    """Actions within this distance of 0 bid exactly the value."""
    whole_runs: bool = False
    """Whether it plays a run in one go with a `BidNetwork`, and not step by step."""
    adds_to_start: bool = False
    """Whether it can learn what to add to the bids of an analytic bidder."""
    recurrent: bool = False
    """Whether its policy has a memory."""
    even_steps: int = 1
    """What `steps` is multiplied by in a training that weighs late epochs as much as early ones,
    since few of their bids teach anything. It is 0 if the algorithm cannot train so."""
    stock: str | None = None
    """The SB3 class whose policy its files of format 1 hold, if that is not `library`."""
    searches: bool = False
    """Whether it does without a gradient, and so always builds on an analytic bidder."""
    thrift: tuple[int, int] = (1, 2)
    """What the default steps are divided by in slow markets. The first divisor is for rivals who
    are not truthful or for frequent refits, and the second for an `OnlineSeller`."""
    learner: str = "training.learning.gradient"
    """The module that trains the model: a `protocols.Learner`."""
    body: str = "training.learning.network"
    """The module that builds and runs the model: a `protocols.Body`."""


DEFAULT = "ppo"
"""The algorithm that an audit trains."""
SEARCH = "cma"
"""The algorithm that joins it where the amount of a bid matters, and not only whether it wins."""

RECIPES = {
    DEFAULT: Recipe(
        "training.learning.ppo:BiddingPPO",
        steps=5_000_000,
        learning_rate=5e-3,
        network={"net_arch": [64, 64], "noise": 0.025},
        options={"n_epochs": 2, "clip_range": 0.5, "noise": (0.12, 0.025)},
        rollout=65_536,
        batch=2048,
        envs=64,
        dead_zone=1e-4,
        whole_runs=True,
        adds_to_start=True,
        even_steps=4,
        stock="stable_baselines3:PPO",
    ),
    "recurrent-ppo": Recipe(
        "sb3_contrib:RecurrentPPO",
        steps=1_000_000,
        learning_rate=2e-3,
        network={"net_arch": [32], "lstm_hidden_size": 32, "log_std_init": -1.0},
        # A lie pays only after the next refit, so returns must reach that far undiminished.
        options={"n_epochs": 3, "gae_lambda": 1.0},
        rollout=16_384,
        batch=4096,
        recurrent=True,
    ),
    "sac": Recipe(
        "stable_baselines3:SAC",
        steps=400_000,
        learning_rate=1e-3,
        network={"net_arch": [32, 32]},
        options={"n_steps": 256, "ent_coef": 0.01, "buffer_size": 65_536, "tau": 0.02},
        batch=512,
        envs=64,
    ),
    "dqn": Recipe(
        "stable_baselines3:DQN",
        steps=1_500_000,
        learning_rate=1e-3,
        network={"net_arch": [32, 32]},
        options={
            "n_steps": 64,
            "buffer_size": 131_072,
            "train_freq": 1,
            "target_update_interval": 8192,
            "exploration_fraction": 0.3,
            "exploration_final_eps": 0.1,
        },
        batch=512,
        envs=64,
        discrete=True,
    ),
    SEARCH: Recipe(
        "cmaes:CMA",
        steps=36_000_000,
        learning_rate=0.04,  # the first spread of the parameters
        network={},
        envs=24,  # candidates in a generation
        dead_zone=0.0,
        adds_to_start=True,
        even_steps=0,
        searches=True,
        thrift=(3, 24),
        learner="training.learning.cma_search",
        body="training.learning.curve_policy",
    ),
}


def decision_rows(market: Market) -> NDArray[np.int64]:
    """The rows in which a learner chooses a bid. In all others it bids its value."""
    return market.influence.decision_rows


def needs_start(market: Market, algorithm: str) -> bool:
    """Whether training builds on the best analytic bidder.

    A search without a gradient does wherever lying may pay. A gradient method that can build on a
    bidder does where the amount of a bid matters: over a long run it is then too noisy to be sure
    of even reaching that bidder from scratch.
    """
    recipe = RECIPES[algorithm]
    if recipe.searches:
        return market.influence.lying_may_pay
    return recipe.adds_to_start and market.influence.amount_matters


def default_steps(market: Market, algorithm: str, even: bool = False) -> int:
    """The most bids that a training makes unless it is told otherwise.

    `even` says whether it weighs late epochs as much as early ones.
    """
    recipe = RECIPES[algorithm]
    steps = recipe.steps
    if even:
        steps *= recipe.even_steps
    influence = market.influence
    only_moves_rival_reserves = influence.moves_competition and not influence.rivals_react
    if recipe.searches and influence.seller_reads == "outcomes" and only_moves_rival_reserves:
        steps //= _OUTCOME_SEARCH_DIVISOR
    stepwise_divisor, online_divisor = recipe.thrift
    if market.slow:
        return steps // online_divisor
    refits_often = len(market.schedule.windows) > _FREQUENT_REFITS * market.horizon
    if market.rivals or refits_often:
        return steps // stepwise_divisor
    return steps
