"""Testing the paper's incentive bounds on any bidder, epoch by epoch.

The bounds bind only a buyer who maximises utility. So when a bidder exceeds one, the runs are
replayed with that epoch made truthful, and the bound counts as violated only if lying paid.
A report holds many checks, so "violated" asks each for far more certainty than 95%.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from corp_env.arrays import Floats
from corp_env.checks import number
from corp_env.market.bidder import Bidder
from corp_env.market.definition import Market, market_of
from corp_env.measuring.advantage import Advantage, measure_advantage
from corp_env.measuring.bidder_trial import warn_of_bidders
from corp_env.measuring.epoch_quantities import Epoch, Quantities, concatenate_quantities
from corp_env.measuring.evaluation import batches, warn_of_fault
from corp_env.measuring.intervals import (
    TAIL,
    Interval,
    mean_interval,
    share_interval,
    student_margin,
)
from corp_env.measuring.paper_bounds import Limit, limits, require_papers_auction
from corp_env.measuring.playing import ROUNDING, lies, play
from corp_env.measuring.wrappers import apply_env_wrappers
from corp_env.sellers.interface import epoch_lengths
from corp_env.simulation.draws import Seed
from corp_env.simulation.simulator import Simulator

HOLDS = "holds"
VACUOUS = "vacuous"
SUBOPTIMAL = "suboptimal"
VIOLATED = "violated"
RISK = 1e-3
"""The chance of any false "violated" in a whole report."""
COUNTS = ("large_deviations", "lies")
"""The checks on a number of periods."""
ANY_BUYER = ("shading_cost", "reserve_error")
"""The checks whose bounds bind any buyer, and not only one who maximises utility."""

_CHECKS_PER_EPOCH = 7
"""The risk is shared among all checks of all epochs."""
_BATCH_SCALE = 4
"""Times the usual memory. Each batch is gone through once per epoch, so few batches are faster."""
_LARGE_MARKET = 2**17
"""A market of this size leaves so few runs in a batch that they are worth twice the memory."""
_MARTINGALE_RATES = np.geomspace(1e-3, 1e6, 32)
"""Per largest bid. The best rate depends on the depth of the shading, which may be anything."""


@dataclass(frozen=True)
class Check:
    """One quantity in one epoch, beside its bound."""

    mean: float
    """Over the runs."""
    interval: Interval
    """Of the mean, at 95%."""
    bound: float
    """The paper's."""
    verdict: str
    """One of four words.

    - "holds": not exceeded beyond chance.
    - "vacuous": it cannot be exceeded, or nothing is at stake.
    - "suboptimal": exceeded by a bidder whose lies in the epoch were not shown to pay, or not
      beyond doubt.
    - "violated": surely exceeded although they surely paid, or where the bound binds any buyer.
    """
    exceeding: Interval | None = None
    """For a bound on single runs: the interval of the chance that a run exceeds it."""
    allowed: float | None = None
    """The chance that the paper's proof allows."""


@dataclass(frozen=True)
class EpochChecks:
    """The checks of one epoch, by quantity."""

    epoch: int
    length: int
    periods: int
    """How many count: those in which the buyer's bid can move a later reserve."""
    checks: dict[str, Check]
    advantage: float | None = None
    """Mean utility over that of the replay in which this epoch is truthful, each run discounted
    from its first untruthful bid in the epoch. None if no replay was needed."""
    advantage_ci: Interval | None = None
    at_refit: float | None = None
    """The advantage with all runs discounted to the epoch's refit, which compares bidders."""
    at_refit_ci: Interval | None = None
    paid: bool = False
    """Whether the advantage is above zero at 95%. If not, "holds" says nothing of the paper."""

    @property
    def bites(self) -> bool:
        """Whether the bounds on lies and on large deviations could both be exceeded here."""
        return all(self.checks[name].verdict != VACUOUS for name in COUNTS)


def _verdict(vacuous: bool, exceeded: Callable[[float], bool], tail: float) -> str:
    """The verdict on a bound for a utility maximiser, before any replay.

    `exceeded(t)` says whether the bound was exceeded, with a chance of t of being wrong.
    """
    if vacuous:
        return VACUOUS
    if exceeded(tail):
        return VIOLATED
    if exceeded(TAIL):
        return SUBOPTIMAL
    return HOLDS


def _summarise_check(samples: Floats, bound: float, verdict: str) -> Check:
    """The `Check` with this bound and verdict, for a quantity with one sample for each run."""
    samples = samples.astype(np.float64)
    return Check(float(samples.mean()), mean_interval(samples), bound, verdict)


def _check_single_runs(samples: Floats, limit: Limit, periods: int, tail: float) -> Check:
    """Check that no larger share of the runs exceeds a limit than it allows.

    `samples` has each run's total over the epoch's `periods` that the seller reads. `tail` is the
    chance of a false "violated".
    """
    runs = len(samples)
    exceeding = int((samples > limit.bound).sum())

    def too_many_exceed(tail: float) -> bool:
        return share_interval(exceeding, runs, tail)[0] > limit.allowed

    vacuous = limit.bound >= periods * limit.per_period or limit.allowed >= 1
    check = _summarise_check(samples, limit.bound, _verdict(vacuous, too_many_exceed, tail))
    return replace(check, exceeding=share_interval(exceeding, runs), allowed=limit.allowed)


def _check_utility_given_up(epoch: Epoch, given_up: Floats, tail: float) -> Check:
    """Check that the buyer gave up no more in the epoch than all later periods could repay."""
    vacuous = epoch.most_to_gain >= epoch.max_bid * epoch.discounts.sum()
    exceeded = partial(_mean_is_above, given_up, epoch.most_to_gain)
    return _summarise_check(given_up, epoch.most_to_gain, _verdict(vacuous, exceeded, tail))


def _mean_is_above(samples: Floats, bound: float, tail: float) -> bool:
    """Whether the true mean of these samples, all >= 0, passes `bound` but for a risk `tail`.

    One early lie can outweigh all other runs, and leave Student's interval too wide to tell.
    Markov's inequality still gives a lower limit.
    """
    by_student = samples.mean() - student_margin(samples, tail)
    by_markov = tail * samples.mean()
    return bool(max(by_student, by_markov) > bound)


def _check_shading_cost(epoch: Epoch, measured: Quantities, tail: float) -> Check:
    """Check that shading cost the buyer at least what the posted prices are expected to take."""
    expected_loss = measured["expected_offer_loss"]
    if not expected_loss.any():
        verdict = VACUOUS
    elif _shading_was_too_cheap(measured, epoch.max_bid, tail):
        verdict = VIOLATED
    else:
        verdict = HOLDS
    return _summarise_check(measured["shading_cost"], float(expected_loss.mean()), verdict)


def _shading_was_too_cheap(measured: Quantities, max_bid: float, tail: float) -> bool:
    """Whether shading cost less than its least expectation by more than chance allows.

    Under SCORP the two are equal, so the test must be exact at its edge. A cost X >= 0 of
    conditional mean m has E exp(r (m - X)) <= exp(r^2 E X^2 / 2), whatever the bidder does, and
    Ville's inequality bounds the product over all periods. `tail` is shared among the rates r.
    """
    shortfall = (measured["expected_offer_loss"] - measured["shading_cost"]).sum()
    second_moment = measured["offer_loss_second_moment"].sum()
    rates = _MARTINGALE_RATES / max_bid
    log_martingales = rates * shortfall - rates**2 * second_moment / 2
    return bool(log_martingales.max() > math.log(len(rates) / tail))


def _check_reserve_error(epoch: Epoch, measured: Quantities) -> Check:
    """Check that no reserve errs by more than the estimated mean value behind it does."""
    if "reserve_error" not in measured:
        not_measured = np.full(len(measured["lies"]), math.nan)
        return _summarise_check(not_measured, math.nan, VACUOUS)
    exceeded = measured["largest_excess_error"].max() > ROUNDING * epoch.max_bid
    bound = float(measured["mean_value_error"].mean())
    return _summarise_check(measured["reserve_error"], bound, VIOLATED if exceeded else HOLDS)


def _check_epoch(epoch: Epoch, measured: Quantities, delta: float, tail: float) -> EpochChecks:
    """All checks of an epoch, before any replay. "violated" is still provisional in them."""
    periods = len(epoch.counted_rows)
    checks = {}
    for name, limit in limits(epoch.market, epoch.gamma, epoch.length, delta).items():
        checks[name] = _check_single_runs(measured[name], limit, periods, tail)
    checks["utility_given_up"] = _check_utility_given_up(epoch, measured["utility_given_up"], tail)
    checks["shading_cost"] = _check_shading_cost(epoch, measured, tail)
    checks["reserve_error"] = _check_reserve_error(epoch, measured)
    return EpochChecks(epoch.length.bit_length(), epoch.length, periods, checks)


def _exceeded_bounds(result: EpochChecks) -> list[str]:
    """The names of the bounds for a utility maximiser that the bidder exceeded."""
    return [
        name
        for name, check in result.checks.items()
        if check.verdict in (VIOLATED, SUBOPTIMAL) and name not in ANY_BUYER
    ]


def _with_advantage(
    result: EpochChecks, epoch: Epoch, advantage: Advantage, tail: float
) -> EpochChecks:
    """The final checks of an epoch: a bound stays violated only if the lies surely paid."""
    gamma = epoch.market.gamma
    checks = dict(result.checks)
    if not advantage.paid(gamma, tail):
        for name in _exceeded_bounds(result):
            checks[name] = replace(checks[name], verdict=SUBOPTIMAL)
    at_refit = advantage.discounted_to(max(epoch.refit_row - epoch.rows.start, 0), gamma)
    with np.errstate(over="ignore", invalid="ignore"):
        return replace(
            result,
            checks=checks,
            advantage=float(advantage.earned.mean()),
            advantage_ci=advantage.interval(),
            at_refit=float(at_refit.earned.mean()),
            at_refit_ci=at_refit.interval(),
            paid=advantage.paid(gamma, TAIL),
        )


class _Experiment:
    """A bidder's runs in a market. They are played anew for each pass, to bound the memory."""

    def __init__(self, bidder: Bidder, market: Market, runs: int, seed: Seed) -> None:
        self._bidder = bidder
        self._market = market
        self._runs = runs
        self._seed = seed

    def _played_batches(self) -> Iterator[Simulator]:
        """Play all the runs again, and yield each batch when it is finished."""
        market = self._market
        scale = 2 * _BATCH_SCALE if market.size >= _LARGE_MARKET else _BATCH_SCALE
        for draws in batches(market, self._runs, self._seed, scale):
            yield play(self._bidder, market, draws)

    def measure(
        self, epochs: list[Epoch], replayed: list[Epoch]
    ) -> tuple[dict[Epoch, Quantities], dict[Epoch, Advantage]]:
        """In one pass, measure the quantities in `epochs` and the advantage in those `replayed`."""
        quantities: dict[Epoch, list[Quantities]] = {epoch: [] for epoch in epochs}
        advantages: dict[Epoch, list[Advantage]] = {epoch: [] for epoch in replayed}
        for played in self._played_batches():
            if epochs:
                benchmark_reserves = self._benchmark_reserves(played)
                lied = lies(played)
                for epoch in epochs:
                    quantities[epoch].append(epoch.measure(played, benchmark_reserves, lied))
            for epoch in replayed:
                advantages[epoch].append(measure_advantage(played, self._bidder, epoch.rows))
        return (
            {epoch: concatenate_quantities(parts) for epoch, parts in quantities.items()},
            {epoch: Advantage.concatenate(parts) for epoch, parts in advantages.items()},
        )

    def _benchmark_reserves(self, played: Simulator) -> Floats:
        """(runs, horizon): what the benchmark seller asks of buyer 0 on the same draws."""
        return play(None, self._market.benchmark, played.draws).learner.reserves


def check_bounds(
    bidder: Bidder,
    env: Any,
    runs: int = 1000,
    seed: Seed = 0,
    *,
    gamma: float | None = None,
    delta: float = 1.0,
    replay_all: bool = False,
    risk: float = RISK,
    wrappers: bool = False,
) -> list[EpochChecks]:
    """Check each of the paper's incentive bounds in every epoch, with `bidder` as buyer 0.

    Args:
        bidder: As in `evaluate`.
        env: Gives the market, and is left as it is.
        runs: How many runs to play.
        seed: Fixes the runs.
        gamma: The discount that the bounds assume, by default the buyer's own. The replay keeps
            his own, so a patient best response violates the bounds for an impatient buyer.
        delta: In (0, 1]. A smaller one makes the bound on lies larger and less likely to fail.
        replay_all: Whether to measure each epoch's advantage even where no verdict needs it.
        risk: The chance of any false "violated" in the result, at most 0.025.
        wrappers: As in `evaluate`.

    Returns:
        One entry for each epoch, in order.

    Raises:
        InputError: For a bad argument, a bidder that `evaluate` refuses, or a market that is not
            the paper's auction: one with eager or censored clearing, residuals or floors.

    The tests:
        A bound on single runs uses the exact interval for the share of runs above it. The cost of
        shading is an equality under SCORP, so it uses a martingale bound, which is valid at that
        edge. The tests of a mean rest on Student's law, and are approximate.

        In the replay that measures an advantage, a posted price counts at its expectation. A small
        overbid loses only in offers too rare to be sampled, and the proof rests on that loss.
        `paid` needs the intervals of both `advantage` and `at_refit` above zero. They allow for a
        few unseen lies of the usual depth.
    """
    market = market_of(env)
    require_papers_auction(market)
    bidder = apply_env_wrappers(bidder, env, wrappers)
    warn_of_fault(market)
    warn_of_bidders(bidder, market)
    gamma = market.gamma if gamma is None else number("gamma", gamma, 0, 1)
    delta = number("delta", delta, 0, 1)
    epochs = [Epoch(market, length, gamma) for length in epoch_lengths(market.horizon)]
    tail = number("risk", risk, 0, TAIL) / (_CHECKS_PER_EPOCH * len(epochs))

    experiment = _Experiment(bidder, market, runs, seed)
    quantities, advantages = experiment.measure(epochs, replayed=epochs if replay_all else [])
    results = {epoch: _check_epoch(epoch, quantities[epoch], delta, tail) for epoch in epochs}
    if not replay_all:
        undecided = [
            epoch for epoch, result in results.items() if result.bites or _exceeded_bounds(result)
        ]
        if undecided:
            _, advantages = experiment.measure([], replayed=undecided)
    for epoch, advantage in advantages.items():
        results[epoch] = _with_advantage(results[epoch], epoch, advantage, tail)
    return list(results.values())
