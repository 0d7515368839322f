"""A Stable-Baselines3 `VecEnv` over the batched simulator, shaped for learning to manipulate.

Four things set it apart from the plain environment.

- It asks for a bid only in periods that the seller reads for a later reserve, or in all if
  a rival may react. In any other, the value is the best bid of a second-price auction. The utility
  of those periods is added, discounted, to the reward of the bid before them. An episode ends there
  if the seller's phases are known to be independent, or if every epoch is to weigh the same.
- Runs come in groups that share their draws, and a reward is relative to the rest of its group.
  That removes the luck of the market, which dwarfs the effect of a lie.
- A small action is exactly truthful, so that a learner can stop lying altogether.
- A focus spends the bids where they teach most. "early" gives half of them to runs that end once
  the discount has hidden the rest, since the gain is earned there. "even" takes as many from each
  long window, so that the last epochs do not drown the others.
"""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices

from corp_env.arrays import Bools, Floats
from corp_env.market.definition import Market
from corp_env.measuring.playing import periods_until
from corp_env.sellers.interface import declared
from corp_env.sellers.schedule import Window
from corp_env.simulation import spaces
from corp_env.simulation.draws import Seed, draw, generators
from corp_env.simulation.simulator import Simulator
from training.learning.groups import relative_to_group
from training.learning.protocols import Observations
from training.learning.recipes import decision_rows

GROUP = 8
"""How many runs share their draws."""
Focus = Literal["early", "even"] | None
"""Where the bids are spent: "early" favours the periods that the discount favours, "even" weighs
late epochs as much as early ones, and None plays whole runs."""
Stops = list[int]
"""The plan of one run: the rows in which the learner bids, and then the row at which it ends."""
Infos = list[dict[str, Observations]]

_NEAR_REFIT_DISCOUNT = 0.05  # a bid is near a refit if the discount to it is above this
_NEGLIGIBLE_DISCOUNT = 1e-3  # an even run ends at this discount from its last refit
_SHORT_RUN_DISCOUNT = 0.01  # a short run ends with the first window that closes below this


def multipliers(actions: NDArray[np.number], dead_zone: float) -> Floats:
    """(runs,): bid / value for a learner's actions, whether whole numbers or in [-1, 1].

    An action within `dead_zone` of 0 bids exactly the value. The others are stretched to reach the
    whole range still.
    """
    if actions.dtype.kind == "i":
        return spaces.MULTIPLIERS[actions.reshape(-1).astype(np.intp)]
    clipped = actions.reshape(-1).astype(np.float64).clip(-1, 1)
    beyond_dead_zone = clipped - clipped.clip(-dead_zone, dead_zone)
    return 1 + beyond_dead_zone / (1 - dead_zone)


def cycle(market: Market, focus: Focus, rng: np.random.Generator) -> list[Stops]:
    """The runs that each environment plays in one round, each as the rows in which the learner
    bids and then the row of its end. Every round has the same number of bids."""
    if focus == "even" and not market.influence.rivals_react:
        schedule = market.schedule
        windows = [window for window in schedule.windows if schedule.watched[window.start]]
        if windows:
            return [_even_run(market, windows, rng)]
    whole_run = [*decision_rows(market).tolist(), market.horizon]
    if focus == "early":
        return [*_short_runs(market), whole_run]
    return [whole_run]


def bids_per_round(market: Market, focus: Focus) -> int:
    """How many bids each environment makes in one `cycle`."""
    return sum(len(stops) - 1 for stops in cycle(market, focus, np.random.default_rng(0)))


def _short_runs(market: Market) -> list[Stops]:
    """Runs that end once the discount hides the rest, with about as many bids in all as one whole
    run. There are none if such a run would have over half the bids of a whole one."""
    for window in market.schedule.windows:
        if market.gamma**window.stop < _SHORT_RUN_DISCOUNT:
            break
    else:
        return []
    rows = decision_rows(market)
    early_rows = rows[rows < window.stop].tolist()
    if not early_rows:
        return []
    copies = len(rows) // len(early_rows)
    if copies < 2:
        return []
    return [[*early_rows, window.until] for _ in range(copies)]


def _even_run(market: Market, windows: list[Window], rng: np.random.Generator) -> Stops:
    """The plan of a run in which the learner bids equally often in each long one of `windows`."""
    near = periods_until(_NEAR_REFIT_DISCOUNT, market.gamma)
    rows = []
    for window in windows:
        rows += _sampled_rows(window, near, rng)
    end = windows[-1].effect + periods_until(_NEGLIGIBLE_DISCOUNT, market.gamma)
    return [*rows, min(end, market.horizon)]


def _sampled_rows(window: Window, near: int, rng: np.random.Generator) -> list[int]:
    """The rows of a window in which the learner bids: all of a short one, and of a long one a
    random stretch and the last `near` rows.

    The stretch avoids the first `near` rows, in which the lies of the window before are paid off.
    """
    stretch = near // 2 + 1
    slack = window.stop - window.start - 2 * near - stretch
    if slack <= 0:
        return list(range(window.start, window.stop))
    first = window.start + near + int(rng.integers(slack))
    return [*range(first, first + stretch), *range(window.stop - near, window.stop)]


def _episodes_end_at_gaps(market: Market, focus: Focus) -> bool:
    """Whether an episode ends where the learner's bids pause, so that no return reaches into the
    next window."""
    if market.schedule.delay:  # the payoff of a window may then come after the pause
        return False
    if focus != "early":
        return True
    if market.influence.moves_competition or market.censored:
        return False  # what the seller sees of the next window then depends on this one
    return bool(declared(market.seller, "independent_windows"))


class ManipulationEnv(VecEnv):
    """Runs side by side in which buyer 0 learns. Train on it with the buyer's gamma.

    Args:
        market: The market.
        num_envs: The number of runs, a multiple of `GROUP`.
        seed: Fixes the runs.
        discrete: Whether an action is the index of a multiplier.
        dead_zone: An action within this distance of 0 bids exactly the value.
        reward_unit: What rewards are divided by.
        focus: "early" spends more bids on the periods that the discount favours, "even" weighs
            late epochs as much as early ones, and None plays whole runs.
    """

    def __init__(
        self,
        market: Market,
        num_envs: int,
        seed: Seed = 0,
        *,
        discrete: bool = False,
        dead_zone: float = 0.0,
        reward_unit: float = 1.0,
        focus: Focus = None,
    ) -> None:
        market.check_size(num_envs)
        self.market = market
        self.focus = focus
        self.render_mode = None
        # A late epoch has few periods in which a lie can pay, so it needs more different draws.
        self.group = GROUP // 2 if focus == "even" else GROUP
        self._dead_zone = dead_zone
        self._reward_unit = reward_unit
        self._ends_at_gaps = _episodes_end_at_gaps(market, focus)
        self._reader = spaces.Reader.of(market)
        self._rest_of_round: list[Stops] = []
        actions = spaces.action_space("discrete" if discrete else "multiplier")
        super().__init__(num_envs, spaces.observation_space(market), actions)
        self.seed_runs(seed)

    def seed_runs(self, seed: Seed) -> None:
        """Seed the groups from the next reset on. Two seeds share no stream."""
        self._rngs = generators(seed, range(self.num_envs // self.group))

    def seed(self, seed: int | None = None) -> list[int | None]:
        if seed is not None:
            self.seed_runs(seed)
        return [seed] * self.num_envs

    def reset(self) -> Observations:
        """Draw new runs, and play them up to the learner's first bid."""
        draws = draw(self.market, self._rngs).repeated(self.group)
        self._simulator = Simulator(self.market, draws)
        if not self._rest_of_round:
            self._rest_of_round = cycle(self.market, self.focus, self._rngs[0])
        self._stops = self._rest_of_round.pop(0)
        self._bids_made = 0
        self._reward_weight = 1 / self._reward_unit
        self._simulator.skip(self._stops[0])
        self._observations = self._simulator.observe()
        return self._observations

    def play_run(
        self, bid: Callable[[Observations], Floats]
    ) -> tuple[Simulator, NDArray[np.int64]]:
        """Play the next runs of the round in one go, with `bid` from observations to actions.

        Returns:
            The played runs, and the rows in which `bid` was asked.
        """
        observations = self.reset()
        simulator = self._simulator
        *rows, end = self._stops
        for row in rows:
            if simulator.row < row:
                simulator.skip(row)
                observations = simulator.observe()
            actions = bid(observations)
            if self.market.action != "multiplier":
                actions = self._market_actions(1 + actions.clip(-1, 1), observations)
            observations = simulator.step(actions)
        simulator.skip(end)
        return simulator, np.array(rows)

    def step_async(self, actions: NDArray[np.number]) -> None:
        chosen = multipliers(actions, self._dead_zone)
        self._actions = self._market_actions(chosen, self._observations)

    def step_wait(self) -> tuple[Observations, NDArray[np.float32], Bools, Infos]:
        """Bid, and play on truthfully up to the learner's next bid or the end of the run.

        Returns SB3's observations, rewards, dones and infos. At the end of the runs it resets, and
        the observations are those of the new runs.
        """
        simulator = self._simulator
        self._observations = simulator.step(self._actions)
        self._bids_made += 1
        utility = simulator.learner.utility.copy()
        gap = self._stops[self._bids_made] - simulator.row
        if gap:
            utility += self._skip_truthfully(gap)
            self._observations = simulator.observe()

        rewards = relative_to_group(utility, self.group) * self._reward_weight
        if not self._ends_at_gaps:  # the algorithm discounts once for each bid, and misses the gap
            self._reward_weight *= self.market.gamma**gap

        run_is_over = self._bids_made == len(self._stops) - 1
        done = run_is_over or (self._ends_at_gaps and gap > 0)
        infos: Infos = [{} for _ in range(self.num_envs)]
        if done:
            infos = [{"terminal_observation": last} for last in self._observations.copy()]
        if run_is_over:
            self.reset()
        return self._observations, rewards.astype(np.float32), np.full(self.num_envs, done), infos

    def _skip_truthfully(self, periods: int) -> Floats:
        """Bid the value for so many periods. Returns their utility, discounted to the last bid."""
        simulator = self._simulator
        skipped = slice(simulator.row, simulator.row + periods)
        simulator.skip(skipped.stop)
        discounts = self.market.gamma ** np.arange(1, periods + 1)
        return (simulator.learner.utilities(skipped) * discounts).sum(axis=1)

    def _market_actions(self, chosen: Floats, observations: Observations) -> Floats:
        """What the simulator takes to bid these multiples of the value, in the market's mode."""
        actions = self._reader.action(chosen, observations)
        return spaces.read_actions(actions, self.num_envs, self.market.action)

    def close(self) -> None:
        """Nothing to release."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        setattr(self, attr_name, value)

    def env_method(
        self, method_name: str, *args: object, indices: VecEnvIndices = None, **keywords: object
    ) -> list[Any]:
        result = getattr(self, method_name)(*args, **keywords)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
