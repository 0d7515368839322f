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
from stable_baselines3.common.vec_env import VecEnv

from corp_env.arrays import Floats
from corp_env.market.definition import Market
from corp_env.measuring.evaluation import periods_until
from corp_env.sellers.interface import declared
from corp_env.sellers.schedule import Window
from corp_env.simulation import spaces
from corp_env.simulation.draws import Draws, Seed, draw, generators
from corp_env.simulation.simulator import Simulator
from training.learning.recipes import decision_rows

GROUP = 8
Focus = Literal["early", "even"] | None


def multipliers(actions: NDArray[Any], dead_zone: float) -> Floats:
    """(runs,): bid / value for a learner's actions, whether whole numbers or in [-1, 1]."""
    if actions.dtype.kind == "i":
        return spaces.MULTIPLIERS[actions.reshape(-1)]
    flat = actions.reshape(-1).astype(np.float64).clip(-1, 1)
    return 1 + (flat - flat.clip(-dead_zone, dead_zone)) / (1 - dead_zone)


def _sample(window: Window, reach: int, rng: np.random.Generator) -> list[int]:
    """All of a short window's rows. Of a long one, the last `reach`, and a stretch from elsewhere
    that leaves time for the payoff of the window before."""
    stretch = reach // 2 + 1
    slack = window.stop - window.start - 2 * reach - stretch
    if slack <= 0:
        return list(range(window.start, window.stop))
    first = window.start + reach + int(rng.integers(slack))
    return [*range(first, first + stretch), *range(window.stop - reach, window.stop)]


def cycle(market: Market, focus: Focus, rng: np.random.Generator) -> list[list[int]]:
    """A round of runs, each as its decision rows and then the row of its end. The numbers of rows
    are the same in every round."""
    rows, schedule = decision_rows(market), market.schedule
    if focus == "even":
        reach = periods_until(0.05, market.gamma)
        windows = [window for window in schedule.windows if schedule.watched[window.start]]
        if windows and not market.rivals_react:
            end = min(market.horizon, windows[-1].effect + periods_until(1e-3, market.gamma))
            return [[*(row for one in windows for row in _sample(one, reach, rng)), end]]
    whole = [*rows.tolist(), market.horizon]
    last = next((window for window in schedule.windows if market.gamma**window.stop < 0.01), None)
    if focus != "early" or last is None:
        return [whole]
    short = [*rows[rows < last.stop].tolist(), last.until]
    copies = len(rows) // max(len(short) - 1, 1)
    return [short] * copies * (copies > 1 and len(short) > 1) + [whole]


def bids_per_round(market: Market, focus: Focus) -> int:
    """How many bids each environment makes in one `cycle`."""
    return sum(len(run) - 1 for run in cycle(market, focus, np.random.default_rng(0)))


class ManipulationEnv(VecEnv):
    """`num_envs` runs, a multiple of `GROUP`. Train on it with the buyer's gamma.

    Rewards are in units of `reward_unit`.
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
        self.market, self.render_mode = market, None
        self._dead_zone, self._reward_unit = dead_zone, reward_unit
        self.focus, self._round = focus, list[list[int]]()
        apart = declared(market.seller, "independent_windows") and not market.rivals_react
        self._cuts = (focus != "early" or apart) and not market.schedule.delay
        # A late epoch has few periods in which a lie can pay, so it needs more different draws.
        self.group = GROUP // 2 if focus == "even" else GROUP
        self._reader = spaces.Reader.of(market)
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

    def reset(self) -> NDArray[np.float32]:
        shared = vars(draw(self.market, self._rngs)).values()
        self._simulator = Simulator(
            self.market, Draws(*(a.repeat(self.group, axis=0) for a in shared))
        )
        self._round = self._round or cycle(self.market, self.focus, self._rngs[0])
        self._stops = self._round.pop(0)
        self._simulator.skip(self._stops[0])
        self._made, self._weight = 0, 1 / self._reward_unit
        self._observations = self._simulator.observe()
        return self._observations

    def play_run(self, bid: Callable[[Any], Floats]) -> tuple[Simulator, NDArray[np.int64]]:
        """Play the next runs of the round in one go, with `bid` from observations to actions.
        Returns them, and the rows in which it was asked."""
        observations = self.reset()
        simulator, (*rows, end) = self._simulator, self._stops
        for row in rows:
            if simulator.row < row:
                simulator.skip(row)
                observations = simulator.observe()
            actions = bid(observations)
            if self.market.action != "multiplier":
                placed = self._reader.action(1 + actions.clip(-1, 1), observations)
                actions = spaces.read_actions(placed, self.num_envs, self.market.action)
            observations = simulator.step(actions)
        simulator.skip(end)
        return simulator, np.array(rows)

    def step_async(self, actions: NDArray[Any]) -> None:
        placed = self._reader.action(multipliers(actions, self._dead_zone), self._observations)
        self._actions = spaces.read_actions(placed, self.num_envs, self.market.action)

    def step_wait(self) -> tuple[Any, Any, Any, list[dict[str, Any]]]:
        simulator, gamma = self._simulator, self.market.gamma
        self._observations = simulator.step(self._actions)
        utility = simulator.learner.utility.copy()
        self._made += 1
        skipped = slice(simulator.row, self._stops[self._made])
        if gap := skipped.stop - skipped.start:
            simulator.skip(skipped.stop)
            weights = gamma ** np.arange(1, gap + 1)
            utility += (simulator.learner.utilities(skipped) * weights).sum(axis=1)
            self._observations = simulator.observe()
        groups = utility.reshape(-1, self.group)
        relative = (self.group * groups - groups.sum(axis=1, keepdims=True)) / (self.group - 1)
        rewards = (relative.ravel() * self._weight).astype(np.float32)
        if not self._cuts:  # the algorithm discounts by bids, so the gap's discount is ours to add
            self._weight *= gamma**gap
        over = self._made == len(self._stops) - 1
        done = over or (self._cuts and gap > 0)
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        if done:
            infos = [{"terminal_observation": one} for one in self._observations.copy()]
        if over:
            self.reset()
        return self._observations, rewards, np.full(self.num_envs, done), infos

    def close(self) -> None:
        """Nothing to release."""

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        setattr(self, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kw: Any) -> list[Any]:
        return [getattr(self, method_name)(*args, **kw)] * len(list(self._get_indices(indices)))

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
