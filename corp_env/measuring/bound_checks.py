"""Testing the paper's incentive bounds on any bidder, epoch by epoch.

The bounds bind only a buyer who maximises utility. So when a bidder exceeds one, the runs are
replayed with that epoch made truthful, and the bound counts as violated only if lying paid.
A report holds many checks, so "violated" asks each for far more certainty than 95%.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from corp_env.arrays import Floats
from corp_env.checks import number
from corp_env.market.bidder import Bidder
from corp_env.market.definition import Market, market_of
from corp_env.measuring import advantage
from corp_env.measuring.advantage import Advantage
from corp_env.measuring.bidder_trial import warn_of_bidders
from corp_env.measuring.evaluation import (
    ROUNDING,
    batches,
    lies,
    periods_until,
    play,
    truthful_bids,
    warn_of_fault,
)
from corp_env.measuring.intervals import Interval, mean_interval, share_interval
from corp_env.measuring.paper_bounds import limits
from corp_env.measuring.wrappers import apply_env_wrappers
from corp_env.sellers.interface import epoch_lengths
from corp_env.sellers.paper import CORP, SCORP
from corp_env.simulation.draws import Seed
from corp_env.simulation.simulator import Simulator

HOLDS, VACUOUS, SUBOPTIMAL, VIOLATED = "holds", "vacuous", "suboptimal", "violated"
RISK = 1e-3
"""The chance of any false "violated" in a whole report."""
_QUANTITIES = 7
COUNTS = ("large_deviations", "lies")
ANY_BUYER = ("shading_cost", "reserve_error")
_LONG = 2**17  # a market of this size leaves so few runs in a batch that they are worth more memory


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


class _Epoch:
    """Measures and judges one epoch."""

    def __init__(self, market: Market, length: int, gamma: float, delta: float) -> None:
        self.market, self.length, self.gamma = market, length, gamma
        self.rows = range(length - 1, min(2 * length - 1, market.horizon))
        self.span = slice(self.rows.start, self.rows.stop)
        schedule = market.schedule
        # Where buyers take turns, a buyer knows that his bid is ignored in another's turn.
        own = schedule.watched[self.span] & (schedule.turn[self.span] <= 0)
        self.counted = self.rows.start + np.flatnonzero(own)
        self.limits = limits(market, gamma, length, delta)
        self.unit = market.known.valuation.unit
        self.top = market.known.max_bid / self.unit
        # Discount from the epoch's start, or from as early as the arithmetic can carry.
        self.refit = refit = (
            int(self.counted[-1] + schedule.to_effect[self.counted[-1]]) if own.any() else 0
        )
        anchor = max(self.rows.start, refit - periods_until(1e-100, gamma))
        self.weights = gamma ** np.maximum(self.counted - anchor, 0)
        self.stake = (
            self.top * gamma ** max(refit - anchor, 0) / (1 - gamma) if gamma < 1 else math.inf
        )

    def measure(
        self, played: Simulator, ideal: Floats, lied: NDArray[np.bool_]
    ) -> dict[str, Floats]:
        """Each quantity per run. `ideal` holds the benchmark's reserves."""
        seat, known, span = played.learner, self.market.known, self.span
        honest, prices, won = truthful_bids(played, span), seat.prices[:, span], seat.won[:, span]
        shading = (honest - played.bids[:, span, 0]) / self.unit
        surplus = np.where(honest > prices, played.draws.values[:, span, 0] - prices, 0)
        given_up = (
            np.where(shading == 0, 0, np.maximum(surplus - seat.utilities(span), 0)) / self.unit
        )
        own = self.counted - span.start
        under, over = (np.maximum(side * shading, 0) for side in (1, -1))
        lost_under, won_over = (under * ~won)[:, own], (over * won)[:, own]
        chance = self.market.schedule.offer_chance(0)[span]
        measured = {
            "large_deviations": (np.maximum(lost_under, won_over) >= 1 / self.length).sum(axis=1),
            # The bound needs a density, and values that max_bid cuts down have none.
            "lies": (lied[:, span] & (honest < known.cap))[:, own].sum(axis=1),
            "shading_when_losing": lost_under.sum(axis=1),
            "overbidding_when_winning": won_over.sum(axis=1),
            "utility_given_up": (given_up[:, own] * self.weights).sum(axis=1),
            "shading_cost": (given_up * (under > 0) * (chance > 0)).sum(axis=1),
            "least_cost": (chance * under**2).sum(axis=1) / (2 * self.top),
            "least_square": (chance * under**3).sum(axis=1) / (3 * self.top),
        }
        auctions = self.market.schedule.rate[span] < 1
        if type(self.market.seller) in (CORP, SCORP) and known.valuation.linear and auctions.any():
            truth = played.draws.preferences_in(span)[:, :, 0]
            errors = seat.estimates_by_row(slice(None), self.rows) - truth
            allowed = np.abs((played.draws.contexts[:, span] * errors).sum(axis=2))[:, auctions]
            error = np.abs(seat.reserves[:, span] - ideal[:, span])[:, auctions] / self.unit
            measured["reserve_error"], measured["mean_error"] = error.mean(1), allowed.mean(1)
            measured["excess"] = (error - allowed).max(axis=1)
        return measured

    def judge(self, measured: dict[str, Floats], tail: float) -> EpochChecks:
        """The checks, before any replay. A bound that is exceeded with all but `tail` certainty is
        provisionally violated."""
        checks, runs = {}, len(measured["lies"])

        def add(
            name: str, bound: float, vacuous: bool, exceeded: Callable[[float], bool], **more: Any
        ) -> None:
            samples = measured.get(name, np.full(runs, math.nan)).astype(np.float64)
            doubtful = name not in ANY_BUYER and exceeded(0.025)
            verdict = VIOLATED if exceeded(tail) else SUBOPTIMAL if doubtful else HOLDS
            summary = float(samples.mean()), mean_interval(samples)
            checks[name] = Check(*summary, bound, VACUOUS if vacuous else verdict, **more)

        for name, limit in self.limits.items():
            count = int((measured[name] > limit.bound).sum())
            add(
                name,
                limit.bound,
                limit.bound >= len(self.counted) * limit.per_period or limit.allowed >= 1,
                functools.partial(_too_many, count, runs, limit.allowed),
                exceeding=share_interval(count, runs),
                allowed=limit.allowed,
            )
        vacuous = self.stake >= self.top * self.weights.sum()
        lost = functools.partial(_mean_above, measured["utility_given_up"], self.stake)
        add("utility_given_up", self.stake, vacuous, lost)
        least = measured["least_cost"]
        cheap = functools.partial(_cost_below, measured, self.top)
        add("shading_cost", float(least.mean()), not least.any(), cheap)
        if "excess" in measured:
            off = bool(measured["excess"].max() > ROUNDING * self.top)
            add("reserve_error", float(measured["mean_error"].mean()), False, lambda _: off)
        else:
            add("reserve_error", math.nan, True, lambda _: False)
        return EpochChecks(self.length.bit_length(), self.length, len(self.counted), checks)

    def weigh(self, result: EpochChecks, lying: Advantage, tail: float) -> EpochChecks:
        """The final checks, given what the epoch's lies earned."""
        gamma, checks = self.market.gamma, result.checks
        if not lying.paid(gamma, tail):
            checks = checks | {n: replace(checks[n], verdict=SUBOPTIMAL) for n in _exceeded(result)}
        at_refit = lying.discounted_to(max(self.refit - self.rows.start, 0), gamma)
        with np.errstate(over="ignore", invalid="ignore"):
            return replace(
                result,
                checks=checks,
                advantage=float(lying.earned.mean()),
                advantage_ci=lying.interval(),
                at_refit=float(at_refit.earned.mean()),
                at_refit_ci=at_refit.interval(),
                paid=lying.paid(gamma, 0.025),
            )


def _too_many(count: int, runs: int, allowed: float, tail: float) -> bool:
    return share_interval(count, runs, tail)[0] > allowed


def _mean_above(samples: Floats, bound: float, tail: float) -> bool:
    """One early lie can outweigh all other runs. Markov's inequality still bounds the mean."""
    deviation = samples.std(ddof=1) if len(samples) > 1 else math.inf
    student = special.stdtrit(max(len(samples) - 1, 1), 1 - tail) * deviation / len(samples) ** 0.5
    return bool(max(samples.mean() - student, tail * samples.mean()) > bound)


def _cost_below(measured: dict[str, Floats], top: float, tail: float) -> bool:
    """Whether shading cost less than its least expectation by more than chance allows.

    Under SCORP the two are equal, so the test must be exact at its edge. A cost X >= 0 of
    conditional mean m has E exp(r (m - X)) <= exp(r^2 E X^2 / 2), whatever the bidder does, and
    Ville's inequality bounds the product over all periods. `tail` is shared among the rates r.
    """
    short, square = (
        (measured["least_cost"] - measured["shading_cost"]).sum(),
        measured["least_square"].sum(),
    )
    rates = np.geomspace(1e-3, 1e6, 32) / top
    return bool((rates * short - rates**2 * square / 2).max() > math.log(len(rates) / tail))


def _exceeded(result: EpochChecks) -> list[str]:
    """The bounds for a utility maximiser that the bidder passed."""
    found = (VIOLATED, SUBOPTIMAL)
    return [k for k, c in result.checks.items() if c.verdict in found and k not in ANY_BUYER]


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
        InputError: For a bad argument, or a bidder whom `evaluate` refuses.

    The tests:
        A bound on single runs uses the exact interval for the share of runs above it. The cost of
        shading is an equality under SCORP, so it uses a martingale bound, which is valid at that
        edge. The tests of a mean rest on Student's law, and are approximate.

        In the replay that measures an advantage, a posted price counts at its expectation. A small
        overbid loses only in offers too rare to be sampled, and the proof rests on that loss.
        `paid` needs the intervals of both `advantage` and `at_refit` above zero. They allow for a
        few unseen lies of the usual depth.
    """
    bidder, market = apply_env_wrappers(bidder, env, wrappers), market_of(env)
    warn_of_fault(market)
    warn_of_bidders(bidder, market)
    gamma = market.gamma if gamma is None else number("gamma", gamma, 0, 1)
    delta = number("delta", delta, 0, 1)
    epochs = [_Epoch(market, length, gamma, delta) for length in epoch_lengths(market.horizon)]
    tail = number("risk", risk, 0, 0.025) / (_QUANTITIES * len(epochs))
    measured: list[list[dict[str, Floats]]] = [[] for _ in epochs]
    advantages: dict[int, list[Floats]] = {k: [] for k in range(len(epochs)) if replay_all}

    def sweep(measuring: bool) -> None:
        for draws in batches(market, runs, seed, 8 if market.size >= _LONG else 4):
            played = play(bidder, market, draws)
            if measuring:
                ideal = Simulator(market.benchmark, draws).play(None).learner.reserves
                lied = lies(played)
                for epoch, quantities in zip(epochs, measured, strict=True):
                    quantities.append(epoch.measure(played, ideal, lied))
            for k, parts in advantages.items():
                parts.append(advantage.measure(played, bidder, epochs[k].rows))

    sweep(measuring=True)
    results = [
        epoch.judge({name: np.concatenate([p[name] for p in parts]) for name in parts[0]}, tail)
        for epoch, parts in zip(epochs, measured, strict=True)
    ]
    if not replay_all:
        advantages |= {k: [] for k, one in enumerate(results) if one.bites or _exceeded(one)}
        if advantages:
            sweep(measuring=False)
    for k, parts in advantages.items():
        results[k] = epochs[k].weigh(results[k], Advantage(*np.hstack(parts)), tail)
    return results
