"""The torch networks: the one behind `ppo`, and Stable-Baselines3's own for the other recipes."""

import contextlib
import importlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box
from numpy.typing import NDArray
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch.nn.functional import linear, silu

from corp_env.arrays import Floats
from corp_env.simulation import spaces
from training.learning.recipes import RECIPES
from training.learning.vec_env import multipliers
from training.results.bidders import PolicySettings

Singles = NDArray[np.float32]
_MAX_UNITS = 4096
_DERIVED = ("value_ratio", "log_nearness", "log_progress", "log_leverage", "gate")


class BidNetwork(BasePolicy):
    """Its action a bids value * (1 + a), and is a signed amount times a factor in (0, 1).

    The factor lets one network shade by a half before one refit, by a thousandth before another,
    and not at all in between. Its logit is linear in the last layer and in the logarithm of
    `refit_discount`, with weights that start at zero. Entries named in `hidden` do not reach the
    layers. `noise` is the scale of the logistic noise on a sampled action, and `unit` scales both.
    """

    centre: torch.Tensor
    scale: torch.Tensor

    def __init__(
        self,
        observation_space: Any,
        action_space: Any,
        lr_schedule: Any,
        names: Sequence[str],
        net_arch: Sequence[int],
        hidden: Sequence[str] = (),
        noise: float = 0.0,
        unit: float = 1.0,
        use_sde: bool = False,
    ) -> None:
        super().__init__(observation_space, action_space)
        self._noise, self.unit = noise * unit, unit
        read = (
            "value",
            "mean_value",
            "refit_nearness",
            "leverage",
            "window_progress",
            "refit_discount",
        )
        self._read = [list(names).index(name) for name in read]
        self._shown = np.array([name not in hidden for name in (*names, *_DERIVED)])
        self.register_buffer("centre", torch.zeros(len(self._shown)))
        self.register_buffer("scale", torch.zeros(len(self._shown)))
        sizes = [len(self._shown) - 1, *net_arch]
        self.layers: Any = torch.nn.ModuleList(map(torch.nn.Linear, sizes, sizes[1:]))
        self.action_net = torch.nn.Linear(sizes[-1], 2)
        self.slope = torch.nn.Parameter(torch.zeros(()))
        with torch.no_grad():
            self.action_net.weight[0] = 0  # so that it starts out exactly truthful
            self.action_net.weight[1:] = 0
            self.action_net.bias.zero_()

    def _extended(self, observations: Singles) -> Singles:
        value, mean, nearness, leverage, progress, discount = (
            observations[:, i] for i in self._read
        )
        extended = np.empty((len(observations), len(self._shown)), np.float32)
        extended[:, :-5] = observations
        extended[:, -5] = np.minimum(np.maximum(value, 0) / np.maximum(mean, 1e-6), 3)
        extended[:, -4] = np.log(nearness + 1e-5)
        extended[:, -3] = np.log(progress + 1e-2)
        extended[:, -2] = np.log(leverage + 1e-5)
        extended[:, -1] = np.log(discount + 1e-12) * (nearness > 0)
        return extended

    def standardise(self, sample: Singles) -> None:
        """Set the inputs' centres and scales, which are saved with the weights."""
        extended = self._extended(sample)
        spread = np.maximum(extended.std(axis=0), 0.05 * np.abs(extended).max(axis=0))
        self.centre[:] = torch.from_numpy(np.median(extended, axis=0))
        self.scale[:] = torch.from_numpy(self._shown / np.where(spread > 0, spread, 1))
        self.centre[-1], self.scale[-1] = 0, 1

    def inputs(self, observations: Singles) -> torch.Tensor:
        """(runs, inputs): what `forward` takes."""
        return torch.from_numpy(self._extended(observations)).sub_(self.centre).mul_(self.scale)

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        """(runs,): the action."""
        x = inputs[:, :-1].clamp(-5, 5)
        for layer in self.layers:
            x = silu(linear(x, layer.weight, layer.bias))
        amount, factor = linear(x, self.action_net.weight, self.action_net.bias).unbind(1)
        factor = torch.addcmul(factor, self.slope, inputs[:, -1], value=4).sigmoid()
        return self.unit * amount * factor

    def act(self, observations: Singles, deterministic: bool = True) -> Singles:
        """(runs,): the action, without SB3's checks and conversions."""
        with torch.inference_mode():
            actions = self.forward(self.inputs(observations))
            if not deterministic:
                actions += self._noise * torch.rand_like(actions).logit(1e-7)
            return actions.numpy()

    def _predict(self, observation: Any, deterministic: bool = False) -> torch.Tensor:
        return torch.from_numpy(self.act(observation.numpy(), deterministic))[:, None]


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Small networks gain nothing from threads, whose number would also change the rounding."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


class Standardise(BaseFeaturesExtractor):
    """Centres and scales observations. The statistics are buffers, saved with the weights."""

    centre: torch.Tensor
    scale: torch.Tensor

    def __init__(self, space: Box, sample: NDArray[np.float32] | None = None) -> None:
        super().__init__(space, space.shape[0])
        sample = np.zeros((1, *space.shape), np.float32) if sample is None else sample
        scale = np.maximum(sample.std(axis=0), 0.05 * np.abs(sample).max(axis=0))
        self.register_buffer("centre", torch.tensor(sample.mean(axis=0)))
        self.register_buffer("scale", torch.tensor(np.where(scale > 0, scale, np.float32(1))))

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return ((observations - self.centre) / self.scale).clamp(-10, 10)


def algorithm_class(algorithm: str) -> tuple[Any, Any]:
    """The SB3 algorithm of this name, and its policy for flat observations."""
    return _classes(RECIPES[algorithm].library)


def _classes(library: str) -> tuple[Any, Any]:
    module, name = library.split(":")
    kind = getattr(importlib.import_module(module), name)
    return kind, kind.policy_aliases.get("MlpPolicy") or kind.policy_aliases["MlpLstmPolicy"]


def network_keywords(network: dict[str, Any]) -> dict[str, Any]:
    """The keywords of one of SB3's own policies, from the part of them that is stored."""
    return network | {"activation_fn": torch.nn.ReLU, "features_extractor_class": Standardise}


def blank_network(algorithm: str, network: dict[str, Any], entries: int) -> BasePolicy:
    """An SB3 policy with weights yet to be set. The caller's random state is left alone."""
    observations = Box(-np.inf, np.inf, (entries,), np.float32)
    actions = spaces.action_space("discrete" if RECIPES[algorithm].discrete else "multiplier")
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        if "names" in network:
            return BidNetwork(observations, actions, None, **network)
        kind = _classes(RECIPES[algorithm].stock or RECIPES[algorithm].library)[1]
        return kind(observations, actions, lambda _: 0.0, **network_keywords(network))


def rebuild(settings: PolicySettings, weights: dict[str, Any] | None) -> BasePolicy:
    """The network of these settings, with the weights from `weights_of` or else with new ones."""
    network = settings["network"]
    if sum([*network["net_arch"], network.get("lstm_hidden_size", 0)]) > _MAX_UNITS:
        raise ValueError(f"a network of more than {_MAX_UNITS} units")
    built = blank_network(settings["algorithm"], network, len(settings["observation_names"]))
    if weights is not None:
        built.load_state_dict({name: torch.from_numpy(array) for name, array in weights.items()})
    return built


def weights_of(network: BasePolicy) -> dict[str, Any]:
    """A copy of what it has learned."""
    return {name: array.numpy().copy() for name, array in network.state_dict().items()}


def act(
    network: BasePolicy,
    settings: PolicySettings,
    batch: Singles,
    starts: Floats | None,
    state: Any,
    episode_start: Any,
    deterministic: bool,
) -> tuple[Floats, Any]:
    """bid / value, with the start's own added in, and a recurrent network's state."""
    actions: NDArray[Any]
    with one_thread():
        if isinstance(network, BidNetwork):
            actions = network.act(batch, deterministic)
        else:
            fresh = None if episode_start is None else np.reshape(episode_start, -1)
            actions, state = network.predict(batch, state, fresh, deterministic)
    if starts is not None:
        actions = actions + starts - 1
    return multipliers(actions, settings["dead_zone"]), state
