"""The Gymnasium environment: a batch of one run."""

import math
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from corp_env.checks import check_keywords, choice, integer
from corp_env.errors import KeywordError, unknown
from corp_env.market.definition import Market
from corp_env.market.keywords import KEYWORDS
from corp_env.moved import forwarding
from corp_env.simulation import rendering, spaces
from corp_env.simulation.draws import draw
from corp_env.simulation.market_opening import open_market
from corp_env.simulation.simulator import History, Simulator
from corp_env.specs import adapted_spec

__getattr__ = forwarding(__name__)


class MarketHost:
    """What the single, vector and PettingZoo environments share: a market, and the run in play."""

    render_mode: str | None = None
    _spec: EnvSpec | None = None

    def _configure(self, render_mode: str | None, keywords: dict[str, Any]) -> None:
        """Check the constructor's arguments, and set up their market."""
        known = (*KEYWORDS, "render_mode")
        for name in keywords:
            if name not in known:
                # TorchRL retries without a keyword of its own only if it reads Python's wording.
                raise KeywordError(
                    f"{type(self).__name__} got an unexpected keyword argument {name!r}. "
                    f"{unknown('keyword', name, known)}"
                )
        if render_mode is not None:
            choice("render_mode", render_mode, rendering.MODES)
        self.render_mode = render_mode
        self._set_market(open_market(**keywords))

    def _set_market(self, market: Market) -> None:
        self.market = market
        self.gamma = market.gamma
        self.horizon = market.horizon
        self.observation_names = tuple(spaces.observation_bounds(market))
        self.max_bid = market.known.max_bid
        self.multipliers = tuple(spaces.MULTIPLIERS.tolist())
        self._reward_discount = market.gamma if market.reward == "discounted" else 1.0
        self._simulator: Simulator | None = None
        self._runs_started = 0

    def _start_runs(self, rngs: Sequence[np.random.Generator]) -> Simulator:
        """Draw one run from each generator, and make them the runs in play."""
        self._simulator = Simulator(self.market, draw(self.market, rngs))
        self._runs_started += 1
        if self.render_mode == "human":
            rendering.show(self._simulator, self._runs_started)
        return self._simulator

    def _render_run(self, run: int) -> rendering.Frame:
        simulator = self._require_simulator("render")
        if self.render_mode != "human":
            return rendering.render(simulator, run, self.render_mode)
        if run == 0:  # this prints the lines of all runs
            rendering.show(simulator, self._runs_started)
        return None

    @property
    def spec(self) -> EnvSpec | None:
        """What `gym.make` was given."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = None if spec is None else adapted_spec(spec)

    def _require_simulator(self, method: str) -> Simulator:
        """The runs in play, which the method of this name needs."""
        if self._simulator is None:
            raise ResetNeeded(f"Call reset() before {method}().")
        return self._simulator


class AuctionEnv(MarketHost, gym.Env[NDArray[np.float32], Any]):
    """Bid in repeated second-price auctions against a seller who learns personal reserve prices.

    Each period brings a context x and a value <x, beta> + noise. The highest bidder wins if he
    meets his own reserve, and pays the larger of it and the second bid. From time to time the
    seller posts a random price to one buyer instead, and refits its estimate of each beta.

    Action space:
        - `action="multiplier"`: Box [-1, 1]. The bid is value * (1 + a), so 0 is exactly truthful.
        - `action="bid"`: Box [-1, 1], which spans bids from 0 to `max_bid`.
        - `action="discrete"`: Discrete(17). The bid is value * `multipliers[a]`; 11 is truthful.

        An action may be a number, a 0-d or (1,) array, or a list. A finite action outside the
        range is clipped, and bids are clipped to [0, `max_bid`].

    Observation space:
        A float32 Box whose entries `observation_names` names: the context, the value and mean
        value as shares of `max_bid`, the seller's timetable, and a summary of the buyer's own
        past. It holds no reserve, rival bid or unannounced exploration.

    Rewards:
        Value less payment for a win, and else 0. With `reward="discounted"` it is multiplied by
        gamma^t, t from 1: train with a discount of 1. With `"undiscounted"`, train with `gamma`.

    Start and end:
        `reset` draws the preferences, unless they are given, and the seller starts from an estimate
        of zero. The last of `horizon` periods sets `terminated`; nothing sets `truncated`.

    Args:
        seller: "corp", "corp2", "scorp", "scorp-welfare", "naive", "clairvoyant", "robust", "leap",
            "peers", "ucb", "monopoly", "no-reserve", "flat", "static" or "delayed";
            a `corp_env.OnlineSeller` or `corp_env.Seller`; or "module:Name" or "file.py:Name". A
            name may carry parameters, as in "ucb(arms=4)". The id sets the default.
        horizon: The periods in a run: 511 by default, and at most 2^24.
        gamma: The buyer's discount, in (0, 1]. By default 0.99.
        n_buyers: All buyers, you included: 2 by default, or as in `preferences` or `residuals`.
            At most 10,000.
        dim: The features of a context: 3 by default, or as in `contexts` or `preferences`. At
            most 512.
        noise: "logistic" (the default), "normal", "laplace" or "uniform"; a skewed law, which is
            "triangular", "gumbel", "skew-laplace" or "exponential", with "-left" added for its
            mirror image; or a continuous, bounded SciPy distribution of mean zero.
        noise_bound: The noise lies within plus and minus this. By default 0.25, or a SciPy
            distribution's own bound.
        noise_range: The lowest and highest noise bound that CORP-II and SCORP think possible. By
            default, from half of `noise_bound` to all of it.
        ambiguity: In place of `noise_range`, a list of SciPy laws or (name, bound) pairs.
        noise_schedule: "fixed" (the default); "random", which draws each period's bound from the
            range, or its law from the list; or a function from the period, counted from 1, to the
            bound or the place in the list.
        preferences: An (n_buyers, dim) array within the ball. By default each reset draws them.
        preference_bound: The radius of that ball, by default `noise_bound * sqrt(dim) + 1`. Drawn
            preferences shrink to fit a smaller one. Under nonlinear valuations, this plus the noise
            bound may be at most 30; or 150, with a `max_bid` whose index is at most 30.
        drift: The half-life, in periods, of a buyer's present preferences. By default they never
            change.
        contexts: An (n, dim) array to resample, its .npy file, or a function (rng, n) that
            returns one. Norms are at most 1. By default they are drawn.
        valuation: "linear" (the default), "semilog", "loglog" or "logistic".
        unit: Multiplies all money: values, bids, prices and rewards. By default 1.
        max_bid: A cap on bids and posted prices, in money. A value above it counts as `max_bid`. By
            default, the largest value that the ball and the noise or residuals allow.
        rivals: A bidder for every other seat, or a list with one each. None, the default, is
            truthful. A bidder is an object with `predict`, a function of one observation, a
            baseline's name, a policy file, "module:Name" or "file.py:Name".
        action: "multiplier" (the default), "bid" or "discrete".
        reward: "discounted" (the default) or "undiscounted".
        information: "private" (the default), or "transparent", which appends to the observation the
            seller's estimate of the buyer and the reserve that it implies.
        clearing: "lazy" (the default), under which the highest bid wins if it meets its own
            reserve. Under "eager", bids below their own reserves are removed first, and the highest
            that is left wins. "censored" is eager, and the seller never sees a removed bid.
        residuals: An (n, n_buyers) array or its .npy file, with a row for each row of `contexts`. A
            period draws one row of both, and the residuals take the place of the noise, which is
            then only what the seller believes. NaN or None means that the buyer is absent.
        floors: The least reserve in an auction, in money, whatever the seller asks. One number, or
            an (n,) array or its .npy file with an entry for each row of `contexts`.
        fit: The summary of a market that was fitted to a log, as `read_config` and `fit_market`
            give it. It changes no run, and tells the reports how far to trust the market.
        render_mode: "ansi", "rgb_array", or "human", which prints each reset and period to the
            terminal. None of them needs a display.

    Attributes:
        gamma: The buyer's discount.
        horizon: The periods in a run.
        max_bid: The largest bid, in money.
        multipliers: The bid over the value, for each discrete action.
        observation_names: The name of each entry of an observation, in order.

    Raises:
        InputError: For a bad keyword, or if envs * horizon * (n_buyers + dim) is above 2^28. With
            `drift`, n_buyers * dim is added inside the bracket.

    Warns:
        MarketWarning: For noise that is not log-concave or is too narrow for CORP, and for values
            below 0 under SCORP.
    """

    metadata = {"render_modes": list(rendering.MODES), "render_fps": 10}  # noqa: RUF012

    def __init__(self, render_mode: str | None = None, **keywords: Any) -> None:
        self._configure(render_mode, keywords)

    @classmethod
    def hosting(cls, market: Market) -> "AuctionEnv":
        """The environment of a market that is already built."""
        env = cls.__new__(cls)
        env._set_market(market)
        return env

    def _set_market(self, market: Market) -> None:
        super()._set_market(market)
        self.observation_space = spaces.observation_space(self.market)
        self.action_space = spaces.action_space(self.market.action)
        self._action_buffer = np.zeros(1)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[NDArray[np.float32], dict[str, Any]]:
        """Start a run.

        Args:
            seed: Fixes the run's contexts, values and explorations, whatever anyone bids.
            options: There are none.

        Returns:
            The first observation, and an empty info.

        Raises:
            InputError: For a bad seed or any option.
        """
        check_keywords("reset option", options or (), ())
        super().reset(seed=None if seed is None else integer("seed", seed, 0))
        return self._start_runs([self.np_random]).observe()[0], {}

    def step(self, action: Any) -> tuple[NDArray[np.float32], float, bool, bool, dict[str, Any]]:
        """Bid once.

        Args:
            action: A member of the action space, or a plain number.

        Returns:
            The next observation, the reward, whether the run has ended, False, and an empty info.

        Raises:
            InputError: For an action that is not one finite number. The run stays as it was.
            ResetNeeded: Before `reset`, or after the last period.
        """
        simulator = self._simulator or self._require_simulator("step")
        market = self.market
        if simulator.row == market.horizon:
            raise ResetNeeded("The run has ended. Call reset() before the next step().")
        # A plain float, or an array of one, skips the general checks, which are slow.
        number = action.item() if type(action) is np.ndarray and action.shape == (1,) else action
        if type(number) is float and math.isfinite(number) and market.action != "discrete":
            actions = self._action_buffer
            actions[0] = number
        else:
            actions = spaces.read_actions(action, 1, market.action)
        observation = simulator.step(actions)[0]
        reward = simulator.learner.utility.item() * self._reward_discount**simulator.row
        if self.render_mode == "human":
            self.render()
        return observation, reward, simulator.row == market.horizon, False, {}

    def history(self) -> History:
        """The run so far, with what the buyer cannot see. For analysis, not for bidding.

        Returns:
            Copies of the arrays of the periods that are over.

        Raises:
            ResetNeeded: Before `reset`.
        """
        return self._require_simulator("history").history(0)

    def render(self) -> Any:
        """The run so far as text or as a picture."""
        return self._render_run(0)
