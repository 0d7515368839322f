"""The torch networks: the one behind `ppo`, and Stable-Baselines3's own for the other recipes."""

import contextlib
import importlib
import itertools
from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np
import torch
from gymnasium.spaces import Box, Space
from numpy.typing import NDArray
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.type_aliases import PyTorchObs, Schedule
from torch.nn.functional import linear, silu

from corp_env.arrays import Floats
from corp_env.simulation import spaces
from training.learning.protocols import Observations, RecurrentState, Weights
from training.learning.recipes import RECIPES
from training.learning.vec_env import multipliers
from training.results.bidders import PolicySettings
from training.results.schema import Parameters

_MAX_UNITS = 4096  # so that a damaged file cannot ask for a network that fills the memory
_LEAST_SPREAD = 0.05  # of an input's largest size, so that one which hardly varies is not blown up

# `BidNetwork` appends these inputs to an observation. Each has its index from the end.
_DERIVED = ("value_ratio", "log_nearness", "log_progress", "log_leverage", "gate")
_VALUE_RATIO, _LOG_NEARNESS, _LOG_PROGRESS, _LOG_LEVERAGE, _GATE = range(-len(_DERIVED), 0)
_LARGEST_VALUE_RATIO = 3
_LARGEST_INPUT = 5  # in standard deviations
_LARGEST_SB3_INPUT = 10  # the same for SB3's own policies, as in `VecNormalize`
_GATE_SCALE = 4  # lets the one weight on the gate's input learn as fast as the layers


class BidNetwork(BasePolicy):
    """The network of `ppo`. Its action a bids value * (1 + a).

    The action is a signed amount times a factor in (0, 1). The factor lets one network shade by a
    half before one refit, by a thousandth before another, and not at all in between. Its logit is
    linear in the last layer and in the logarithm of `refit_discount`, the "gate" input.

    Args:
        names: The names of an observation's entries.
        net_arch: The widths of the layers.
        hidden: The names of the inputs that are masked: set to 0 before the layers.
        noise: The scale of the logistic noise on a sampled action.
        unit: Multiplies both the action and its noise.
    """

    centre: torch.Tensor
    scale: torch.Tensor

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        lr_schedule: Schedule | None,
        names: Sequence[str],
        net_arch: Sequence[int],
        hidden: Sequence[str] = (),
        noise: float = 0.0,
        unit: float = 1.0,
        use_sde: bool = False,
    ) -> None:
        super().__init__(observation_space, action_space)
        self.unit = unit
        self._noise = noise * unit
        self._columns = {name: column for column, name in enumerate(names)}
        self._unmasked = np.array([name not in hidden for name in (*names, *_DERIVED)])
        self.register_buffer("centre", torch.zeros(len(self._unmasked)))
        self.register_buffer("scale", torch.zeros(len(self._unmasked)))

        widths = [len(self._unmasked) - 1, *net_arch]  # the gate input bypasses the layers
        self.layers = torch.nn.ModuleList(
            torch.nn.Linear(inputs, outputs) for inputs, outputs in itertools.pairwise(widths)
        )
        self.action_net = torch.nn.Linear(widths[-1], 2)
        self.slope = torch.nn.Parameter(torch.zeros(()))
        """The weight of the gate input."""
        with torch.no_grad():  # it starts out exactly truthful
            self.action_net.weight.zero_()
            self.action_net.bias.zero_()

    def _with_derived(self, observations: Observations) -> Observations:
        """The observations with the inputs `_DERIVED` appended."""
        value = observations[:, self._columns["value"]]
        mean_value = observations[:, self._columns["mean_value"]]
        nearness = observations[:, self._columns["refit_nearness"]]
        progress = observations[:, self._columns["window_progress"]]
        leverage = observations[:, self._columns["leverage"]]
        discount = observations[:, self._columns["refit_discount"]]

        inputs = np.empty((len(observations), len(self._unmasked)), np.float32)
        inputs[:, : -len(_DERIVED)] = observations
        ratio = np.maximum(value, 0) / np.maximum(mean_value, 1e-6)
        inputs[:, _VALUE_RATIO] = np.minimum(ratio, _LARGEST_VALUE_RATIO)
        # Each offset keeps a logarithm finite at 0, and lies under the usual values of its entry.
        inputs[:, _LOG_NEARNESS] = np.log(nearness + 1e-5)
        inputs[:, _LOG_PROGRESS] = np.log(progress + 1e-2)
        inputs[:, _LOG_LEVERAGE] = np.log(leverage + 1e-5)
        refit_is_coming = nearness > 0
        inputs[:, _GATE] = np.where(refit_is_coming, np.log(discount + 1e-12), 0)
        return inputs

    def standardise(self, sample: Observations) -> None:
        """Set the inputs' centres and scales from a sample. They are saved with the weights."""
        inputs = self._with_derived(sample)
        spread = _column_spreads(inputs)
        self.centre[:] = torch.from_numpy(np.median(inputs, axis=0))
        self.scale[:] = torch.from_numpy(self._unmasked / spread)  # 0 for a masked input
        # The gate's input stays as it is, so that it is 0 where the next refit is not discounted.
        self.centre[_GATE] = 0
        self.scale[_GATE] = 1

    def inputs(self, observations: Observations) -> torch.Tensor:
        """(runs, inputs): what `forward` takes, which is the observations with the derived inputs
        appended, standardised and masked."""
        inputs = torch.from_numpy(self._with_derived(observations))
        return inputs.sub_(self.centre).mul_(self.scale)

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        """(runs,): the action, without noise."""
        features = inputs[:, :_GATE].clamp(-_LARGEST_INPUT, _LARGEST_INPUT)
        for layer in cast("Sequence[torch.nn.Linear]", self.layers):
            features = silu(linear(features, layer.weight, layer.bias))
        amount, logit = linear(features, self.action_net.weight, self.action_net.bias).unbind(1)
        logit = torch.addcmul(logit, self.slope, inputs[:, _GATE], value=_GATE_SCALE)
        factor = logit.sigmoid()
        return self.unit * amount * factor

    def act(self, observations: Observations, deterministic: bool = True) -> NDArray[np.float32]:
        """(runs,): the action, without SB3's checks and conversions."""
        with torch.inference_mode():
            actions = self.forward(self.inputs(observations))
            if not deterministic:
                # The logit of a uniform draw is logistic noise.
                actions += self._noise * torch.rand_like(actions).logit(1e-7)
            return actions.numpy()

    def _predict(self, observation: PyTorchObs, deterministic: bool = False) -> torch.Tensor:
        observations = cast(torch.Tensor, observation).numpy()
        return torch.from_numpy(self.act(observations, deterministic))[:, None]


class Standardise(BaseFeaturesExtractor):
    """Centres and scales observations for SB3's own policies, by the statistics of a sample.

    The statistics are buffers, so they are saved with the weights.
    """

    centre: torch.Tensor
    scale: torch.Tensor

    def __init__(self, space: Box, sample: Observations | None = None) -> None:
        super().__init__(space, space.shape[0])
        if sample is None:  # the statistics will be loaded
            sample = np.zeros((1, *space.shape), np.float32)
        self.register_buffer("centre", torch.tensor(sample.mean(axis=0)))
        self.register_buffer("scale", torch.tensor(_column_spreads(sample)))

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return ((observations - self.centre) / self.scale).clamp(
            -_LARGEST_SB3_INPUT, _LARGEST_SB3_INPUT
        )


def _column_spreads(sample: Observations) -> NDArray[np.float32]:
    """What to divide each column by: its standard deviation, but never nearly 0."""
    spread = np.maximum(sample.std(axis=0), _LEAST_SPREAD * np.abs(sample).max(axis=0))
    return np.where(spread > 0, spread, np.float32(1))


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Run torch on one thread. Small networks gain nothing from more, and the number of threads
    would change the rounding."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def algorithm_class(algorithm: str) -> tuple[type[BaseAlgorithm], type[BasePolicy]]:
    """The SB3 algorithm of this name, and its policy for flat observations."""
    return _import_algorithm(RECIPES[algorithm].library)


def _import_algorithm(library: str) -> tuple[type[BaseAlgorithm], type[BasePolicy]]:
    """The algorithm that `library` names as module:Name, and its policy for flat observations."""
    module, name = library.split(":")
    algorithm = getattr(importlib.import_module(module), name)
    policies = algorithm.policy_aliases
    return algorithm, policies.get("MlpPolicy") or policies["MlpLstmPolicy"]


def network_keywords(network: Parameters) -> Parameters:
    """The keywords of one of SB3's own policies, from the part of them that is stored."""
    return network | {"activation_fn": torch.nn.ReLU, "features_extractor_class": Standardise}


def blank_network(algorithm: str, network: Parameters, entries: int) -> BasePolicy:
    """An SB3 policy with weights yet to be set. The caller's random state is left alone.

    `network` holds its stored keywords, and `entries` is the length of an observation.
    """
    recipe = RECIPES[algorithm]
    observations = Box(-np.inf, np.inf, (entries,), np.float32)
    actions = spaces.action_space("discrete" if recipe.discrete else "multiplier")
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        if "names" in network:  # only the settings of a `BidNetwork` have this key
            return BidNetwork(observations, actions, None, **network)
        _, policy_class = _import_algorithm(recipe.stock or recipe.library)
        return policy_class(observations, actions, lambda _: 0.0, **network_keywords(network))


def rebuild(settings: PolicySettings, weights: Weights | None) -> BasePolicy:
    """The network of these settings, with the weights from `weights_of` or else with new ones."""
    shape = settings["network"]
    if sum(shape["net_arch"]) + shape.get("lstm_hidden_size", 0) > _MAX_UNITS:
        raise ValueError(f"a network of more than {_MAX_UNITS} units")
    network = blank_network(settings["algorithm"], shape, len(settings["observation_names"]))
    if weights is not None:
        network.load_state_dict({name: torch.from_numpy(array) for name, array in weights.items()})
    return network


def weights_of(network: BasePolicy) -> Weights:
    """A copy of the network's weights and buffers."""
    return {name: tensor.numpy().copy() for name, tensor in network.state_dict().items()}


def act(
    network: BasePolicy,
    settings: PolicySettings,
    batch: Observations,
    start_multipliers: Floats | None,
    state: RecurrentState,
    episode_start: NDArray[np.bool_] | None,
    deterministic: bool,
) -> tuple[Floats, RecurrentState]:
    """Each run's bid as a multiple of its value, and a recurrent network's next state.

    The network's action is added to that of the analytic start, if there is one.
    """
    actions: NDArray[np.number]
    with one_thread():
        if isinstance(network, BidNetwork):
            actions = network.act(batch, deterministic)
        else:
            if episode_start is not None:
                episode_start = np.reshape(episode_start, -1)
            actions, state = network.predict(batch, state, episode_start, deterministic)
    if start_multipliers is not None:
        actions = actions + start_multipliers - 1
    return multipliers(actions, settings["dead_zone"]), state
