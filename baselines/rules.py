"""Bidders that follow a formula. Each of these reads its own observation and nothing else."""

import copy
from collections.abc import Sequence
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
Mask = NDArray[np.bool_]
_SHADES = (0.0, 0.2, 0.35, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)


def matching_reader(names: Sequence[str], market: Market, owner: str) -> Reader:
    """The reader of a market whose observations have these entries."""
    reader = Reader.of(market)
    if reader.names != tuple(names):
        differing = ", ".join(sorted(set(names) ^ set(reader.names))[:6])
        raise InputError(
            f"{owner} is for another observation layout: it reads {len(names)} entries, and this "
            f"market has {len(reader.names)} (they differ in {differing}). "
            "Match dim and information to those that it was made for."
        )
    return reader


class Baseline(BuiltInBidder, built_in=True):
    """Bids its value times `multipliers`, through SB3's `predict`.

    Each class with code of its own makes its own promises: see `Bidder`.
    """

    grid: ClassVar[dict[str, Sequence[float]]] = {}
    """The values of each parameter that `tune` tries."""
    reacts: Any = True
    memoryless = False
    knowledge: Any = None
    """What he knows of the market beyond his observation. A policy that builds on him stores it."""

    def __init__(self, market: Market | Reader) -> None:
        self.reader = market if isinstance(market, Reader) else Reader.of(market)

    def for_market(self, market: Market) -> Self:
        """The same rule in the action mode and over the horizon of `market`."""
        converted = copy.copy(self)
        converted.reader = matching_reader(self.reader.names, market, "This bidder")
        return converted

    def conduct(self, schedule: Schedule) -> Any:
        """A key that is equal for parameters which bid alike, or None if that is not known."""

    def multipliers(self, batch: Batch) -> Floats:
        """(runs,): bid / value."""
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
        return 1 - shadow / np.where(value == 0, 1e-12, value)


class Truthful(Baseline, built_in=True):
    """Bids its value."""

    reacts, memoryless = False, True

    def active(self, schedule: Schedule) -> Mask:
        return ~super().active(schedule)


class Shade(Baseline, built_in=True):
    """Always bids `factor` times its value."""

    grid: ClassVar = {"factor": (*_SHADES[2:], 0.98, 0.995)}
    reacts, memoryless = False, True

    def __init__(self, market: Market | Reader, factor: float = 0.9) -> None:
        super().__init__(market)
        self.factor = number("factor", factor, 0, 2, closed=True)

    def conduct(self, schedule: Schedule) -> Any:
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

    def __init__(self, market: Market, seed: int = 0) -> None:
        super().__init__(market)
        self.seed = integer("seed", seed, 0)
        rng = np.random.default_rng(self.seed)
        self._keys = rng.integers(2**64, size=len(self.reader.names), dtype=np.uint64) | np.uint64(
            1
        )

    def multipliers(self, batch: Batch) -> Floats:
        words = np.ascontiguousarray(batch).view(np.uint32).astype(np.uint64)
        return (words * self._keys).sum(axis=1) / 2.0**63


class LateLiar(Shade, built_in=True):
    """Scales its bid by `factor` in the last `periods` periods that a refit reads."""

    grid: ClassVar = {"factor": _SHADES, "periods": (1, 2, 4, 8, 16, 32, 64, 128, 512)}
    reacts, memoryless = False, True

    def __init__(self, market: Market | Reader, factor: float = 0.6, periods: int = 16) -> None:
        super().__init__(market, factor)
        self.periods = integer("periods", periods)

    def active(self, schedule: Schedule) -> Mask:
        return schedule.watched & (schedule.to_refit <= self.periods)

    def multipliers(self, batch: Batch) -> Floats:
        late = self.reader.column(batch, "refit_nearness") * (self.periods + 0.5) > 1
        return np.where(late & (self.reader.column(batch, "watched") > 0), self.factor, 1.0)


class EarlyLiar(Shade, built_in=True):
    """Scales its bid by `factor` in the first `periods` periods, which set the seller's first
    impression. That pays against a seller who never forgets."""

    grid: ClassVar = {"factor": _SHADES[:7], "periods": (1, 2, 4, 8, 16, 32, 64, 256)}
    reacts, memoryless = False, True

    def __init__(self, market: Market | Reader, factor: float = 0.2, periods: int = 8) -> None:
        super().__init__(market, factor)
        self.periods = integer("periods", periods)

    def active(self, schedule: Schedule) -> Mask:
        return np.arange(schedule.horizon + 1) < self.periods

    def multipliers(self, batch: Batch) -> Floats:
        return np.where(self.reader.rows(batch) < self.periods, self.factor, 1.0)


class Dodger(Shade, built_in=True):
    """Scales its bid by `factor` in an announced exploration phase; 0 refuses every offer."""

    grid: ClassVar = {"factor": _SHADES}
    reacts, memoryless = False, True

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
    that a reserve below the rivals' bids cannot usefully fall further. The win rate is his own so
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
        """Only the win rate carries the others' bids to him."""
        return vars(self).get("reacts", self.power > 0)

    @reacts.setter
    def reacts(self, value: bool) -> None:
        vars(self)["reacts"] = value

    def active(self, schedule: Schedule) -> Mask:
        return schedule.leverage > 0

    def multipliers(self, batch: Batch) -> Floats:
        column = self.reader.column
        squashed = column(batch, "leverage")
        if not squashed.any():
            return np.ones(len(batch))
        share = self.scale * squashed / np.maximum(1 - squashed, 1e-9)
        seen = self.reader.rows(batch)
        win_rate = (column(batch, "win_rate") * seen + 1) / (seen + 2)
        share *= (2 * win_rate) ** self.power * column(batch, "refit_discount") ** self.focus
        shadow = np.minimum(share, self.cap) * np.maximum(column(batch, "mean_value"), 0)
        return self.less(batch, shadow).clip(0, 1)
