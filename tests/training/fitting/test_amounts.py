from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from corp_env import InputError
from training.fitting.reading import delimited
from training.fitting.reading.rows import Log
from training.fitting.reading.table import read_log


def parsed(content, features=(), decimal=None):
    if isinstance(content, pd.DataFrame):
        content = content.to_csv(index=False)
    Path("log").write_text(content, encoding="utf-8")
    return Log(read_log("log", ["bid", *features]), "bid", features, (), decimal)


def bids(texts, decimal=None):
    return parsed(pd.DataFrame({"who": "Oak", "bid": texts}), decimal=decimal).bids.tolist()


def feature(texts):
    """Its numbers, or None if it is read as categories."""
    numbers = parsed(pd.DataFrame({"bid": 1.5, "x": texts}), ["x"]).numbers
    return numbers["x"].tolist() if numbers else None


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1232,-", 1232),
        ("1232.-", 1232),
        ("1.232,-- €", 1232),
        ("CHF 1'232.\u2013", 1232),
        ("1232,\u2014", 1232),
        ("1232/-", 1232),
        ("-1232,-", -1232),
        ("1232-", -1232),
        ("12.50-", -12.5),
    ],
)
def test_a_dash_for_the_cents_is_no_minus(text, value):
    assert bids([text, "7"]) == feature([text, "7"]) == [value, 7]


@pytest.mark.parametrize("form", ["€ {}", "{}"])
@pytest.mark.parametrize("kind", ["csv", "json"])
def test_a_point_that_seems_to_group_thousands_is_not_guessed(form, kind):
    texts = [form.format(text) for text in ("4.453", "831", "12.050", "1.207", "960")]
    log = pd.DataFrame({"est": 3926.5, "bid": texts})
    content = log.to_json(orient="records") if kind == "json" else log
    for features in ([], ["est"]):
        with pytest.raises(InputError, match=r"4\.453' in line .* --decimal"):
            parsed(content, features)
    assert parsed(content, decimal=",").bids.tolist() == [4453, 831, 12050, 1207, 960]
    assert parsed(content, decimal=".").bids.tolist() == [4.453, 831, 12.05, 1.207, 960]


@pytest.mark.parametrize(
    "texts", ["4.453 1.200", "4.453 1.200 5 0", "1.453 38.120 50", "4.453 831 1200", "4.45 831"]
)
def test_prices_with_three_decimals_keep_their_point(texts):
    assert bids(texts.split()) == list(map(float, texts.split()))


def test_numbers_of_json_keep_their_point():
    assert parsed('[{"bid": 4.453}, {"bid": 831}]').bids.tolist() == [4.453, 831]


@pytest.mark.parametrize(
    "forms",
    [
        "US ${}|${}|{} USD|US${}|${} USD",
        "€{}|EUR {}",
        "C ${}|CAD {}|${} CAD",
        "Rs. {}|Rs.{}|Rs {}|₹{}",
        "R {}|R{}|ZAR {}",
    ],
)
def test_one_currency_may_be_written_in_several_ways(forms):
    texts = [form.format("1,088.50") for form in forms.split("|")]
    assert bids(texts) == [1088.5] * len(texts)


@pytest.mark.parametrize(
    "texts", ["US $5|C $5", "US $5|AU $5", "$5|C $5", "$5|5 EUR", "R 5|R$5", "¥5|5 JPY|5 CNY"]
)
def test_two_currencies_are_refused(texts):
    with pytest.raises(InputError, match="mixes the currencies"):
        bids(texts.split("|"))


def test_a_letter_before_a_number_is_a_currency_only_with_a_space_or_a_mark():
    assert feature(["R 1088", "R 950"]) == [1088, 950]
    assert feature(["R1", "R2"]) is None


@pytest.mark.parametrize(
    ("texts", "values"),
    [
        ("$1.28M|$592,426|$950k|$1.2bn|$2B", [1.28e6, 592_426, 950e3, 1.2e9, 2e9]),
        ("1,5M€|950K€|2 Mio. EUR|(3 k€)", [1.5e6, 950e3, 2e6, -3e3]),
        ("950K|1.2m|800", [950e3, 1.2e6, 800]),
        ("1.2bn|7", [1.2e9, 7]),
        ("MX$5|MX$5m", [5, 5e6]),
        ("5m|800|900", [np.nan, 800, 900]),
    ],
)
def test_a_letter_multiplies_only_where_that_is_safe(texts, values):
    np.testing.assert_allclose(bids(texts.split("|")), values)


@pytest.mark.parametrize("unit", [" kg", "kg", "m", " m²", " sq. ft.", " km/h", " °C", "W", " A"])
def test_numbers_with_one_unit_are_numbers(unit):
    assert feature([f"1,064{unit}", f"-2.5{unit}", f"980{unit}"]) == [1064, -2.5, 980]


@pytest.mark.parametrize(
    "texts",
    [
        "5 kg|6 kg|7 lb",
        "5 g|6 g|7 kg",
        "5 m2|6 m3",
        "5m|6m|950000",
        "12A|12B",
        "12B|14B",
        "300x250|728x250",
        "4x2|6x2",
    ],
)
def test_mixed_units_and_codes_are_categories(texts):
    assert feature(texts.split("|")) is None


def test_another_unit_is_seen_however_late_it_comes():
    assert feature([f"{size} g" for size in range(500)] + ["2 kg"]) is None


def test_a_count_in_a_footer_is_no_bid():
    np.testing.assert_equal(bids(["5", "6", "2 rows"]), [5, 6, np.nan])


def lots():
    rng = np.random.default_rng(0)
    log = pd.DataFrame({"lot": np.arange(400) // 4, "who": rng.choice(["Oak", "Fir"], 400)})
    return log.assign(est=rng.integers(50, 99, 400), bid=rng.uniform(20, 90, 400).round(2))


def graded(share):
    log = lots().assign(state=lambda log: np.where(log.lot % 3, "Clean", "Average"))
    return log.assign(est=log.est.mask((log.state == "Average") & (log.lot < 100 * share)))


@pytest.mark.parametrize("order", ["lot", "bid", "state"])
@pytest.mark.parametrize("share", [0.2, 1])
def test_a_common_level_is_no_label_of_totals(share, order):
    assert parsed(graded(share).sort_values(order), ["est", "state"]).used.all()


@pytest.mark.parametrize(
    ("level", "labels"),
    [
        ("Average", "Total"),
        ("Average", "Average"),
        ("Fair", "Average"),
        ("Fair", "Total Average"),
    ],
)
@pytest.mark.parametrize("above", [False, True])
def test_totals_and_means_of_each_group_are_dropped(level, labels, above):
    log = graded(0.2).replace("Average", level)
    figures = {"Total": log.groupby("lot").bid.sum(), "Average": log.groupby("lot").bid.mean()}
    extra = [figures[label].round(1).reset_index().assign(who=label) for label in labels.split()]
    both = pd.concat([log, *extra]).sort_values("lot", kind="stable")
    found = parsed(both[::-1] if above else both, ["est"])
    assert sorted(found.bids[found.used]) == sorted(log.bid)


def test_a_last_row_of_means_is_dropped_beside_a_level_of_that_name():
    found = parsed(graded(0.2).to_csv(index=False) + "Average,,74,55,\n", ["est"])
    assert found.used.tolist() == [True] * 400 + [False]


@pytest.mark.parametrize(
    "header", ["Lot No,Bidder,Bid,Estimate", "Los,Bieter,Gebot,Wert 2024", "Item,Firm,Offer,Guide"]
)
@pytest.mark.parametrize("chunk", [401, 402, 9999])
def test_a_second_header_with_other_names_is_refused(header, chunk, monkeypatch):
    monkeypatch.setattr(delimited, "_CELLS_AT_A_TIME", 4 * chunk)
    second = lots()[["lot", "who", "bid", "est"]].to_csv(index=False, header=header.split(","))
    with pytest.raises(InputError, match="Line 402 of log is a second header"):
        parsed(lots().to_csv(index=False) + second, ["est"])


@pytest.mark.parametrize(
    ("row", "place"),
    [
        ("N/A,N/A,N/A,N/A", 200),
        ("none,-,n/a,NULL", 200),
        ("void,void,void,void", 200),
        ("Afternoon session", 200),
        ("Note,,,prices exclude tax", 200),
        ("Note: no tax, fees, freight, or duty", 200),
        ("extra,Oak,tbc,Withdrawn", 200),
        ("7,Yew,tbc,Withdrawn", 200),
        ("number,name,euros,dollars", 1),
        ("Printed,Monday,Office,North", 401),
    ],
)
def test_other_rows_of_words_are_no_headers(row, place):
    lines = lots().to_csv(index=False).splitlines()
    found = parsed("\n".join([*lines[:place], row, *lines[place:]]), ["est"])
    assert found.bids[found.used].tolist() == lots().bid.tolist()
