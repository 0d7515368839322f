"""A trained bidder, and its file: weights and JSON settings in safetensors, with no pickle."""

import copy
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
from corp_env.arrays import Floats
from corp_env.errors import InputError
from corp_env.files import PathLike, check_format
from corp_env.market.bidder import BuiltInBidder
from corp_env.market.definition import Market, market_of
from corp_env.market.tables import TABLE_KEYWORDS
from corp_env.moved import forwarding
from corp_env.names import split_call
from corp_env.plugins import is_reference
from corp_env.sellers.catalogue import SELLERS
from corp_env.sellers.schedule import Schedule
from corp_env.simulation import spaces
from training.learning.protocols import Weights, body_of
from training.learning.recipes import RECIPES
from training.results.bidders import PolicySettings
from training.results.schema import checked
from training.storage import write_atomic

POLICY_FORMAT = 4
"""Format 2 gives "ppo" a network of its own, and adds `start` and `every_period`. Format 3 adds
"cma", `start_knowledge`, and parameters in the names of the market's seller and rivals.
Format 4 adds the market's `residuals` and `floors`, as tensors."""
_SETTINGS_KEY = "corp_env"  # in the file's metadata
_TABLE_PREFIX = "market."  # of a tensor that holds one of the market's tables
_DEFAULT_HORIZON = 511
_ZIP_OR_PICKLE = (b"PK\x03\x04", b"\x80\x04", b"\x80\x05")  # how such files begin
_HEADER_LENGTH_BYTES = 8  # a safetensors file begins with these, and then with "{"
_LONGEST_CAUSE = 200  # characters of another library's error that a message quotes

__getattr__ = forwarding(__name__)


class Policy(BuiltInBidder, built_in=True):
    """A trained bidder.

    It follows its network in the periods that the seller reads for a later reserve. In all others
    it bids its value, unless it was trained against rivals who react. `settings` says how and
    where it was trained.
    """

    def __init__(
        self,
        network: Any,
        settings: PolicySettings,
        reader: spaces.Reader,
        contexts: Floats | None = None,
        **tables: Floats,
    ) -> None:
        self.network = network
        self.settings = settings
        self.memoryless = not RECIPES[settings["algorithm"]].recurrent
        self._bids_in_every_period = bool(settings.get("every_period"))
        self._tables = tables if contexts is None else {"contexts": contexts, **tables}
        self._use_reader(reader)

    def _use_reader(self, reader: spaces.Reader) -> None:
        """Read observations and write actions with `reader` from now on, and rebuild the analytic
        bidder that the policy builds on, if there is one, so that it does too."""
        self._reader = reader
        self._start = None
        start = self.settings.get("start")
        if start:
            self._start = build(start["name"], reader, start["parameters"])
            self._start.knowledge = self.settings.get("start_knowledge")

    @classmethod
    def of(
        cls,
        settings: PolicySettings,
        weights: Weights | None,
        reader: spaces.Reader,
        contexts: Floats | None = None,
        **tables: Floats,
    ) -> "Policy":
        """The policy of these settings, with the given weights or, for None, with new ones.

        `contexts` and `tables` are the arrays of the market that it was trained in, by keyword.
        """
        network = body_of(settings["algorithm"]).rebuild(settings, weights)
        return cls(network, settings, reader, contexts, **tables)

    def weights(self) -> Weights:
        """A copy of what the network has learned, as arrays by name."""
        return body_of(self.settings["algorithm"]).weights_of(self.network)

    def set_weights(self, weights: Weights) -> None:
        """Replace the network with one that has these weights."""
        self.network = body_of(self.settings["algorithm"]).rebuild(self.settings, weights)

    def active(self, schedule: Schedule) -> NDArray[np.bool_]:
        """By row: whether it must be asked for a bid."""
        if self._bids_in_every_period or not self.memoryless:
            return np.ones_like(schedule.watched)
        return schedule.watched.copy()

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[Any], Any]:
        """The action for one observation or a batch, and a recurrent network's state."""
        batch = self._reader.batch(observation)
        uses_network = (self._reader.column(batch, "watched") > 0) | self._bids_in_every_period
        if not uses_network.any():
            return self._reader.action(np.ones(len(batch)), observation), None
        start_multipliers = self._start.multipliers(batch) if self._start else None
        multipliers, state = body_of(self.settings["algorithm"]).act(
            self.network,
            self.settings,
            batch,
            start_multipliers,
            state,
            episode_start,
            deterministic,
        )
        if state is not None:  # as in training, memory starts afresh after unwatched periods
            state = tuple(part * uses_network[:, None] for part in state)
        multipliers = np.where(uses_network, multipliers, 1.0)
        return self._reader.action(multipliers, observation), state

    def for_market(self, market: Market) -> Self:
        """The same policy in the action mode of `market`."""
        converted = copy.copy(self)
        converted._use_reader(matching_reader(self._reader.names, market, "This policy"))
        trained_horizon = _trained_horizon(self.settings)
        if trained_horizon != market.horizon:
            warnings.warn(
                f"The policy was trained over {trained_horizon:,} periods and plays over "
                f"{market.horizon:,}. It reads the time as a share of the run, so it may gain less "
                "than one trained here.",
                stacklevel=1,
            )
        return converted

    def market_keywords(self, given: dict[str, Any]) -> dict[str, Any]:
        """The keywords of the market that it was trained in, overridden by those in `given`.

        It raises an `InputError` if `given` lacks a keyword that a policy file may not supply.
        """
        stored = self.settings["market"] | self._tables
        for keyword, value in stored.items():
            if keyword not in given and not _file_may_supply(keyword, value):
                raise InputError(
                    f"The policy was trained with {keyword} = {value}, which its file cannot "
                    f"supply. Pass --{keyword.replace('_', '-')} or --config."
                )
        return stored | given

    def to_bytes(self) -> bytes:
        """The content of its file."""
        tensors = self.weights()
        for keyword, table in self._tables.items():
            tensors[_TABLE_PREFIX + keyword] = np.ascontiguousarray(table)
        return safetensors.numpy.save(tensors, {_SETTINGS_KEY: json.dumps(self.settings)})

    def save(self, path: PathLike) -> None:
        """Write the file that `load_policy` reads."""
        write_atomic(Path(path), self.to_bytes())


def market_tables(market: Market) -> dict[str, Floats]:
    """The market's arrays that a policy file carries, by keyword."""
    tables = {}
    if isinstance(market.contexts, np.ndarray):
        tables["contexts"] = market.known.valuation.contexts(market.contexts)
    if market.residuals is not None:
        tables["residuals"] = market.residuals
    if market.floors is not None and market.floors.ndim:  # a single floor is among the settings
        tables["floors"] = market.floors
    return tables


def _file_may_supply(keyword: str, value: object) -> bool:
    """Whether a market's keyword may be taken from a policy file.

    A file must not choose the code that runs or the files that are read.
    """
    if isinstance(value, dict):  # the record of something that could not be stored
        return False
    if keyword == "seller":
        return isinstance(value, str) and split_call(value)[0] in SELLERS
    if keyword == "rivals":
        rivals = value if isinstance(value, list) else [value]
        return not any(is_reference(rival) or isinstance(rival, dict) for rival in rivals)
    if keyword in TABLE_KEYWORDS:
        return not isinstance(value, str)
    return True


def _trained_horizon(settings: PolicySettings) -> int:
    return int(settings["market"].get("horizon", _DEFAULT_HORIZON))


def _read_file(path: PathLike) -> tuple[PolicySettings, Weights]:
    """A policy file's checked settings, and all its tensors."""
    try:
        with open(path, "rb") as file:
            opening = file.read(_HEADER_LENGTH_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read the policy {path}: {error.strerror}.") from error
    foreign = f"{path} is not a corp-env policy"
    first_of_header = opening[_HEADER_LENGTH_BYTES:]
    if opening.startswith(_ZIP_OR_PICKLE) and first_of_header != b"{":
        raise InputError(f"{foreign}: it is a zip or pickle file, which could run code if loaded.")

    try:
        settings, tensors = _read_safetensors(path)
    except (SafetensorError, ValueError, TypeError) as error:
        may_be_ours = first_of_header in (b"{", b"")
        cause = f"{path} is truncated or damaged" if may_be_ours else foreign
        raise InputError(f"{cause} ({error}).") from error
    if not isinstance(settings, dict):
        raise InputError(f"{foreign}: it is a safetensors file from other software.")
    check_format(settings.get("format"), POLICY_FORMAT, path)
    return checked(settings, PolicySettings, f"{path} is damaged"), tensors


def _read_safetensors(path: PathLike) -> tuple[object, Weights]:
    """The parsed settings and the tensors, or None and no tensors if the file has no settings."""
    with safe_open(path, "np") as file:
        text = (file.metadata() or {}).get(_SETTINGS_KEY)
        if not text:
            return None, {}
        names = file.keys()
        tensors = {name: np.array(file.get_tensor(name)) for name in names}
    return json.loads(text), tensors


def _checked_policy(settings: PolicySettings, tensors: Weights) -> Policy:
    """Build the policy from a file's settings and tensors.

    If they are damaged, it raises a built-in exception such as `ValueError` or `KeyError`.
    """
    weights = dict(tensors)
    tables = {}
    for keyword in TABLE_KEYWORDS:
        if _TABLE_PREFIX + keyword in weights:
            tables[keyword] = weights.pop(_TABLE_PREFIX + keyword).astype(np.float64)
    if not 0 <= settings["dead_zone"] < 1:
        raise ValueError("settings out of range")
    if not all(np.isfinite(array).all() for array in weights.values()):
        raise ValueError("weights that are not finite")

    action_mode = settings["market"].get("action", "multiplier")
    reader = spaces.Reader(settings["observation_names"], action_mode, _trained_horizon(settings))
    policy = Policy.of(settings, weights, reader, **tables)
    if policy._start:  # one trial bid, so that damage to what the start knows shows now
        policy._start.multipliers(np.ones((1, len(reader.names)), np.float32))
    return policy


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
    settings, tensors = _read_file(path)
    try:
        policy = _checked_policy(settings, tensors)
    except (AttributeError, KeyError, TypeError, ValueError, RuntimeError) as error:
        cause = " ".join(repr(error).split())[:_LONGEST_CAUSE]
        raise InputError(f"{path} is damaged: its settings and weights give {cause}.") from error
    if env is None:
        return policy
    market = market_of(env)
    matching_reader(settings["observation_names"], market, str(path))  # an error names the file
    return policy.for_market(market)
