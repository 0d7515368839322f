"""Pricing a table of items."""

import json

import numpy as np
import pandas as pd
import pytest
from rules import fit_log, fitted, items_of, make_log, priced, write_rule

from corp_env.errors import InputError
from training import load_rule
from training.fitting.reading.notes import BlankFloors
from training.pricing import findings

PERSONAL = "static(personal=True)"
ODD_ITEMS = pd.DataFrame(
    {
        "volume": [4.5, 4.5, None, 400, "lots"],
        "grade": ["fine", "superb", "fine", "fine", "fine"],
        "floor": [9.0, 9.1, 9.2, 9.3, 9.4],
    }
)


@pytest.mark.parametrize(
    ("floor", "safe", "treatment"),
    [
        ("floor", [9.1, 9.2, 9.3, 9.4], findings.Treatment.FLOOR),
        (13.0, [13.0] * 4, findings.Treatment.FLOOR),
        (None, [0.0] * 4, findings.Treatment.NO_RESERVE),
    ],
)
def test_an_item_unlike_the_logs_gets_todays_floor(tmp_path, floor, safe, treatment):
    result = priced(write_rule(tmp_path, PERSONAL, fitted(floor=floor)[1]), ODD_ITEMS)
    for _, reserves in result.reserves.items():
        assert reserves[0] > max(safe)
        assert reserves[1:].tolist() == safe
    counts = {"unknown": 1, "blank": 2, "far": 1}
    assert result.findings == [
        findings.DoubtfulItems(4, 5, counts, ["volume", "grade"], 2, treatment)
    ]


def test_the_warning_counts_the_items_unlike_the_logs(tmp_path):
    rule = load_rule(write_rule(tmp_path, "static", fitted(floor=13.0)[1]))
    with pytest.warns(UserWarning, match="unlike") as caught:
        rule.reserves(ODD_ITEMS)
    assert [str(warning.message) for warning in caught] == [
        "Items unlike the log's (4 of 5) get today's floor: 1 with an unknown category, 2 with a "
        "blank or unreadable feature, 1 with a number or date far outside the log's. See volume, "
        "grade, first in line 2."
    ]


def test_a_flat_rule_asks_its_floor_whatever_the_item(tmp_path):
    result = priced(write_rule(tmp_path, "flat(floor=9.25)", fitted(floor="floor")[1]), ODD_ITEMS)
    assert result.reserves.to_dict("list") == {"reserve": [9.25, 9.25, 9.25, 9.3, 9.4]}
    assert result.findings[0].treatment is findings.Treatment.USUAL_RESERVE


@pytest.mark.parametrize("column", ["volume", "grade", "floor"])
@pytest.mark.parametrize("seller", ["static", "no-reserve"])
def test_a_missing_column_is_refused(tmp_path, seller, column):
    path = write_rule(tmp_path, seller, fitted(floor="floor")[1])
    with pytest.raises(InputError, match=f"Unknown column '{column}'"):
        priced(path, ODD_ITEMS.drop(columns=column))


def test_a_blank_floor_is_none_as_in_a_log(tmp_path):
    path = write_rule(tmp_path, "no-reserve", fitted(floor="floor")[1])
    result = priced(path, pd.DataFrame({"volume": 2, "grade": "low", "floor": [7.5, None]}))
    assert result.reserves["reserve"].tolist() == [7.5, 0]
    assert result.findings == [BlankFloors("floor", 1)]


@pytest.mark.parametrize("floors", [[7, "ask"], [7, -1], [7, np.inf], [None, None]])
def test_a_floor_that_is_no_amount_is_refused(tmp_path, floors):
    path = write_rule(tmp_path, "static", fitted(floor="floor")[1])
    with pytest.raises(InputError, match="floor"):
        priced(path, pd.DataFrame({"volume": 2, "grade": "low", "floor": floors}))


@pytest.mark.parametrize(
    ("text", "floor"),
    [
        ("volume;grade;floor\n2,5;low;1.250\n", 1250),
        ("volume;grade;floor\n2.5;low;1.250\n", 1.25),
        ('volume,grade,floor\n2.5,low,"$1,250"\n', 1250),
        ("volume,grade,floor\n2,low,1.250\n", 1.25),
    ],
)
def test_a_floor_takes_its_decimal_mark_from_the_other_numbers(tmp_path, text, floor):
    (tmp_path / "items.csv").write_text(text)
    path = write_rule(tmp_path, "no-reserve", fitted(floor="floor")[1])
    assert priced(path, tmp_path / "items.csv").reserves["reserve"].tolist() == [floor]


def test_a_floor_that_could_be_read_two_ways_is_refused(tmp_path):
    items = tmp_path / "items.csv"
    items.write_text("volume;grade;floor\n2;low;1.250\n")
    path = write_rule(tmp_path, "no-reserve", fitted(floor="floor")[1])
    with pytest.raises(InputError, match="--decimal"):
        priced(path, items)
    assert priced(path, items, decimal=",").reserves["reserve"].tolist() == [1250]


@pytest.mark.slow
def test_a_floor_may_be_a_feature_too(tmp_path):
    log, keywords = fitted(floor="floor", features="FLOOR,grade")
    items = items_of(log)
    reserves = priced(write_rule(tmp_path, "static", keywords), items).reserves["reserve"]
    assert (reserves >= items["floor"]).all()
    assert (reserves > items["floor"]).any()


def test_a_rule_without_columns_prices_any_rows(tmp_path):
    path = write_rule(tmp_path, "flat(floor=4)", fitted()[1])
    path.write_text(json.dumps(json.loads(path.read_text()) | {"columns": None, "encoding": None}))
    (tmp_path / "items.csv").write_text("name,size\na,1\nb,2\nc,3\n")
    assert priced(path, tmp_path / "items.csv").reserves["reserve"].tolist() == [4, 4, 4]
    assert priced(path, ODD_ITEMS).reserves["reserve"].tolist() == [4] * 5


def test_the_reserves_keep_the_index_of_the_items(tmp_path):
    log, keywords = fitted()
    rule = load_rule(write_rule(tmp_path, "static", keywords))
    items = items_of(log)
    shuffled = items.sample(frac=1, random_state=0)
    pd.testing.assert_frame_equal(rule.reserves(shuffled).sort_index(), rule.reserves(items))


def test_where_every_seat_has_a_name_a_newcomer_gets_the_common_floor(tmp_path):
    log, keywords = fitted()
    personal = priced(write_rule(tmp_path, PERSONAL, keywords), items_of(log)).reserves
    common = priced(write_rule(tmp_path, "static", keywords), items_of(log)).reserves
    assert list(personal) == ["reserve", "reserve_Ash", "reserve_Birch", "reserve_Cedar"]
    assert list(common) == ["reserve"]
    assert personal["reserve"].equals(common["reserve"])


def test_a_seller_that_learns_asks_a_newcomer_the_lowest_reserve(tmp_path):
    log, keywords = fitted()
    reserves = priced(write_rule(tmp_path, "naive", keywords), items_of(log), log).reserves
    assert reserves["reserve"].equals(reserves.drop(columns="reserve").min(axis=1))


def test_it_says_when_a_history_is_missing_or_needless(tmp_path):
    log, keywords = fitted()
    learner = priced(write_rule(tmp_path, "naive", keywords), items_of(log))
    assert learner.findings == [findings.NoHistory("naive")]
    fixed = priced(write_rule(tmp_path, "static", keywords), items_of(log), log)
    assert fixed.findings == [findings.HistoryNotRead("static")]


def test_every_part_of_the_calendar_can_be_loaded(tmp_path):
    log = make_log(auctions=80)
    log["day"] = pd.Timestamp("2023-01-01") + pd.to_timedelta(log["lot"] * 127, unit="h")
    path = write_rule(tmp_path, "static", fit_log(log, features="volume,day"))
    assert "season, cosine" in path.read_text()
    assert priced(path, items_of(log)).findings == []
