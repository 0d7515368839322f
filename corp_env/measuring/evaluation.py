"""Scoring a bidder against his truthful twin, and the seller against its benchmark."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from corp_env.arrays import Floats
from corp_env.checks import integer
from corp_env.errors import MarketWarning
from corp_env.market.bidder import Bidder, is_built_in
from corp_env.market.definition import MAX_HORIZON, Market, market_of
from corp_env.measuring import intervals
from corp_env.measuring.bidder_trial import seeded_global_generators, warn_of_bidders
from corp_env.measuring.intervals import Curve, Interval
from corp_env.measuring.wrappers import apply_env_wrappers
from corp_env.simulation.draws import Draws, Seed, draw, generators
from corp_env.simulation.seller_probe import seller_fault
from corp_env.simulation.simulator import Simulator

BATCH_SIZE = 2**22
"""runs x horizon x (buyers + dim) held at a time."""
ROUNDING = 1e-6
"""Of a value: float32 actions and tabulated reserves are this exact."""
_ALL = slice(None)
_PIECES = 32  # in which a run is played when its progress is reported


@dataclass(frozen=True, repr=False)
class Evaluation:
    """One entry per run in each array. The twin bids truthfully on the same draws."""

    utility: Floats
    """Discounted by gamma^t, t from 1."""
    truthful_utility: Floats
    """The twin's utility."""
    revenue: Floats
    """Undiscounted, from all buyers."""
    truthful_revenue: Floats
    """The revenue in the twin's run."""
    regret: Floats
    """The benchmark seller's revenue from truthful buyers, less `revenue`."""
    curves: dict[str, Curve] = field(repr=False)
    """Per period: cumulative "regret", the share of "lies", the "shading" of the bid below the
    truthful one, and the "reserve" that the seller's estimate implies. Each has the arrays `mean`
    and `half_width`."""
    truthful: bool = False
    """Whether every bid was the value, up to the rounding of an action."""

    @property
    def gain(self) -> float:
        """Mean utility over mean truthful utility, less 1. NaN if the twin earns nothing."""
        return relative_gain(self.utility, self.truthful_utility)[0]

    @property
    def gain_ci(self) -> Interval:
        """The paired 95% interval of `gain`. Infinite if too few runs differ from the twin."""
        gain, interval = relative_gain(self.utility, self.truthful_utility)
        return (0.0, 0.0) if self.truthful and gain == 0 else interval

    def __repr__(self) -> str:
        low, high = self.gain_ci
        interval = "too few runs" if math.isinf(high) else f"{low:+.2%} to {high:+.2%}"
        return (
            f"<Evaluation of {len(self.utility):,} runs: gain {self.gain:+.2%} ({interval}), "
            f"utility {self.utility.mean():.4g}, regret {self.regret.mean():.4g}>"
        )


def relative_gain(utility: Floats, truthful: Floats) -> tuple[float, Interval]:
    """The gain over truthful bidding in paired runs, and its interval."""
    return intervals.ratio(utility - truthful, truthful, size=1.0)


def batches(
    market: Market, runs: int, seed: Seed, scale: int = 1, most: int = 2**14
) -> Iterator[Draws]:
    """The draws of `runs` runs, in batches of bounded memory. Run i is the same in any batch."""
    runs, stride = integer("runs", runs), max(1, scale * BATCH_SIZE // market.size)
    stride = min(stride, most)
    for first in range(0, runs, stride):
        yield draw(market, generators(seed, range(first, min(first + stride, runs))))


def active_rows(bidder: Bidder | None, market: Market) -> NDArray[np.bool_]:
    """By row: whether he may bid anything but his value. Our own bidders can say where not."""
    if is_built_in(bidder):
        return bidder.active(market.schedule)[: market.horizon]
    return np.full(market.horizon, bidder is not None)


def resume(played: Simulator, bidder: Bidder | None, active: NDArray[np.bool_]) -> Simulator:
    """Play on up to row `len(active)`, asking buyer 0 only in the rows where he is active."""
    edges = played.row + np.flatnonzero(np.diff(active[played.row :], prepend=False, append=False))
    for start, stop in edges.reshape(-1, 2).tolist():
        played.skip(start)
        played.play(bidder, stop)
    played.skip(len(active))
    return played


def play(
    bidder: Bidder | None, market: Market, draws: Draws, until: int | None = None
) -> Simulator:
    """The runs with `bidder` as buyer 0, to the end or to row `until`."""
    return resume(Simulator(market, draws), bidder, active_rows(bidder, market)[:until])


def discounted_utility(played: Simulator) -> Floats:
    """(runs,): buyer 0's, so far."""
    weights = played.market.gamma ** np.arange(1, played.row + 1)
    return (played.learner.utilities(slice(played.row)) * weights).sum(axis=1)


def periods_until(discount: float, gamma: float) -> int:
    """How many periods it takes the discount to fall that low."""
    return math.ceil(math.log(discount) / math.log(gamma)) if gamma < 1 else MAX_HORIZON


def scores(bidders: Sequence[Bidder | None], market: Market, runs: int, seed: Seed) -> Floats:
    """(bidders, runs): discounted utilities for choosing among bidders, None being truthful.

    Cheaper than `evaluate`: it fits no rival, and stops once the discount is below 1e-5.
    """
    return scores_on(bidders, market, batches(market, runs, seed))


def scores_on(bidders: Sequence[Bidder | None], market: Market, given: Iterable[Draws]) -> Floats:
    """`scores` on these batches of draws."""
    rows = min(market.horizon, periods_until(1e-5, market.gamma))
    lying = [active_rows(one, market)[:rows].any() for one in bidders]
    parts = []
    for draws in given:
        honest = None if all(lying) else discounted_utility(play(None, market, draws, rows))
        parts.append(
            [
                discounted_utility(play(one, market, draws, rows)) if asked else honest
                for one, asked in zip(bidders, lying, strict=True)
            ]
        )
    return np.hstack([np.array(part) for part in parts])


def truthful_bids(played: Simulator, rows: slice = _ALL) -> Floats:
    """(runs, rows): buyer 0's value, within the range of bids."""
    return played.draws.values[:, rows, 0].clip(0, played.market.known.max_bid)


def departures(played: Simulator, rows: slice = _ALL) -> NDArray[np.bool_]:
    """(runs, rows): where buyer 0 left his value by more than rounding."""
    honest = truthful_bids(played, rows)
    usual = truthful_bids(played).mean(axis=1, keepdims=True)
    return np.abs(honest - played.bids[:, rows, 0]) > ROUNDING * np.maximum(honest, usual)


def lies(played: Simulator) -> NDArray[np.bool_]:
    """(runs, horizon): where buyer 0's value and bid fall on different sides of his price."""
    prices = played.learner.prices
    return (truthful_bids(played) > prices) != (played.bids[..., 0] > prices)


def compare(
    bidders: Sequence[Bidder],
    market: Market,
    runs: int,
    seed: Seed,
    progress: Callable[[float], None] | None = None,
) -> list[Evaluation]:
    """`evaluate` for several bidders, who share the draws, the twin and the benchmark.

    `progress` is called with the share of the work that is done, and last with 1.
    """
    names = ("regret", "lies", "shading", "reserve")
    curves = [{name: Curve(market.horizon) for name in names} for _ in bidders]
    totals: list[list[Floats]] = [[] for _ in bidders]
    pieces, buyers = min(_PIECES, market.horizon) if progress else 1, market.known.n_buyers
    done, work = 0, integer("runs", runs) * (len(bidders) + 2) * (pieces + buyers)

    def count(more: int) -> None:
        nonlocal done
        done += more
        if progress:
            progress(done / work)

    def finished(bidder: Bidder | None, stage: Market, draws: Draws) -> Simulator:
        played, active = Simulator(stage, draws), active_rows(bidder, stage)
        for piece in range(1, pieces + 1):
            resume(played, bidder, active[: piece * market.horizon // pieces])
            count(played.runs)
        for buyer in range(buyers):  # among many buyers, fitting the others is most of the work
            played.seat(buyer)
            count(played.runs)
        return played

    for draws in batches(market, runs, seed):
        ideal = finished(None, market.benchmark, draws).revenues()
        twin = finished(None, market, draws)
        twin_utility, twin_revenue = discounted_utility(twin), twin.revenues().sum(axis=1)
        for bidder, curve, total in zip(bidders, curves, totals, strict=True):
            if active_rows(bidder, market).any():
                played = finished(bidder, market, draws)
            else:
                played = twin
                count(twin.runs * (pieces + buyers))
            left = departures(played).any(axis=1)
            played = played if left.any() else twin
            revenues = played.revenues()
            regret = (ideal - revenues).cumsum(axis=1)
            curve["regret"].add(regret)
            curve["lies"].add(lies(played).astype(np.float64))
            curve["shading"].add(truthful_bids(played) - played.bids[..., 0])
            curve["reserve"].add(np.minimum(played.learner.reserves, market.known.max_bid))
            utility, revenue = discounted_utility(played), revenues.sum(axis=1)
            each = [utility, twin_utility, revenue, twin_revenue, regret[:, -1], left]
            total.append(np.stack(each))
    results = []
    for total, curve in zip(totals, curves, strict=True):
        utility, twin_utility, revenue, twin_revenue, regret, left = np.hstack(total)
        results.append(
            Evaluation(utility, twin_utility, revenue, twin_revenue, regret, curve, not left.any())
        )
    return results


class _Sampling:
    """Asks a bidder for a draw from his policy, rather than for its mode."""

    def __init__(self, bidder: Bidder) -> None:
        self._bidder = bidder

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, **_: Any
    ) -> Any:
        return self._bidder.predict(
            observation, state=state, episode_start=episode_start, deterministic=False
        )


def warn_of_fault(market: Market) -> None:
    """Warn the caller's caller if the seller breaks a rule that every number rests on."""
    if fault := seller_fault(market):
        warnings.warn(f"{fault} These numbers cannot be trusted.", MarketWarning, stacklevel=3)


def evaluate(
    bidder: Bidder | Callable[[Any], Any],
    env: Any,
    runs: int = 1000,
    seed: Seed = 0,
    *,
    deterministic: bool = True,
    wrappers: bool = False,
) -> Evaluation:
    """Play `bidder` as buyer 0, beside a truthful twin who meets the same draws.

    The runs are played in batches of bounded memory.

    Args:
        bidder: Anything with Stable-Baselines3's `predict`, which is given a batch of observations,
            or a plain function from one observation to one action.
        env: Gives the market, and is left as it is. It may be wrapped, or a vector environment.
        runs: How many runs to play.
        seed: Fixes the runs.
        deterministic: If false, he samples his actions, from global generators that `seed` fixes.
        wrappers: Whether a bidder who is no SB3 model plays through the wrappers of `env`.
            Otherwise he gets raw observations, with a warning if those wrappers would change them.

    Returns:
        His gain with its interval, and each run's utility, revenue and regret.

    Raises:
        InputError: For a bad argument or action, a wrapper that cannot be applied, or an SB3 model
            that learned on normalised observations and would be shown raw ones.

    Warns:
        MarketWarning: If a seller of yours breaks a rule of `Seller` or `OnlineSeller`.
        UserWarning: If a bidder or rival of yours fails the trial that is described below.

    Wrappers:
        An SB3 model, also as a rival, plays through the wrappers of `model.get_env()` with frozen
        statistics. It is refused if that environment has another action mode or observation layout.
        A model without an environment plays through the wrappers of `env`. Its file does not tell
        the action modes "bid" and "multiplier" apart, so match `action` yourself.

        These wrappers can be applied: `VecNormalize`, `VecFrameStack`, `NormalizeObservation`,
        `FrameStackObservation`, any `ObservationWrapper` or `ActionWrapper` without state, and
        SuperSuit's functions of one observation or action, such as `clip_actions_v0` and
        `agent_indicator_v0`. Of a vector environment's copies, the first gives the statistics.
        Wrappers that only log or change rewards are ignored. To recognise one of yours as such, a
        copy is played for up to 4,096 random periods. Any other wrapper, and one inside a
        `SubprocVecEnv`, is refused by name.

        A model's last observation shows whether it learned on normalised ones. A bare
        `model.policy` has no such record, and a model that was loaded with an `env` and without
        `force_reset=False` may have none. These are scored with a warning that raw observations are
        assumed. Statistics of fewer than half as many observations as the model was trained on get
        a warning too.

    The trial:
        Your bidders and rivals first play a few short runs. Here copies of them do, and their
        random generators are put back afterwards. These faults are warnings here, while the
        commands and `training.audit` refuse the bidder:

        - He remembers earlier runs. To find that out, one run is played twice, with his random
          generators put back in between. A bidder who makes a generator in play is not checked.
        - One object takes several seats, which then share its memory.
        - A plain function keeps a memory.

        There is also a warning, which names the likely action mode, if over a quarter of his
        actions lie at least 0.5 outside the space.
    """
    played, market = apply_env_wrappers(bidder, env, wrappers), market_of(env)
    warn_of_fault(market)
    warn_of_bidders(played, market)
    if deterministic:
        return compare([played], market, runs, seed)[0]
    sampling: Any = _Sampling(played)
    with seeded_global_generators(seed, bidder):
        return compare([sampling], market, runs, seed)[0]
