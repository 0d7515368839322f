"""A trained bidder, and its file: weights and JSON settings in safetensors, with no pickle."""

import copy
import importlib
import json
import warnings
from pathlib import Path
from typing import Any, Self

import numpy as np
import safetensors.numpy
from numpy.typing import NDArray
from safetensors import SafetensorError, safe_open

from baselines.catalogue import build
from baselines.rules import matching_reader
from corp_env.errors import InputError
from corp_env.files import PathLike, check_format
from corp_env.market.bidder import BuiltInBidder
from corp_env.market.definition import Market, market_of
from corp_env.moved import forwarding
from corp_env.names import split_call
from corp_env.plugins import is_reference
from corp_env.sellers.catalogue import SELLERS
from corp_env.sellers.schedule import Schedule
from corp_env.simulation import spaces
from training.learning.recipes import RECIPES
from training.results.bidders import PolicySettings
from training.results.schema import checked
from training.storage import write_atomic

POLICY_FORMAT = 3
"""Format 2 gives "ppo" a network of its own, and adds `start` and `every_period`. Format 3 adds
"cma", `start_knowledge`, and parameters in the names of the market's seller and rivals."""
_KEY = "corp_env"
_CONTEXTS = "market.contexts"

__getattr__ = forwarding(__name__)


def _body(settings: PolicySettings) -> Any:
    """The module that rebuilds and runs this kind of network. Only some of them need torch."""
    return importlib.import_module(RECIPES[settings["algorithm"]].body)


class Policy(BuiltInBidder, built_in=True):
    """A bidder. It follows its network in the periods that the seller reads for a later reserve,
    and bids its value in all others, unless it was trained against rivals who react. `settings`
    says how and where it was trained."""

    def __init__(
        self, network: Any, settings: PolicySettings, reader: spaces.Reader, contexts: Any
    ) -> None:
        self.network, self.settings, self._contexts = network, settings, contexts
        self._always = bool(settings.get("every_period"))
        self.memoryless = not RECIPES[settings["algorithm"]].recurrent
        self._read_with(reader)

    def _read_with(self, reader: spaces.Reader) -> None:
        start, self._reader = self.settings.get("start"), reader
        self._start = build(start["name"], reader, start["parameters"]) if start else None
        if self._start:
            self._start.knowledge = self.settings.get("start_knowledge")

    @classmethod
    def of(
        cls, settings: PolicySettings, weights: Any, reader: spaces.Reader, contexts: Any
    ) -> "Policy":
        """The policy of these settings, with the given weights or, for None, with new ones."""
        return cls(_body(settings).rebuild(settings, weights), settings, reader, contexts)

    def weights(self) -> dict[str, Any]:
        """A copy of what the network has learned, as arrays by name."""
        return _body(self.settings).weights_of(self.network)

    def set_weights(self, weights: dict[str, Any]) -> None:
        """Take a new network with these."""
        self.network = _body(self.settings).rebuild(self.settings, weights)

    def active(self, schedule: Schedule) -> NDArray[np.bool_]:
        """By row: whether it must be asked."""
        return schedule.watched | (self._always or not self.memoryless)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[Any], Any]:
        """The action for one observation or a batch, and a recurrent network's state."""
        batch = self._reader.batch(observation)
        watched = (self._reader.column(batch, "watched") > 0) | self._always
        if not watched.any():
            return self._reader.action(np.ones(len(batch)), observation), None
        chosen, state = _body(self.settings).act(
            self.network,
            self.settings,
            batch,
            self._start.multipliers(batch) if self._start else None,
            state=state,
            episode_start=episode_start,
            deterministic=deterministic,
        )
        if state is not None:  # as in training, memory starts afresh after unwatched periods
            state = tuple(part * watched[:, None] for part in state)
        chosen = np.where(watched, chosen, 1.0)
        return self._reader.action(chosen, observation), state

    def for_market(self, market: Market) -> Self:
        """The same policy in the action mode of `market`."""
        converted = copy.copy(self)
        converted._read_with(matching_reader(self._reader.names, market, "This policy"))
        if (trained := _horizon(self.settings)) != market.horizon:
            warnings.warn(
                f"The policy was trained over {trained:,} periods and plays over "
                f"{market.horizon:,}. It reads the time as a share of the run, so it may gain less "
                "than one trained here.",
                stacklevel=1,
            )
        return converted

    def market_keywords(self, given: dict[str, Any]) -> dict[str, Any]:
        """The keywords of the market that it was trained in, with `given` in their place."""
        stored = dict(self.settings["market"])
        if self._contexts is not None:
            stored["contexts"] = self._contexts
        for key, value in stored.items():
            # A file must not choose the code that runs or the files that are read.
            listed = value if isinstance(value, list) else [value]
            foreign = {
                "seller": not (isinstance(value, str) and split_call(value)[0] in SELLERS),
                "rivals": any(is_reference(one) or isinstance(one, dict) for one in listed),
                "contexts": isinstance(value, str),
            }.get(key)
            if key not in given and (foreign or isinstance(value, dict)):
                raise InputError(
                    f"The policy was trained with {key} = {value}, which its file cannot supply. "
                    f"Pass --{key.replace('_', '-')} or --config."
                )
        return stored | given

    def to_bytes(self) -> bytes:
        """The content of its file."""
        tensors = self.weights()
        if self._contexts is not None:
            tensors[_CONTEXTS] = self._contexts
        return safetensors.numpy.save(tensors, {_KEY: json.dumps(self.settings)})

    def save(self, path: PathLike) -> None:
        """Write the file that `load_policy` reads."""
        write_atomic(Path(path), self.to_bytes())


def _horizon(settings: PolicySettings) -> int:
    return int(settings["market"].get("horizon", 511))


def _read(path: PathLike) -> tuple[PolicySettings, dict[str, Any]]:
    try:
        with open(path, "rb") as file:
            start = file.read(9)
    except OSError as error:
        raise InputError(f"Cannot read the policy {path}: {error.strerror}.") from error
    foreign = f"{path} is not a corp-env policy"
    if start.startswith((b"PK\x03\x04", b"\x80\x04", b"\x80\x05")) and start[8:] != b"{":
        raise InputError(f"{foreign}: it is a zip or pickle file, which could run code if loaded.")
    try:
        with safe_open(path, "np") as file:
            text, names = (file.metadata() or {}).get(_KEY), file.keys()
            tensors = {name: np.array(file.get_tensor(name)) for name in names} if text else {}
        settings = json.loads(text or "null")
    except (SafetensorError, ValueError, TypeError) as error:
        cause = f"{path} is truncated or damaged" if start[8:] in (b"{", b"") else foreign
        raise InputError(f"{cause} ({error}).") from error
    if not isinstance(settings, dict):
        raise InputError(f"{foreign}: it is a safetensors file from other software.")
    check_format(settings.get("format"), POLICY_FORMAT, path)
    return checked(settings, PolicySettings, f"{path} is damaged"), tensors


def load_policy(path: PathLike, env: Any = None) -> Policy:
    """Read a policy file. Nothing is unpickled, and nothing that the file names is imported.

    Args:
        path: A file that `Policy.save` or a command wrote.
        env: Gives the action mode to play in, which by default is that of its training.

    Returns:
        The policy.

    Raises:
        InputError: If the file is unreadable, damaged, newer or from other software, or if `env`
            has other observation entries than its training had.

    Warns:
        UserWarning: If `env` has another horizon, since a policy reads time as a share of the run.
    """
    settings, tensors = _read(path)
    contexts = tensors.pop(_CONTEXTS, None)
    try:
        mode = settings["market"].get("action", "multiplier")
        reader = spaces.Reader(settings["observation_names"], mode, _horizon(settings))
        if not 0 <= settings["dead_zone"] < 1:
            raise ValueError("settings out of range")
        if not all(np.isfinite(array).all() for array in tensors.values()):
            raise ValueError("weights that are not finite")
        policy = Policy.of(settings, tensors, reader, contexts)
        if policy._start:  # so that damage to what he knows shows now
            policy._start.multipliers(np.ones((1, len(reader.names)), np.float32))
    except (AttributeError, KeyError, TypeError, ValueError, RuntimeError) as error:
        cause = " ".join(repr(error).split())[:200]
        raise InputError(f"{path} is damaged: its settings and weights give {cause}.") from error
    if env is None:
        return policy
    matching_reader(reader.names, market_of(env), str(path))
    return policy.for_market(market_of(env))
