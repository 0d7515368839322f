"""Bidders that follow a formula. Each of these reads its own observation and nothing else."""

import copy
from collections.abc import Hashable, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from corp_env.arrays import Floats
from corp_env.checks import integer, number
from corp_env.errors import InputError
from corp_env.market.bidder import BuiltInBidder
from corp_env.market.definition import Market
from corp_env.sellers.schedule import Schedule
from corp_env.simulation.spaces import Reader

Batch = NDArray[np.float32]
"""Observations, (runs, entries)."""
Mask = NDArray[np.bool_]

_SHADING_FACTORS = (0.0, 0.2, 0.35, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)
"""What tuning tries for a bidder that shades in some periods only."""
_TINY_VALUE = 1e-12
"""Stands in for a value of 0, such as an absent buyer's, as a divisor."""
_ENTRIES_NAMED = 6
"""How many of the entries in which two layouts differ a message lists."""


def matching_reader(names: Sequence[str], market: Market, owner: str) -> Reader:
    """The reader for `market`. A market whose observations have other entries than `names` is
    refused, in a message that calls the bidder `owner`."""
    reader = Reader.of(market)
    if reader.names != tuple(names):
        differing = ", ".join(sorted(set(names) ^ set(reader.names))[:_ENTRIES_NAMED])
        raise InputError(
            f"{owner} is for another observation layout: it reads {len(names)} entries, and this "
            f"market has {len(reader.names)} (they differ in {differing}). "
            "Match dim and information to those that it was made for."
        )
    return reader


class Baseline(BuiltInBidder, built_in=True):
    """The base class of the analytic bidders. It bids its value times `multipliers`.

    A subclass with methods of its own must repeat the promises `reacts` and `memoryless`: see
    `Bidder`. One that works anything out from the market must do so again in `for_market`.
    """

    grid: ClassVar[dict[str, Sequence[float]]] = {}
    """The values of each parameter that `tune` tries."""
    reacts: Any = True
    memoryless = False
    knowledge: Any = None
    """What it knows of the market beyond its observation. A policy that builds on it stores it."""

    def __init__(self, market: Market | Reader) -> None:
        self.reader = market if isinstance(market, Reader) else Reader.of(market)

    def for_market(self, market: Market) -> Self:
        """The same rule in the action mode and over the horizon of `market`."""
        converted = copy.copy(self)
        converted.reader = matching_reader(self.reader.names, market, "This bidder")
        return converted

    def conduct(self, schedule: Schedule) -> Hashable | None:
        """A key that two bidders share only if they bid alike in every row, or None.

        Tuning plays only one of the candidates that share a key.
        """
        return None

    def multipliers(self, batch: Batch) -> Floats:
        """(runs,): what to multiply the value by, for each observation. Subclasses override it."""
        return np.ones(len(batch))

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[Any], Any]:
        """The action for one observation or a batch, in the environment's action mode."""
        multipliers = self.multipliers(self.reader.batch(observation))
        return self.reader.action(multipliers, observation), state

    def less(self, batch: Batch, shadow: Floats) -> Floats:
        """The multipliers that bid the value less `shadow`, a share of the largest bid."""
        value = self.reader.column(batch, "value")
        divisor = np.where(value == 0, _TINY_VALUE, value)
        return 1 - shadow / divisor


class Truthful(Baseline, built_in=True):
    """Bids its value."""

    reacts = False
    memoryless = True

    def active(self, schedule: Schedule) -> Mask:
        return np.zeros(schedule.horizon + 1, dtype=bool)


class Shade(Baseline, built_in=True):
    """Always bids `factor` times its value."""

    grid: ClassVar = {"factor": (0.35, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 0.995)}
    reacts = False
    memoryless = True

    def __init__(self, market: Market | Reader, factor: float = 0.9) -> None:
        super().__init__(market)
        self.factor = number("factor", factor, 0, 2, closed=True)

    def conduct(self, schedule: Schedule) -> Hashable | None:
        return self.factor, self.active(schedule).tobytes()

    def multipliers(self, batch: Batch) -> Floats:
        return np.full(len(batch), self.factor)


class Overbid(Shade, built_in=True):
    """Always bids `factor` times its value, by default above it."""

    grid: ClassVar = {"factor": (1.02, 1.1, 1.25, 1.5)}

    def __init__(self, market: Market | Reader, factor: float = 1.1) -> None:
        super().__init__(market, factor)


class Random(Baseline, built_in=True):
    """Bids uniformly between 0 and twice its value.

    The draw is a hash of `seed` and the observation, so the environment's seed fixes the whole
    trajectory even with this bidder in a rival's seat.
    """

    memoryless = True

    def __init__(self, market: Market | Reader, seed: int = 0) -> None:
        super().__init__(market)
        self.seed = integer("seed", seed, 0)
        rng = np.random.default_rng(self.seed)
        keys = rng.integers(2**64, size=len(self.reader.names), dtype=np.uint64)
        self._odd_keys = keys | np.uint64(1)  # an even key would lose bits of its entry

    def multipliers(self, batch: Batch) -> Floats:
        bits = np.ascontiguousarray(batch).view(np.uint32).astype(np.uint64)
        hashes = (bits * self._odd_keys).sum(axis=1)  # wraps around, so it is below 2^64
        return hashes / 2.0**63


class LateLiar(Shade, built_in=True):
    """Scales its bid by `factor` in the last `periods` periods that a refit reads."""

    grid: ClassVar = {"factor": _SHADING_FACTORS, "periods": (1, 2, 4, 8, 16, 32, 64, 128, 512)}
    reacts = False
    memoryless = True

    def __init__(self, market: Market | Reader, factor: float = 0.6, periods: int = 16) -> None:
        super().__init__(market, factor)
        self.periods = integer("periods", periods)

    def active(self, schedule: Schedule) -> Mask:
        return schedule.watched & (schedule.to_refit <= self.periods)

    def multipliers(self, batch: Batch) -> Floats:
        # The nearness is 1 / (periods to the refit). The half allows for its rounding.
        near_refit = self.reader.column(batch, "refit_nearness") * (self.periods + 0.5) > 1
        watched = self.reader.column(batch, "watched") > 0
        return np.where(near_refit & watched, self.factor, 1.0)


class EarlyLiar(Shade, built_in=True):
    """Scales its bid by `factor` in the first `periods` periods, which set the seller's first
    impression. That pays against a seller who never forgets."""

    grid: ClassVar = {
        "factor": (0.0, 0.2, 0.35, 0.5, 0.6, 0.7, 0.8),
        "periods": (1, 2, 4, 8, 16, 32, 64, 256),
    }
    reacts = False
    memoryless = True

    def __init__(self, market: Market | Reader, factor: float = 0.2, periods: int = 8) -> None:
        super().__init__(market, factor)
        self.periods = integer("periods", periods)

    def active(self, schedule: Schedule) -> Mask:
        return np.arange(schedule.horizon + 1) < self.periods

    def multipliers(self, batch: Batch) -> Floats:
        return np.where(self.reader.rows(batch) < self.periods, self.factor, 1.0)


class Dodger(Shade, built_in=True):
    """Scales its bid by `factor` in an announced exploration phase; 0 refuses every offer."""

    grid: ClassVar = {"factor": _SHADING_FACTORS}
    reacts = False
    memoryless = True

    def __init__(self, market: Market | Reader, factor: float = 0.0) -> None:
        super().__init__(market, factor)

    def active(self, schedule: Schedule) -> Mask:
        return schedule.in_phase

    def multipliers(self, batch: Batch) -> Floats:
        return np.where(self.reader.column(batch, "in_phase") > 0, self.factor, 1.0)


class Shadow(Baseline, built_in=True):
    """Bids its value less the shadow price of a win: what the higher reserves will cost it.

    To first order, one of the n periods that a refit reads moves the next reserves by a constant
    over n, and the buyer pays that in each later auction that he wins. Discounting those auctions
    gives the observation's `leverage`, so

        shadow price = mean value * min(cap, scale * leverage * (2 * win rate)^power * d^focus),

    with d the discount to the refit. `scale` stands for the seller's sensitivity. `cap` reflects
    that a reserve below the rivals' bids cannot usefully fall further. The win rate is its own so
    far, shrunk towards a half. `focus` allows for a likelihood that a few deep lies move far:
    later lies can then undo an early win, which makes it cheap.
    """

    grid: ClassVar = {
        "scale": (0.05, 0.1, 0.2, 0.4, 1.0, 3.0),
        "cap": (0.15, 0.3, 0.45, 0.6, 1.5),
        "power": (0.0, 1.0),
        "focus": (0.0, 5.0),
    }
    memoryless = True

    def __init__(
        self,
        market: Market | Reader,
        scale: float = 0.4,
        cap: float = 0.45,
        power: float = 0.0,
        focus: float = 0.0,
    ) -> None:
        super().__init__(market)
        self.scale = number("scale", scale, closed=True)
        self.cap = number("cap", cap, closed=True)
        self.power = number("power", power, closed=True)
        self.focus = number("focus", focus, closed=True)

    @property
    def reacts(self) -> bool:
        """Whether it uses its win rate, the only entry through which others' bids reach it.

        A value that was set on the object takes precedence.
        """
        return vars(self).get("reacts", self.power > 0)

    @reacts.setter
    def reacts(self, value: bool) -> None:
        vars(self)["reacts"] = value

    def active(self, schedule: Schedule) -> Mask:
        return schedule.leverage > 0

    def multipliers(self, batch: Batch) -> Floats:
        squashed_leverage = self.reader.column(batch, "leverage")  # x / (1 + x)
        if not squashed_leverage.any():
            return np.ones(len(batch))
        share_of_mean = self.scale * squashed_leverage / np.maximum(1 - squashed_leverage, 1e-9)
        win_weight = (2 * self._shrunk_win_rate(batch)) ** self.power
        focus_weight = self.reader.column(batch, "refit_discount") ** self.focus
        share_of_mean *= win_weight * focus_weight
        mean_value = np.maximum(self.reader.column(batch, "mean_value"), 0)
        shadow_price = np.minimum(share_of_mean, self.cap) * mean_value
        return self.less(batch, shadow_price).clip(0, 1)

    def _shrunk_win_rate(self, batch: Batch) -> Floats:
        """(runs,): the win rate so far, as if one more period had been won and one more lost."""
        periods = self.reader.rows(batch)
        wins = self.reader.column(batch, "win_rate") * periods
        return (wins + 1) / (periods + 2)
