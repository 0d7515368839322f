"""How the seller's regret grows with the horizon, the features and the buyers."""

import math
from typing import Any

import numpy as np

from corp_env.arrays import Floats
from corp_env.errors import InputError
from corp_env.market.definition import Market
from corp_env.measuring.evaluation import active_rows, batches, relative_gain, scores
from corp_env.measuring.intervals import Curve, half_width
from corp_env.sellers.catalogue import seller_label
from corp_env.sellers.interface import epoch_lengths
from corp_env.simulation.bidder_loading import open_market
from corp_env.simulation.simulator import Simulator
from training.auditing.auditor import Plan
from training.auditing.settings import build_market, forecast, own_bidders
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
from training.storage import new_results, plain
from training.studies import attack_regret
from training.studies.attack_regret import GAMMAS, attacker, continued, patience

HORIZON = 2**15
SELLERS = ("corp", "corp2", "scorp")
SIZES = {"dim": (2, 4, 8, 16), "n_buyers": (1, 2, 4, 8)}
_DOUBLINGS = 4  # the exponent in T is fitted over this many, up to the horizon
_SHORTER = 8  # the studies of dim and n_buyers run this much shorter


def measure(market: Market, periods: list[int], runs: int, seed: int) -> tuple[Floats, Curve]:
    """(runs, periods) of cumulative regret, and per whole epoch the mean over buyers of
    |estimate - preferences| at its end."""
    dim, ends = market.known.dim, [2 * n - 2 for n in epoch_lengths(market.horizon + 1)[:-1]]
    regrets, errors = [], Curve(len(ends))
    for draws in batches(market, runs, seed):
        ideal = Simulator(market.benchmark, draws).play(None).revenues()
        played = Simulator(market, draws).play(None)
        regrets.append((ideal - played.revenues()).cumsum(axis=1)[:, np.array(periods) - 1])
        estimates = [
            played.seat(buyer).estimates_by_row(slice(None), ends)[..., :dim]
            for buyer in range(market.known.n_buyers)
        ]
        if market.estimates_preferences:
            gaps = np.stack(estimates, axis=1) - draws.preferences_in(ends).swapaxes(1, 2)
            errors.add(np.linalg.norm(gaps, axis=-1).mean(axis=1))
        else:  # an estimate of something else than preferences
            errors.add(np.full((played.runs, len(ends)), math.nan))
    return np.vstack(regrets), errors


def growth(sizes: list[Any], regrets: Floats) -> Growth:
    """The least-squares slope of log mean regret on log size, from (runs, sizes).

    Its interval is by the delta method, which keeps the correlation between sizes.
    """
    runs, mean = len(regrets), regrets.mean(axis=0)
    slope = error = math.nan
    if len(sizes) > 1 and (mean > 0).all():
        centred = np.log(sizes) - np.log(sizes).mean()
        weights = centred / (centred @ centred)
        slope = float(weights @ np.log(mean))
        error = float(half_width((regrets @ (weights / mean)).std(ddof=1), runs))
    return {
        "sizes": sizes,
        "regret": mean.tolist(),
        "regret_error": half_width(regrets.std(axis=0, ddof=1), runs).tolist(),
        "exponent": slope,
        "exponent_ci": (slope - error, slope + error),
    }


def _beside_truthful(sizes: list[Any], attacked: Floats, truthful: Floats) -> AttackGrowth:
    """The growth of regret under attack, and of its excess. The latter's exponent is fitted to the
    last sizes, from where the excess is surely positive, if there are three."""
    excess = growth(sizes, attacked - truthful)
    sure = np.array(excess["regret"]) > np.array(excess["regret_error"])
    first = np.flatnonzero(~sure).max(initial=-1) + 1
    excess["exponent"], excess["exponent_ci"] = math.nan, (math.nan, math.nan)
    if len(sizes) - first >= 3:
        fitted = growth(sizes[first:], (attacked - truthful)[:, first:])
        excess["exponent"], excess["exponent_ci"] = fitted["exponent"], fitted["exponent_ci"]
    return {"regret": growth(sizes, attacked), "excess": excess}


def _under_attack(
    market: Market,
    names: tuple[str, ...],
    periods: list[int],
    plan: Plan,
    changes: dict[str, Any],
    progress: Progress = silent,
) -> tuple[Floats, list[Attacker]]:
    """The regrets, and each bidder's parameters and gain."""
    longer = continued(market, **changes)
    bidders, parameters = zip(*(attacker(n, longer, plan, progress) for n in names), strict=True)
    honest, *earned = scores([None, *bidders], longer, plan.runs, plan.seed)
    gains = (
        relative_gain(utility, honest) if active_rows(one, longer).any() else (0.0, (0.0, 0.0))
        for one, utility in zip(bidders, earned, strict=True)
    )
    return attack_regret.regrets(longer, list(bidders), periods, plan.runs, plan.seed), [
        {"parameters": own, "gain": gain, "gain_ci": interval}
        for own, (gain, interval) in zip(parameters, gains, strict=True)
    ]


def _at_gamma(
    market: Market, names: tuple[str, ...], period: int, plan: Plan, gamma: float
) -> tuple[Floats, list[Attacker]]:
    short = build_market(market.keywords | {"horizon": period})
    return _under_attack(short, names, [period], plan, {"gamma": gamma})


def _attacks(
    market: Market, names: tuple[str, ...], periods: list[int], plan: Plan, progress: Progress
) -> tuple[dict[str, Attack], RegretCurve]:
    """Each bidder's regret over the horizon and, at a shorter one, over patience; and the truthful
    buyer's on the same draws."""
    short, fitted = max(1, market.horizon // _SHORTER), slice(-_DOUBLINGS - 1, None)
    with BackgroundJobs(market, worth_second_core(market, plan.runs)) as beside:
        jobs = [beside.submit(_at_gamma, names, short, plan, gamma) for gamma in GAMMAS]
        (honest, *attacked), cast = _under_attack(market, names, periods, plan, {}, progress)
        by_gamma, casts = zip(*(job() for job in jobs), strict=True)
    (patient, *patients), attacks = np.concatenate(by_gamma, axis=2), dict[str, Attack]()
    for place, (name, lost) in enumerate(zip(names, attacked, strict=True)):
        over = _beside_truthful([patience(gamma) for gamma in GAMMAS], patients[place], patient)
        for one in (over["regret"], over["excess"]):
            one["horizon"], one["gammas"] = short, list(GAMMAS)
        attacks[name] = {
            **cast[place],
            "by_gamma": [each[place] for each in casts],
            "curve": _curve(periods, lost),
            "growth": {
                "horizon": _beside_truthful(periods[fitted], lost[:, fitted], honest[:, fitted]),
                "patience": over,
            },
        }
    return attacks, _curve(periods, honest)


def _curve(periods: list[int], lost: Floats) -> RegretCurve:
    whole = growth(periods, lost)
    return {
        "sizes": whole["sizes"],
        "regret": whole["regret"],
        "regret_error": whole["regret_error"],
    }


def study_regret(
    settings: dict[str, Any],
    sellers: tuple[str, ...],
    runs: int,
    seed: int,
    progress: Progress = silent,
    bidders: tuple[str, ...] = (),
    steps: int | None = None,
) -> RegretResults:
    """Each seller against its own benchmark. With no `sellers`, those of the paper's three that
    are defined for the market. Buyer 0 is truthful, and then each of `bidders` in turn."""
    plan, bidders = Plan(steps=steps, runs=runs, seed=seed), tuple(dict.fromkeys(bidders))
    settings, markets, notes = {"horizon": HORIZON} | settings, {}, []
    for name in sellers or SELLERS:
        try:
            market = build_market(settings | {"seller": name})
            markets[seller_label(name, market.seller)] = market
        except InputError as error:
            if sellers or not markets:
                raise
            notes.append(f"Left out: {error}")
    for market in markets.values():  # refuse a bad bidder before any work
        own_bidders((name for name in bidders if name not in RECIPES), market)
        trainings = sum(steps or default_steps(market, n) for n in bidders if n in RECIPES)
        forecast(market, 2 * runs * (1 + len(bidders)), (1 + len(GAMMAS)) * trainings)
    fixed = {"dim": {"preferences", "contexts"}, "n_buyers": {"preferences", "rivals"}}
    axes = [axis for axis in SIZES if not fixed[axis] & settings.keys()]
    notes += [
        f"{axis} is not varied, since the market fixes it." for axis in SIZES if axis not in axes
    ]

    studies: dict[str, SellerRegret] = {}
    for name in markets:
        # Opened again, so that a later import finds this seller's modules and not the last one's.
        market = open_market(**settings | {"seller": name})
        stage, horizon = f"Regret of {name}", market.horizon
        progress(stage, 0)
        periods = sorted({max(1, horizon >> k) for k in range(horizon.bit_length())})
        regrets, errors = measure(market, periods, runs, seed)
        fitted = slice(-_DOUBLINGS - 1, None)
        grown = {"horizon": growth(periods[fitted], regrets[:, fitted])}
        short = max(1, horizon // _SHORTER)
        for axis in axes:
            progress(stage, len(grown) / (len(axes) + 1))
            columns = {}
            for size in SIZES[axis]:
                try:
                    other = build_market(settings | {"seller": name, "horizon": short, axis: size})
                    columns[size] = measure(other, [short], max(2, runs // 2), seed)[0]
                except Exception as error:  # a user's seller or rival may be for his market alone
                    notes.append(f"{name} was not measured at {axis} {size}: {error}")
            if columns:
                grown[axis] = growth(list(columns), np.hstack([*columns.values()]))
                grown[axis]["horizon"] = short
        progress(stage, 1)
        studies[name] = {
            "growth": grown,
            "curve": _curve(periods, regrets),
            "estimation": {
                "error": errors.mean.tolist(),
                "error_half_width": errors.half_width.tolist(),
            },
        }
        if bidders:
            attacked = _attacks(market, bidders, periods, plan, progress)
            studies[name]["attacks"], studies[name]["truthful"] = attacked
        notes += market.caveats()
    flags = {"seller": list(markets), "runs": runs, "seed": seed}
    flags |= {"bidders": bidders, "steps": steps} if bidders else {}
    results: RegretResults = {
        **new_results("regret"),
        "config": describe(next(iter(markets.values())), **flags),
        "sellers": studies,
        "caveats": list(dict.fromkeys(notes)),
    }
    return plain(results)
