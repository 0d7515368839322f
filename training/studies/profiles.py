"""Profiles: which buyers share a strategy, which of them adapt, and the market that each sees."""

from typing import Any

import numpy as np

from corp_env.errors import InputError
from corp_env.market.definition import Market
from corp_env.measuring.evaluation import batches
from corp_env.measuring.playing import play
from corp_env.simulation.market_opening import open_market
from training.learning.tuning import affordable_runs
from training.random_streams import Stream
from training.results.equilibrium import LeftTruthful
from training.studies.strategies import Relay, Strategy, legs_of

Profile = dict[int, Strategy]
"""A strategy for each kind of buyer, under the first seat of that kind."""

# Each kind of buyer who adapts costs a whole search, so among many only the largest do.
_FEW_KINDS = 3  # up to this many all adapt
_MOST_KINDS = 5
_REVENUE_COVERED = 0.8  # no more kinds adapt once those who do pay this share of the revenue
_PAYMENT_RUNS = 200
_PAYMENT_BUDGET = 2**22  # runs x the market's size


def refuse_rivals(market: Market) -> None:
    """Raise an `InputError` if the market has rivals, since best responses fill every seat."""
    if market.rivals:
        raise InputError("Every buyer learns here, so none can be given. Leave out rivals.")


def kinds(market: Market) -> list[int]:
    """For each seat, the first seat of an interchangeable buyer. Such buyers share a strategy.

    Two buyers are interchangeable unless the market gives them different preferences or residuals.
    """
    first_seat_with: dict[bytes, int] = {}
    first_seats = []
    for seat in range(market.known.n_buyers):
        traits = []
        if market.preferences is not None:
            traits.append(market.preferences[seat])
        if market.residuals is not None:
            traits.append(np.nan_to_num(market.residuals[:, seat], nan=np.inf))
        key = b"".join((trait + 0.0).tobytes() for trait in traits)  # adding 0 turns -0 into 0
        first_seats.append(first_seat_with.setdefault(key, seat))
    return first_seats


def adapting_kinds(market: Market) -> tuple[list[int], LeftTruthful | None]:
    """The first seats of the kinds of buyer who look for best responses, and who is left out.

    Among many kinds, those adapt who pay the seller most when all are truthful. So does buyer 0,
    whom the results show as the one liar.
    """
    kind_of = np.array(kinds(market))
    all_kinds = np.unique(kind_of).tolist()
    if len(all_kinds) <= _FEW_KINDS:
        return all_kinds, None

    share_of_kind = np.bincount(kind_of, weights=_revenue_shares(market))
    adapting = [0]
    for kind in sorted(all_kinds[1:], key=lambda kind: -share_of_kind[kind]):
        if len(adapting) == _MOST_KINDS or share_of_kind[adapting].sum() >= _REVENUE_COVERED:
            break
        adapting.append(kind)
    left_out = sorted(set(all_kinds) - set(adapting))
    if not left_out:
        return all_kinds, None
    left_truthful: LeftTruthful = {
        "buyers": np.flatnonzero(np.isin(kind_of, left_out)).tolist(),
        "revenue_share": float(share_of_kind[left_out].sum()),
    }
    return sorted(adapting), left_truthful


def _revenue_shares(market: Market) -> list[float]:
    """By seat: the share of the seller's revenue that a buyer pays when all are truthful."""
    runs = affordable_runs(market, _PAYMENT_RUNS, _PAYMENT_BUDGET)
    paid = np.zeros(market.known.n_buyers)
    for draws in batches(market, runs, [0, 0, Stream.PILOT]):
        played = play(None, market, draws)
        for seat in range(market.known.n_buyers):
            paid[seat] += played.seat(seat).payments(slice(None)).sum()
    return (paid / (paid.sum() or 1)).tolist()


def seen_from(market: Market, seat: int, profile: Profile, training: bool = False) -> Market:
    """The market with this buyer in seat 0, and the others playing `profile`.

    For `training`, the rivals are taken not to react. That allows the sharper gradient, and can
    only weaken the deviator, whose gain is measured against the real rivals.
    """
    if training:
        profile = {kind: _taken_as_given(market, strategy) for kind, strategy in profile.items()}
    order = [seat, *(other for other in range(market.known.n_buyers) if other != seat)]
    kind_of = kinds(market)
    changes: dict[str, Any] = {"rivals": [profile[kind_of[other]] for other in order[1:]]}
    if market.preferences is not None:
        changes["preferences"] = market.preferences[order]
    if market.residuals is not None:
        changes["residuals"] = market.residuals[:, order]
    return open_market(**market.keywords | changes)


def _taken_as_given(market: Market, strategy: Strategy) -> Strategy:
    """The same strategy, declared not to react to other buyers even if it does."""
    if strategy is None:
        return None
    return Relay(market, legs_of(strategy, range(market.horizon)), ignore_reactions=True)
