"""Scoring a bidder against its truthful twin, and the seller against its benchmark."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from corp_env.arrays import Floats
from corp_env.checks import integer
from corp_env.errors import MarketWarning
from corp_env.market.bidder import Bidder
from corp_env.market.definition import Market, market_of
from corp_env.measuring import intervals
from corp_env.measuring.bidder_trial import warn_of_bidders
from corp_env.measuring.intervals import Curve, Interval
from corp_env.measuring.playing import (
    active_rows,
    departures,
    discounted_utility,
    lies,
    periods_until,
    play,
    resume,
    truthful_bids,
)
from corp_env.measuring.random_state import seeded_global_generators
from corp_env.measuring.wrappers import apply_env_wrappers
from corp_env.simulation.bidder_proxy import BidderProxy
from corp_env.simulation.draws import Draws, Seed, draw, generators
from corp_env.simulation.seller_probe import find_seller_fault
from corp_env.simulation.simulator import Simulator

BATCH_SIZE = 2**22
"""runs x horizon x (buyers + dim) held at a time."""
_MOST_RUNS_IN_BATCH = 2**14
"""Each run has a generator, whose memory the market's size does not count."""
_NEGLIGIBLE_DISCOUNT = 1e-5
"""Later periods cannot change which of two bidders earns more."""
_PROGRESS_PIECES = 32
"""A run is played in this many pieces when its progress is reported."""
_CURVES = ("regret", "lies", "shading", "reserve")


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
    """The benchmark seller's revenue from truthful buyers, less `revenue`. The benchmark sells
    under the market's own clearing rule and floors, so markets that differ in those have different
    benchmarks. With `residuals` it prices for a noise law that is not the true one, and regret can
    be negative even for a seller who has learned nothing."""
    curves: dict[str, Curve] = field(repr=False)
    """Per period: cumulative "regret", the share of "lies", the "shading" of the bid below the
    truthful one, and the "reserve" that the seller's estimate implies. Each has the arrays `mean`
    and `half_width`. A period in which the buyer is absent has no lie and no shading."""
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
        if self.truthful and gain == 0:
            return 0.0, 0.0
        return interval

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
    market: Market, runs: int, seed: Seed, scale: int = 1, most: int = _MOST_RUNS_IN_BATCH
) -> Iterator[Draws]:
    """Yield the draws of `runs` runs, in batches of bounded memory.

    Run i is the same however the runs are batched. A batch takes `scale` times the usual memory,
    and has at most `most` runs.
    """
    runs = integer("runs", runs)
    runs_that_fit = max(1, scale * BATCH_SIZE // market.size)
    runs_per_batch = min(runs_that_fit, most)
    for first in range(0, runs, runs_per_batch):
        stop = min(first + runs_per_batch, runs)
        yield draw(market, generators(seed, range(first, stop)))


def scores(bidders: Sequence[Bidder | None], market: Market, runs: int, seed: Seed) -> Floats:
    """(bidders, runs): discounted utilities for choosing among bidders, None being truthful.

    It is cheaper than `evaluate`: it works out no revenue, and stops once the discount is tiny.
    """
    return scores_on(bidders, market, batches(market, runs, seed))


def scores_on(bidders: Sequence[Bidder | None], market: Market, given: Iterable[Draws]) -> Floats:
    """(bidders, runs): discounted utilities as in `scores`, on the given batches of draws."""
    until = min(market.horizon, periods_until(_NEGLIGIBLE_DISCOUNT, market.gamma))
    may_lie = np.array([active_rows(bidder, market)[:until].any() for bidder in bidders], bool)
    by_batch = []
    for draws in given:
        utilities = np.empty((len(bidders), len(draws.values)))
        if not may_lie.all():  # the others share one truthful play
            utilities[~may_lie] = discounted_utility(play(None, market, draws, until))
        for index in np.flatnonzero(may_lie).tolist():
            utilities[index] = discounted_utility(play(bidders[index], market, draws, until))
        by_batch.append(utilities)
    return np.hstack(by_batch)


class _ReportingPlayer:
    """Plays whole runs for every buyer, and reports the share of a known total that is done.

    A run counts one unit of work for each piece of its horizon, and one for each buyer's seat.
    """

    def __init__(
        self, market: Market, total_runs: int, progress: Callable[[float], None] | None
    ) -> None:
        self._progress = progress
        self._pieces = min(_PROGRESS_PIECES, market.horizon) if progress else 1
        self._units_per_run = self._pieces + market.known.n_buyers
        self._total_units = total_runs * self._units_per_run
        self._units_done = 0

    def play(self, bidder: Bidder | None, market: Market, draws: Draws) -> Simulator:
        """Play `draws` to the end, with `bidder` as buyer 0."""
        played = Simulator(market, draws)
        active = active_rows(bidder, market)
        for piece in range(1, self._pieces + 1):
            until = piece * market.horizon // self._pieces
            resume(played, bidder, active[:until])
            self._report_done(played.runs)
        # Among many buyers, fitting the others is most of the work.
        for buyer in range(market.known.n_buyers):
            played.seat(buyer)
            self._report_done(played.runs)
        return played

    def count_as_played(self, runs: int) -> None:
        """Report runs as done that turned out not to need playing."""
        self._report_done(runs * self._units_per_run)

    def _report_done(self, units: int) -> None:
        """Add these units to the work that is done, and report its share."""
        self._units_done += units
        if self._progress:
            self._progress(self._units_done / self._total_units)


class _TruthfulBatch(NamedTuple):
    """What every bidder is measured against in one batch of runs."""

    twin: Simulator
    """The play in which buyer 0 is truthful."""
    utility: Floats
    """(runs,): the twin's."""
    revenue: Floats
    """(runs,): in the twin's play."""
    benchmark_revenues: Floats
    """(runs, horizon): of the benchmark seller, from truthful buyers."""


class _Tally:
    """Gathers one bidder's `Evaluation`, a batch of runs at a time."""

    def __init__(self, horizon: int) -> None:
        self._curves = {name: Curve(horizon) for name in _CURVES}
        self._utility: list[Floats] = []
        self._truthful_utility: list[Floats] = []
        self._revenue: list[Floats] = []
        self._truthful_revenue: list[Floats] = []
        self._regret: list[Floats] = []
        self._always_truthful = True

    def add(self, played: Simulator, truthful: _TruthfulBatch) -> None:
        """Take in the bidder's play of one batch."""
        if departures(played).any():
            self._always_truthful = False
        else:
            played = truthful.twin  # so that the rounding of actions does not show as a gain
        revenues = played.revenues()
        regret = (truthful.benchmark_revenues - revenues).cumsum(axis=1)

        self._curves["regret"].add(regret)
        self._curves["lies"].add(lies(played).astype(np.float64))
        self._curves["shading"].add(truthful_bids(played) - played.bids[..., 0])
        max_bid = played.market.known.max_bid
        self._curves["reserve"].add(np.minimum(played.learner.reserves, max_bid))

        self._utility.append(discounted_utility(played))
        self._truthful_utility.append(truthful.utility)
        self._revenue.append(revenues.sum(axis=1))
        self._truthful_revenue.append(truthful.revenue)
        self._regret.append(regret[:, -1].copy())  # a view would keep the whole batch in memory

    def evaluation(self) -> Evaluation:
        """The result of all batches so far."""
        return Evaluation(
            utility=np.concatenate(self._utility),
            truthful_utility=np.concatenate(self._truthful_utility),
            revenue=np.concatenate(self._revenue),
            truthful_revenue=np.concatenate(self._truthful_revenue),
            regret=np.concatenate(self._regret),
            curves=self._curves,
            truthful=self._always_truthful,
        )


def compare(
    bidders: Sequence[Bidder],
    market: Market,
    runs: int,
    seed: Seed,
    progress: Callable[[float], None] | None = None,
) -> list[Evaluation]:
    """Evaluate several bidders, which share the draws, the twin and the benchmark.

    Unlike `evaluate`, it takes bidders that are ready for `market`, and gives them no trial.
    `progress` is called with the share of the work that is done, and last with 1.
    """
    plays_per_run = len(bidders) + 2  # with those of the twin and the benchmark
    player = _ReportingPlayer(market, integer("runs", runs) * plays_per_run, progress)
    tallies = [_Tally(market.horizon) for _ in bidders]
    for draws in batches(market, runs, seed):
        benchmark_revenues = player.play(None, market.benchmark, draws).revenues()
        twin = player.play(None, market, draws)
        truthful = _TruthfulBatch(
            twin=twin,
            utility=discounted_utility(twin),
            revenue=twin.revenues().sum(axis=1),
            benchmark_revenues=benchmark_revenues,
        )
        for bidder, tally in zip(bidders, tallies, strict=True):
            if active_rows(bidder, market).any():
                tally.add(player.play(bidder, market, draws), truthful)
            else:
                player.count_as_played(twin.runs)
                tally.add(twin, truthful)
    return [tally.evaluation() for tally in tallies]


class _SamplingBidder(BidderProxy):
    """Always asks a bidder for a draw from its policy, and not for the likeliest action."""

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        return self.bidder.predict(
            observation, state=state, episode_start=episode_start, deterministic=False
        )


def warn_of_fault(market: Market) -> None:
    """Warn if the seller breaks a rule that every number rests on.

    Call it from a public function: the warning points at the line that called that.
    """
    fault = find_seller_fault(market)
    if fault is not None:
        message = f"{fault.sentence()} These numbers cannot be trusted."
        warnings.warn(message, MarketWarning, stacklevel=3)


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
        deterministic: If false, it samples its actions, from global generators that `seed` fixes.
        wrappers: Whether a bidder that is no SB3 model plays through the wrappers of `env`.
            Otherwise it gets raw observations, with a warning if those wrappers would change them.

    Returns:
        The gain with its interval, and each run's utility, revenue and regret.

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

        - It remembers earlier runs. To find that out, one run is played twice, with its random
          generators put back in between. A bidder that makes a generator in play is not checked.
        - One object takes several seats, which then share its memory.
        - A plain function keeps a memory.

        There is also a warning, which names the likely action mode, if over a quarter of its
        actions lie at least 0.5 outside the space.
    """
    ready = apply_env_wrappers(bidder, env, wrappers)
    market = market_of(env)
    warn_of_fault(market)
    warn_of_bidders(ready, market)
    if deterministic:
        return compare([ready], market, runs, seed)[0]
    with seeded_global_generators(seed, bidder):
        return compare([_SamplingBidder(ready)], market, runs, seed)[0]
