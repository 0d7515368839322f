"""A rule asks what its seller asks in the fitted market, played in the order of the log."""

from dataclasses import replace

import numpy as np
import pytest
from rules import fitted, items_of, market_with, priced, write_rule

from corp_env.simulation.draws import Draws
from corp_env.simulation.simulator import Simulator

LOGS = {
    "regulars": {},
    "one floor": {"floor": 13.0},
    "absences and own floors": {"attendance": 0.8, "floor": "floor"},
    "shared seats": {"attendance": 0.8, "strangers": 2, "valuation": "semilog"},
    "no names": {"buyer": None, "floor": 13.0},
}
PAST = 150
"""How many of a log's auctions are the history. No seller below refits in the next few."""
DELAYED = "delayed(delay=10, sample=30)"


def simulated_reserves(market, horizon):
    """(horizon, seats), from the market's own tables. No reader of items or histories is used."""
    indices = market.contexts @ market.preferences.T + market.residuals
    values = np.nan_to_num(market.known.valuation.money(indices))
    floors = np.broadcast_to(0.0 if market.floors is None else market.floors, len(values))
    draws = Draws(
        preferences=market.preferences[None],
        contexts=market.contexts[None, :horizon],
        values=values[None, :horizon],
        exploration=np.zeros((1, horizon)),
        lottery=np.zeros((1, horizon)),
        absent=np.isnan(indices)[None, :horizon],
        floors=floors[None, :horizon],
    )
    simulator = Simulator(replace(market, horizon=horizon), draws).play(None)
    return simulator.history(0).reserves


def assert_agrees(reserves, expected, keywords):
    names = [seat.get("buyer") for seat in keywords["fit"]["replay"]["seats"]]
    for name in set(names):
        column = f"reserve_{name}" if f"reserve_{name}" in reserves else "reserve"
        np.testing.assert_allclose(reserves[column], expected[:, names.index(name)], rtol=1e-8)


@pytest.mark.parametrize("log_name", LOGS)
@pytest.mark.parametrize("seller", ["no-reserve", "flat", "static", "static(personal=True)"])
def test_a_fixed_rule_asks_what_the_simulator_does(tmp_path, seller, log_name):
    log, keywords = fitted(**LOGS[log_name])
    items = items_of(log)
    result = priced(write_rule(tmp_path, seller, keywords), items)
    expected = simulated_reserves(market_with(seller, keywords), len(items))
    assert result.findings == []
    assert_agrees(result.reserves, expected, keywords)


@pytest.mark.parametrize("log_name", LOGS)
@pytest.mark.parametrize("seller", [DELAYED, "naive", "peers", "monopoly", "ucb"])
def test_a_seller_that_learns_asks_what_the_simulator_does_next(tmp_path, seller, log_name):
    log, keywords = fitted(**LOGS[log_name])
    n_items = 1 if seller in ("monopoly", "ucb") else 20  # these two refit after every auction
    items = items_of(log)[PAST : PAST + n_items]
    history = log[log["lot"] < items["lot"].iloc[0]]
    result = priced(write_rule(tmp_path, seller, keywords), items, history)
    expected = simulated_reserves(market_with(seller, keywords), PAST + n_items)[PAST:]
    assert result.findings == []
    assert_agrees(result.reserves, expected, keywords)


@pytest.mark.parametrize("past", [29, 39, 40, 89, 90])
def test_a_fit_takes_effect_in_the_same_period_as_in_the_simulator(tmp_path, past):
    log, keywords = fitted()
    path = write_rule(tmp_path, DELAYED, keywords)
    result = priced(path, items_of(log)[past : past + 1], log[log["lot"] < past])
    expected = simulated_reserves(market_with(DELAYED, keywords), past + 1)[past:]
    assert_agrees(result.reserves, expected, keywords)
    assert bool(result.findings) == (past < 40)


@pytest.mark.parametrize("clearing", ["lazy", "eager", "censored"])
def test_the_clearing_is_that_of_the_comparison(tmp_path, clearing):
    log, keywords = fitted(floor=13.0)
    path = write_rule(tmp_path, "naive", keywords, clearing=clearing)
    result = priced(path, items_of(log)[PAST : PAST + 20], log[log["lot"] < PAST])
    market = market_with("naive", keywords, clearing=clearing)
    assert_agrees(result.reserves, simulated_reserves(market, PAST + 20)[PAST:], keywords)


@pytest.mark.parametrize("seller", [DELAYED, "naive", "monopoly"])
def test_without_a_history_it_asks_what_it_does_in_the_first_period(tmp_path, seller):
    log, keywords = fitted(floor="floor")
    result = priced(write_rule(tmp_path, seller, keywords), items_of(log)[:1])
    assert_agrees(result.reserves, simulated_reserves(market_with(seller, keywords), 1), keywords)
