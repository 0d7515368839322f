"""How the seller's regret grows with the horizon, the features and the buyers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from corp_env.arrays import Floats
from corp_env.errors import InputError
from corp_env.findings import Finding
from corp_env.market.definition import Market
from corp_env.measuring.evaluation import batches, relative_gain, scores
from corp_env.measuring.intervals import Curve, half_width
from corp_env.measuring.paper_bounds import bounds_obstacle
from corp_env.measuring.playing import active_rows
from corp_env.sellers.catalogue import seller_label, seller_name
from corp_env.sellers.interface import epoch_lengths
from corp_env.simulation.market_opening import open_market
from corp_env.simulation.simulator import Simulator
from training.auditing.auditor import Plan
from training.auditing.settings import build_market, check_size_and_forecast_time, own_bidders
from training.background_jobs import BackgroundJobs, worth_second_core
from training.learning.recipes import RECIPES, default_steps
from training.market_record import describe
from training.progress import Progress, silent
from training.results.regret import (
    Attack,
    Attacker,
    AttackGrowth,
    Growth,
    RegretCurve,
    RegretResults,
    SellerRegret,
)
from training.results.schema import Parameters
from training.storage import new_results, plain
from training.studies import attack_regret
from training.studies.attack_regret import GAMMAS, attacker, continued, patience

HORIZON = 2**15
"""The study's default horizon."""
SELLERS = ("corp", "corp2", "scorp")
"""The paper's sellers, which are studied by default."""
SIZES = {"dim": (2, 4, 8, 16), "n_buyers": (1, 2, 4, 8)}
"""The keywords that are varied beside the horizon, with their values."""
# For each of `SIZES`, the keywords that fix it when they are given.
_FIXED_BY = {
    "dim": {"preferences", "contexts"},
    "n_buyers": {"preferences", "rivals", "residuals"},
}
_FITTED = slice(-5, None)  # the exponent in the horizon is fitted over its last four doublings
_SHORTER = 8  # the studies of dim, n_buyers and patience run this much shorter
_FEWEST_FITTED = 3  # sizes with a surely positive excess, for it to have an exponent


@dataclass(frozen=True)
class SellerLeftOut(Finding):
    """One of the default sellers is not defined for the market."""

    reason: str

    def sentence(self) -> str:
        return f"Left out: {self.reason}"


@dataclass(frozen=True)
class SizeFixed(Finding):
    """The market's keywords fix one of `SIZES`."""

    axis: str

    def sentence(self) -> str:
        return f"{self.axis} is not varied, since the market fixes it."


@dataclass(frozen=True)
class SizeFailed(Finding):
    """A seller could not be played at one value of one of `SIZES`."""

    seller: str
    axis: str
    size: int
    reason: str

    def sentence(self) -> str:
        return f"{self.seller} was not measured at {self.axis} {self.size}: {self.reason}"


@dataclass(frozen=True)
class RatesNotClaimed(Finding):
    """The market is not the paper's auction."""

    reason: str

    def sentence(self) -> str:
        return (
            f"The paper's rates are proved only for its own auction, and here {self.reason}. The "
            "benchmark's reserves need not be the best in this market, so regret can be negative."
        )


def study_regret(
    settings: Parameters,
    sellers: tuple[str, ...],
    runs: int,
    seed: int,
    progress: Progress = silent,
    bidders: tuple[str, ...] = (),
    steps: int | None = None,
) -> RegretResults:
    """Measure each seller against its own benchmark, with buyer 0 truthful and then as each of
    `bidders`. With no `sellers`, those of the paper's three that are defined for the market."""
    plan = Plan(steps=steps, runs=runs, seed=seed)
    bidders = tuple(dict.fromkeys(bidders))
    settings = {"horizon": HORIZON} | settings
    markets, left_out = seller_markets(settings, sellers)
    for market in markets.values():
        _check_before_work(market, bidders, plan)
    fixed = fixed_sizes(settings)
    axes = [axis for axis in SIZES if SizeFixed(axis) not in fixed]
    caveats = [finding.sentence() for finding in (*left_out, *fixed)]

    studies: dict[str, SellerRegret] = {}
    for seller in markets:
        # Opened again, so that a later import finds this seller's modules and not the last one's.
        own_settings = settings | {"seller": seller}
        market = open_market(**own_settings)
        stage = f"Regret of {seller}"
        progress(stage, 0)
        study = _truthful_study(market, plan)
        for done, axis in enumerate(axes, start=1):
            progress(stage, done / (len(axes) + 1))
            grown, failures = growth_over(axis, own_settings, _short_horizon(market), plan)
            caveats += [failure.sentence() for failure in failures]
            if grown:
                study["growth"][axis] = grown
        progress(stage, 1)
        if bidders:
            study["attacks"], study["truthful"] = _study_attacks(market, bidders, plan, progress)
        studies[seller] = study
        caveats += market.caveats()
        obstacle = bounds_obstacle(market)
        if obstacle:
            caveats.append(RatesNotClaimed(obstacle).sentence())

    flags: Parameters = {"seller": list(markets), "runs": runs, "seed": seed}
    if bidders:
        flags |= {"bidders": bidders, "steps": steps}
    results: RegretResults = {
        **new_results("regret"),
        "config": describe(next(iter(markets.values())), **flags),
        "sellers": studies,
        "caveats": list(dict.fromkeys(caveats)),
    }
    return plain(results)


def seller_markets(
    settings: Parameters, sellers: tuple[str, ...]
) -> tuple[dict[str, Market], list[SellerLeftOut]]:
    """The market of each seller, by the seller's label, and the default sellers that have none."""
    markets: dict[str, Market] = {}
    left_out = []
    for name in sellers or SELLERS:
        try:
            market = build_market(settings | {"seller": name})
        except InputError as error:
            # CORP comes first and is defined everywhere, so its failure is the market's fault.
            if sellers or not markets:
                raise
            left_out.append(SellerLeftOut(str(error)))
        else:
            markets[seller_label(name, market.seller)] = market
    return markets, left_out


def fixed_sizes(settings: Parameters) -> list[SizeFixed]:
    """Those of `SIZES` that these settings do not let the study vary."""
    given = {keyword for keyword, value in settings.items() if value is not None}
    return [SizeFixed(axis) for axis in SIZES if _FIXED_BY[axis] & given]


def _check_before_work(market: Market, bidders: tuple[str, ...], plan: Plan) -> None:
    """Refuse a bad bidder, and warn of a long wait."""
    own_bidders((name for name in bidders if name not in RECIPES), market)
    bids = sum(plan.steps or default_steps(market, name) for name in bidders if name in RECIPES)
    check_size_and_forecast_time(
        market, 2 * plan.runs * (1 + len(bidders)), (1 + len(GAMMAS)) * bids
    )


def _measured_periods(market: Market) -> list[int]:
    """The horizon, its half, its quarter and so on down to 1, in rising order."""
    horizon = market.horizon
    return sorted({horizon // 2**halvings for halvings in range(horizon.bit_length())})


def _short_horizon(market: Market) -> int:
    """The horizon at which dim, n_buyers and patience are varied."""
    return max(1, market.horizon // _SHORTER)


def _truthful_study(market: Market, plan: Plan) -> SellerRegret:
    """Regret over the horizon and the estimation error, with a truthful buyer 0."""
    periods = _measured_periods(market)
    regrets, errors = measure(market, periods, plan.runs, plan.seed)
    return {
        "benchmark": seller_name(market.benchmark.seller),
        "growth": {"horizon": growth(periods[_FITTED], regrets[:, _FITTED])},
        "curve": _mean_curve(periods, regrets),
        "estimation": {
            "error": errors.mean.tolist(),
            "error_half_width": errors.half_width.tolist(),
        },
    }


def growth_over(
    axis: str, settings: Parameters, horizon: int, plan: Plan
) -> tuple[Growth | None, list[SizeFailed]]:
    """How regret at this horizon grows with one of `SIZES`, and the sizes that failed."""
    regrets_by_size = {}
    failures = []
    for size in SIZES[axis]:
        try:
            market = build_market(settings | {"horizon": horizon, axis: size})
            regrets_by_size[size], _ = measure(market, [horizon], max(2, plan.runs // 2), plan.seed)
        except Exception as error:  # a user's seller or rival may be written for one size alone
            failures.append(SizeFailed(settings["seller"], axis, size, str(error)))
    if not regrets_by_size:
        return None, failures
    grown = growth(list(regrets_by_size), np.hstack(list(regrets_by_size.values())))
    grown["horizon"] = horizon
    return grown, failures


def measure(market: Market, periods: list[int], runs: int, seed: int) -> tuple[Floats, Curve]:
    """Play the market with a truthful buyer 0.

    Returns:
        The cumulative regret after each of `periods`, of shape (runs, periods), and the seller's
        estimation error at the end of each whole epoch.
    """
    whole_epochs = epoch_lengths(market.horizon + 1)[:-1]
    last_rows = [2 * length - 2 for length in whole_epochs]
    regrets = []
    errors = Curve(len(last_rows))
    for draws in batches(market, runs, seed):
        benchmark = Simulator(market.benchmark, draws).play(None).revenues()
        played = Simulator(market, draws).play(None)
        regrets.append((benchmark - played.revenues()).cumsum(axis=1)[:, np.array(periods) - 1])
        errors.add(_estimation_errors(played, last_rows))
    return np.vstack(regrets), errors


def _estimation_errors(played: Simulator, rows: list[int]) -> Floats:
    """(runs, rows): the mean over buyers of |estimate - preferences|. It is NaN if the seller
    estimates something other than preferences."""
    market = played.market
    if not market.estimates_preferences:
        return np.full((played.runs, len(rows)), math.nan)
    estimates = [
        played.seat(buyer).estimates_by_row(slice(None), rows)[..., : market.known.dim]
        for buyer in range(market.known.n_buyers)
    ]
    preferences = played.draws.preferences_in(rows).swapaxes(1, 2)  # (runs, buyers, rows, dim)
    return np.linalg.norm(np.stack(estimates, axis=1) - preferences, axis=-1).mean(axis=1)


def _mean_curve(sizes: Sequence[float], regrets: Floats) -> RegretCurve:
    """The mean of (runs, sizes) regrets, with its intervals."""
    return {
        "sizes": list(sizes),
        "regret": regrets.mean(axis=0).tolist(),
        "regret_error": half_width(regrets.std(axis=0, ddof=1), len(regrets)).tolist(),
    }


def growth(sizes: Sequence[float], regrets: Floats) -> Growth:
    """The least-squares slope of log mean regret on log size, from (runs, sizes) regrets.

    Its interval is by the delta method, which keeps the correlation between sizes.
    """
    means = regrets.mean(axis=0)
    slope = math.nan
    error = math.nan
    if len(sizes) > 1 and (means > 0).all():
        centred = np.log(sizes) - np.log(sizes).mean()
        weights = centred / (centred @ centred)
        slope = float(weights @ np.log(means))
        effect_of_each_run = regrets @ (weights / means)
        error = float(half_width(effect_of_each_run.std(ddof=1), len(regrets)))
    return {
        **_mean_curve(sizes, regrets),
        "exponent": slope,
        "exponent_ci": (slope - error, slope + error),
    }


def _attack_growth(sizes: Sequence[float], attacked: Floats, truthful: Floats) -> AttackGrowth:
    """The growth of regret under attack, and of its excess over that with a truthful buyer.

    `attacked` and `truthful` are regrets of shape (runs, sizes), on the same draws.
    The excess's exponent is fitted only to the last sizes, from where it is surely positive.
    """
    excesses = attacked - truthful
    excess = growth(sizes, excesses)
    surely_positive = np.array(excess["regret"]) > np.array(excess["regret_error"])
    last_unsure = np.flatnonzero(~surely_positive).max(initial=-1)
    first = last_unsure + 1
    if len(sizes) - first >= _FEWEST_FITTED:
        fitted = growth(sizes[first:], excesses[:, first:])
        excess["exponent"] = fitted["exponent"]
        excess["exponent_ci"] = fitted["exponent_ci"]
    else:
        excess["exponent"] = math.nan
        excess["exponent_ci"] = (math.nan, math.nan)
    return {"regret": growth(sizes, attacked), "excess": excess}


@dataclass(frozen=True)
class _Attacked:
    """What some bidders do to a seller at one gamma. Regrets have the shape (runs, periods)."""

    truthful_regrets: Floats
    regrets: dict[str, Floats]
    attackers: dict[str, Attacker]


def _play_attackers(
    market: Market,
    names: tuple[str, ...],
    periods: list[int],
    plan: Plan,
    progress: Progress = silent,
) -> _Attacked:
    """Tune or train each named bidder for the market, and measure its gain and the seller's
    cumulative regret after each of `periods`."""
    bidders = []
    parameters = []
    for name in names:
        bidder, tuned = attacker(name, market, plan, progress)
        bidders.append(bidder)
        parameters.append(tuned)

    truthful_utility, *utilities = scores([None, *bidders], market, plan.runs, plan.seed)
    attackers: dict[str, Attacker] = {}
    for name, bidder, tuned, utility in zip(names, bidders, parameters, utilities, strict=True):
        attackers[name] = {"parameters": tuned, "gain": 0.0, "gain_ci": (0.0, 0.0)}
        if active_rows(bidder, market).any():
            gain, interval = relative_gain(utility, truthful_utility)
            attackers[name] = {"parameters": tuned, "gain": gain, "gain_ci": interval}

    truthful, *attacked = attack_regret.regrets(market, bidders, periods, plan.runs, plan.seed)
    return _Attacked(truthful, dict(zip(names, attacked, strict=True)), attackers)


def _attack_at_gamma(market: Market, names: tuple[str, ...], plan: Plan, gamma: float) -> _Attacked:
    """The attacks at another gamma, measured at the short horizon."""
    horizon = _short_horizon(market)
    short = build_market(market.keywords | {"horizon": horizon})
    return _play_attackers(continued(short, gamma), names, [horizon], plan)


def _study_attacks(
    market: Market, names: tuple[str, ...], plan: Plan, progress: Progress
) -> tuple[dict[str, Attack], RegretCurve]:
    """The regret that each bidder causes, over the horizon and over patience, and the regret with
    a truthful buyer on the same draws."""
    periods = _measured_periods(market)
    with BackgroundJobs(market, worth_second_core(market, plan.runs)) as background:
        jobs = [background.submit(_attack_at_gamma, names, plan, gamma) for gamma in GAMMAS]
        over_time = _play_attackers(continued(market), names, periods, plan, progress)
        by_gamma = [job() for job in jobs]

    attacks: dict[str, Attack] = {}
    for name in names:
        regrets = over_time.regrets[name]
        over_horizon = _attack_growth(
            periods[_FITTED], regrets[:, _FITTED], over_time.truthful_regrets[:, _FITTED]
        )
        attacks[name] = {
            **over_time.attackers[name],
            "by_gamma": [attacked.attackers[name] for attacked in by_gamma],
            "curve": _mean_curve(periods, regrets),
            "growth": {
                "horizon": over_horizon,
                "patience": _growth_over_patience(name, by_gamma, _short_horizon(market)),
            },
        }
    return attacks, _mean_curve(periods, over_time.truthful_regrets)


def _growth_over_patience(name: str, by_gamma: list[_Attacked], horizon: int) -> AttackGrowth:
    """How the regret that this bidder causes grows with patience, from its attack at each of
    `GAMMAS`. `horizon` is the one at which those attacks were measured."""
    grown = _attack_growth(
        [patience(gamma) for gamma in GAMMAS],
        np.hstack([attacked.regrets[name] for attacked in by_gamma]),
        np.hstack([attacked.truthful_regrets for attacked in by_gamma]),
    )
    for curve in (grown["regret"], grown["excess"]):
        curve["horizon"] = horizon
        curve["gammas"] = list(GAMMAS)
    return grown
