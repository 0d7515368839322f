"""The layout of observations and actions, and the translation between actions and bids."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from corp_env.arrays import Floats
from corp_env.errors import InputError
from corp_env.market.definition import Market
from corp_env.sellers.schedule import CLOCK
from corp_env.simulation.buyer_statistics import PAST

MULTIPLIERS = np.array(
    [0, 0.2, 0.4, 0.5, 0.6, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 1, 1.05, 1.1, 1.25, 1.5, 2]
)
"""Discrete action i bids the value times entry i."""

MEANINGS = {
    "context": "A feature of the item",
    "value": "Your value, over `max_bid`",
    "mean_value": "Your value without its noise, over `max_bid`",
    "epoch": "The epoch's number over the last one's",
    "epoch_progress": "The share of the epoch gone by",
    "in_phase": "1 in an announced phase of posted prices",
    "offer_chance": "The chance that you are offered a posted price now",
    "watched": "1 if this period is in a window whose estimate can still set a reserve",
    "window_progress": "The share of the window gone by",
    "refit_nearness": "1/n, where the next refit is n periods away; 0 if none is left",
    "refit_discount": "gamma^(n + d), where that refit takes effect d periods later; 0 if none is "
    "left",
    "leverage": "x/(1 + x), where x is the discounted number of auctions that this window will "
    "price, over its length",
    "time_left": "The share of the run still to play",
    "win_rate": "The share of the run's periods so far that you won",
    "mean_price": "The mean of your prices paid, each over your mean value; 1 before any win",
    "mean_utility": "Your mean utility in the run, over `max_bid`",
    "lowest_price_since_refit": "The lowest price that you paid since the refit, over your mean "
    "value, and at most 1. It caps your reserve",
    "window_wins": "Your wins in this window, over its length",
    "window_win_rate": "The same wins, over its periods so far",
    "window_highest_price": "The highest price paid in this window, over your mean value",
    "window_mean_bid": "Your mean of bid over value in this window; 1 at its start",
    "last_window_win_rate": "Your win rate in the window before",
    "last_window_mean_bid": "The same for the window before",
    "estimate": "The seller's estimate of you, scaled by the largest value",
    "estimated_reserve": "The reserve that it implies in an auction, scaled likewise",
}
"""Of the entries of an observation, less any number at the end of the name. Prices are shares of
the mean value when they were paid, bids are shares of the value, and both are capped at 2."""


def observation_bounds(market: Market) -> dict[str, tuple[int, int]]:
    """The entries of an observation, in order, with their bounds."""
    entries = {f"context_{i}": (-1, 1) for i in range(market.known.dim)}
    entries |= {"value": (-1, 1), "mean_value": (-1, 1)}
    entries |= dict.fromkeys(CLOCK, (0, 1))
    entries |= PAST
    if market.information == "transparent":
        size = market.seller.estimate_size(market.known)
        entries |= {f"estimate_{i}": (-1, 1) for i in range(size)}
        entries |= {"estimated_reserve": (0, 1)}
    return entries


def observation_space(market: Market) -> spaces.Space[Any]:
    """The space of one buyer's observation."""
    low, high = np.array(list(observation_bounds(market).values()), dtype=np.float32).T
    return spaces.Box(low.copy(), high.copy(), dtype=np.float32)


def action_space(mode: str) -> spaces.Space[Any]:
    """The space of one buyer's action."""
    if mode == "discrete":
        return spaces.Discrete(len(MULTIPLIERS))
    return spaces.Box(-1.0, 1.0, (1,), dtype=np.float32)


def read_actions(actions: Any, runs: int, mode: str, owner: str = "The action") -> Floats:
    """Check what a bidder returned, and turn it into (runs,) finite numbers for `place_bids`.

    A discrete action becomes its multiplier less 1. `owner` opens the message of an error.
    """
    try:
        array = np.asarray(actions)
    except ValueError:  # ragged lists
        raise InputError(f"{owner} must be numeric, not {actions!r}.") from None
    if array.dtype.kind not in "fiu":
        raise InputError(f"{owner} must be numeric, not {actions!r}.")
    if array.size != runs or array.shape not in ((), (runs,), (runs, 1)):
        raise InputError(f"{owner} must have shape ({runs},) or ({runs}, 1), not {array.shape}.")
    flat = array.astype(np.float64).reshape(runs)
    if np.count_nonzero(np.isfinite(flat)) < runs:  # quicker than all()
        raise InputError(f"{owner} must be finite, but it is NaN or infinite.")
    if mode != "discrete":
        return flat
    if (flat % 1).any():
        raise InputError(f"{owner} must be a whole number, since the action mode is discrete.")
    return MULTIPLIERS[np.clip(flat, 0, len(MULTIPLIERS) - 1).astype(int)] - 1


class Reader:
    """Reads observations by name and writes actions, for bidders that work in any action mode."""

    def __init__(self, names: Iterable[str], mode: str, horizon: int) -> None:
        self.names = tuple(names)
        self._mode = mode
        self._epochs = horizon.bit_length()

    @classmethod
    def of(cls, market: Market) -> "Reader":
        """The reader for a market's observations and actions."""
        return cls(observation_bounds(market), market.action, market.horizon)

    def batch(self, observation: Any) -> NDArray[np.float32]:
        """Return one observation or a batch as (runs, entries). Another layout is refused."""
        batch = np.asarray(observation, dtype=np.float32)
        if batch.ndim not in (1, 2) or batch.shape[-1] != len(self.names):
            raise InputError(
                f"This bidder reads observations of {len(self.names)} entries, not of shape "
                f"{batch.shape}. Build it for the environment that it plays in."
            )
        return batch.reshape(-1, len(self.names))

    def column(self, batch: NDArray[np.float32], name: str) -> Floats:
        """(runs,): the entry of this name in each observation."""
        return batch[:, self.names.index(name)].astype(np.float64)

    def rows(self, batch: NDArray[np.float32]) -> NDArray[np.int64]:
        """(runs,): the period, counted from 0, that each observation is for.

        It is read from the epoch and the progress in it, which float32 carries exactly.
        """
        epoch = np.rint(self.column(batch, "epoch") * self._epochs)
        first_period = np.exp2(epoch - 1)  # which is also the epoch's length
        period = np.rint(first_period * (1 + self.column(batch, "epoch_progress")))
        return period.astype(np.int64) - 1

    def action(self, multipliers: Floats, observation: Any) -> NDArray[Any]:
        """The action nearest to bidding value * multiplier, batched if `observation` is."""
        if self._mode == "discrete":
            actions = np.abs(multipliers[:, None] - MULTIPLIERS).argmin(axis=1)
        else:
            if self._mode == "bid":
                multipliers = 2 * multipliers * self.column(self.batch(observation), "value")
            actions = np.minimum(np.maximum(multipliers - 1, -1), 1).astype(np.float32)[:, None]
        return actions if np.ndim(observation) == 2 else actions[0]
