"""The exact best response to SCORP with one buyer and one constant feature.

The next estimate then depends only on how many offers the buyer accepts in a phase, and phases do
not affect each other. Backward induction on (period, accepted) gives the shadow price of accepting,
and the best bid is the value less that price. Each phase is discounted from its own periods, so
nothing underflows however late it comes.
"""

from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.integrate import simpson

from baselines.rules import Baseline, Batch, Mask
from corp_env.arrays import Floats
from corp_env.errors import InputError
from corp_env.market.definition import Market
from corp_env.sellers.paper import SCORP
from corp_env.sellers.schedule import Schedule, Window

_MEANS = 33  # where preferences are drawn, the shadow prices are interpolated between this many
_NEGLIGIBLE = 1e-13
_MAX_STATES = 2**28


def _means(market: Market) -> tuple[float, Floats]:
    """The constant feature, and the mean indices that a run can have."""
    feature = float(market.contexts[0, 0]) if isinstance(market.contexts, np.ndarray) else 1.0
    if market.preferences is not None:
        return feature, feature * market.preferences[0]
    drawn = market.preference_shrink * (market.known.noise.bound + np.linspace(0.6, 1, _MEANS))
    return feature, np.sort(feature * drawn)


def obstacle(market: Market) -> str | None:
    """Why this market has no exact best response, or None if it has one."""
    known, contexts = market.known, market.contexts
    if type(market.seller) is not SCORP:
        return "the seller is not scorp"
    if known.n_buyers != 1:
        return f"there are {known.n_buyers} buyers"
    if known.dim != 1:
        return f"there are {known.dim} features"
    if callable(contexts) or (contexts is not None and (np.ptp(contexts) or not contexts.any())):
        return "the feature is not a non-zero constant"
    if known.valuation.money(_means(market)[1][-1] + known.noise.high) > known.cap:
        return "max_bid cuts some values down"
    if market.noise_varies or market.drift:
        return f"the {'preferences drift' if market.drift else 'noise varies over time'}"
    if market.action == "discrete":
        return "discrete actions cannot place the best bid"
    if market.action == "multiplier" and market.allows_negative_values():
        return "a multiple of a negative value cannot place the best bid (action 'bid' can)"
    states = sum((window.stop - window.start) ** 2 // 2 for window in market.schedule.windows)
    if states * len(_means(market)[1]) > _MAX_STATES:
        return f"the horizon needs more than {_MAX_STATES:,} states"
    return None


class Optimal(Baseline, built_in=True):
    """The exact best response, by backward induction.

    It needs SCORP, one buyer, one constant feature, noise that does not vary and continuous
    actions. `value` is its expected discounted utility, and `truthful_value` a truthful buyer's.
    Where preferences are drawn at each reset, it interpolates between 33 solutions.
    """

    memoryless = True

    def __init__(self, market: Market) -> None:
        if reason := obstacle(market):
            raise InputError(
                "The bidder 'optimal' needs scorp, one buyer and one constant feature, "
                f"but {reason}. The bidder 'shadow' works in any market."
            )
        super().__init__(market)
        self._market, (self._feature, self._means) = market, _means(market)
        self._integrals = [market.known.noise.shape.cdf.antiderivative(n) for n in (1, 2)]
        self._top = market.known.max_bid / market.known.valuation.unit
        self._shadows: dict[int, Floats] = {}
        """By row, where not negligible: (means, accepted so far), as shares of the largest bid."""
        schedule, gamma = market.schedule, market.gamma
        offers = (gamma ** (1 + np.flatnonzero(schedule.in_phase))).sum()
        values = np.tile(offers * self._offer(self._means), (2, 1))
        for window in schedule.windows:
            values += gamma ** (window.start + 1) * self._solve(window)
        means = simpson(values, dx=1 / (_MEANS - 1)) if len(self._means) > 1 else values[:, 0]
        self.value, self.truthful_value = (
            float(mean) * market.known.valuation.unit for mean in means
        )

    def _excess(self, mean: Floats, power: int) -> Floats:
        """E[max(mean + noise, 0)^power] / power!, from the integrals of the noise's cdf."""
        noise, (first, second) = self._market.known.noise, self._integrals
        top, z = noise.shape.high, -mean / noise.bound
        inside = np.clip(z, noise.shape.low, top)
        gap, below = np.maximum(top - z, 0), first(top)
        if power == 1:
            return noise.bound * (gap - below + first(inside))
        return noise.bound**2 * (gap * (gap / 2 - below) + second(top) - second(inside))

    def _offer(self, mean: Floats) -> Floats:
        """Expected surplus from a price uniform on [0, B], for a buyer who bids mean + noise."""
        top = self._top
        return (self._excess(mean, 2) - self._excess(mean - top, 2)) / top

    def _reserves(self, length: int) -> Floats:
        """(length + 1,): the seller's own reserve after each number of accepted offers."""
        known, seller, reserves = self._market.known, self._market.seller, []
        for accepted in np.array_split(np.arange(length + 1), length // 256 + 1):
            won = np.arange(length) < accepted[:, None]
            contexts = np.full((*won.shape, 1), self._feature)
            phase: Any = SimpleNamespace(contexts=contexts, won=won)  # all that SCORP reads
            reserves.append(seller.reserves(known, contexts[:, :1], seller.fit(known, phase))[:, 0])
        return known.index(np.concatenate(reserves))

    def _solve(self, window: Window) -> Floats:
        """(2, means): what the auctions priced by this window are worth at its first period, net
        of the offers given up: to the best response, and to a truthful buyer."""
        gamma, top, means = self._market.gamma, self._top, self._means[:, None]
        reserves = self._reserves(window.stop - window.start)
        # A bid of 0 meets a reserve of 0, so there a negative value cannot be declined.
        surplus = np.where(reserves > 0, self._excess(means - reserves, 1), means)
        best = honest = self._market.schedule.auctions_priced(window) * surplus
        accepts = (self._excess(means, 1) - self._excess(means - top, 1)) / top
        for row in reversed(range(window.start, window.stop)):
            shadow = -gamma * np.diff(best)
            if np.abs(shadow).max() > _NEGLIGIBLE * top:
                self._shadows[row] = shadow / top
                best = gamma * best[:, :-1] + self._offer(means - shadow) - self._offer(means)
            else:
                best = gamma * best[:, :-1] - accepts * shadow
            honest = gamma * (honest[:, :-1] + accepts * np.diff(honest))
        return np.stack([best[:, 0], honest[:, 0]])

    def active(self, schedule: Schedule) -> Mask:
        return np.isin(np.arange(schedule.horizon + 1), list(self._shadows))

    def multipliers(self, batch: Batch) -> Floats:
        market, rows, shadow = self._market, self.reader.rows(batch), np.zeros(len(batch))
        mean = self.reader.column(batch, "mean_value") * self._top
        place = np.interp(mean, self._means, np.arange(len(self._means)))
        lower, upper = np.floor(place).astype(int), np.ceil(place).astype(int)
        for row in filter(self._shadows.__contains__, set(rows.tolist())):
            here, table = rows == row, self._shadows[row]
            wins = self.reader.column(batch, "window_wins")[here] * market.schedule.progress[row, 1]
            accepted = np.minimum(np.rint(wins).astype(int), table.shape[1] - 1)
            low, high = table[lower[here], accepted], table[upper[here], accepted]
            shadow[here] = low + (high - low) * (place - lower)[here]
        return self.less(batch, shadow)
