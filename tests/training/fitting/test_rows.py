"""Which rows of a file are bids, and whose."""

import numpy as np
import pandas as pd
import pytest

from training.fitting.reading import notes
from training.fitting.reading.rows import read_rows
from training.fitting.reading.table import Source


def lots(seed=0):
    """Two bids on each of 100 lots."""
    rng = np.random.default_rng(seed)
    log = pd.DataFrame({"lot": np.arange(200) // 2, "who": ["ash", "elm"] * 100})
    return log.assign(size=rng.integers(20, 80, 200), bid=rng.uniform(9, 20, 200).round(2))


def rows(log, features=("size",), **options):
    log.to_csv("log.csv", index=False)
    options = {"buyer": "who", "auction": "lot"} | options
    return read_rows(Source("log.csv", ["bid"]), "bid", features, **options)


def with_bid(text):
    log = lots().astype({"bid": object})
    log.loc[7, "bid"] = text
    return log


@pytest.mark.parametrize(
    "mark", ["", "-", "\u2014", "$ -", "NULL", "N/A", "n.a.", "<NA>", "No bid", "NO_BID", "Unsold"]
)
def test_a_blank_or_a_mark_of_no_bid_is_under_the_floor(mark):
    log = rows(with_bid(mark), floor=8)
    assert log.used.all()
    assert (np.flatnonzero(log.unbid).tolist(), log.unread) == ([7], 0)


@pytest.mark.parametrize(
    "text", ["#REF!", "#N/A", "#VALUE!", "#DIV/0!", "####", "?", "error", "see note", "inf", "1O.5"]
)
def test_other_text_under_a_floor_is_dropped_and_counted(text):
    log = rows(with_bid(text), floor=8)
    assert not log.unbid.any()
    assert (np.flatnonzero(~log.used).tolist(), log.unread) == ([7], 1)
    assert log.dropped == [
        {"reason": f"bid is not a number (first in line 9: {text!r})", "rows": 1}
    ]


@pytest.mark.parametrize("word", ["Average", "Total", "Total loss"])
@pytest.mark.parametrize("column", ["unused", "first", "feature", "buyer"])
def test_a_complete_bid_is_no_total_whatever_its_words(word, column):
    for count in range(1, 8):
        log = lots(count).assign(grade="Good", remark="")
        labelled = np.random.default_rng(count).choice(200, count, replace=False)
        log.loc[labelled, "who" if column == "buyer" else "grade"] = word
        if column == "first":
            log = log[["grade", *log.columns.drop("grade")]]
        assert rows(log, ["size", "grade"] if column == "feature" else ["size"]).dropped == []


def test_a_complete_bid_is_no_total_of_the_bids_before_it_by_chance():
    log = lots()
    log.loc[20, "bid"] = log.bid[:20].sum().round(2)
    assert rows(log).dropped == []


@pytest.mark.parametrize(
    ("label", "figure"), [("Total", "sum"), ("Average", "mean"), ("Razem", "sum")]
)
def test_filled_rows_that_sum_up_each_group_are_still_totals(label, figure):
    log = lots().assign(lot=np.arange(200) // 20)
    totals = log.groupby("lot", as_index=False)[["size", "bid"]].agg(figure).assign(who=label)
    found = rows(pd.concat([log, totals.round(2)]).sort_values("lot", kind="stable"))
    assert found.bids[found.used].tolist() == log.bid.tolist()


@pytest.mark.parametrize("names", [["xK9f", "Xk9F"], ["Elm Inc", "Elm LLC"], ["07", "7"]])
def test_spellings_that_keep_meeting_are_different_buyers(names):
    log = rows(lots().assign(who=names * 100))
    assert log.levels("who")[1] == names
    assert log.notes == [notes.SpellingsKeptApart("who", names)]


def test_serial_numbers_are_noted_only_in_a_column_named_as_a_date():
    log = lots().assign(day=45_300 + np.arange(200), miles=45_300 + np.arange(200), days=7)
    assert rows(log, ["day", "miles", "days"]).notes == [notes.SerialDatesReadAsNumbers("day")]


def test_spellings_that_meet_once_are_one_buyer():
    log = lots()
    log.loc[[1, 10, 20, 30], "who"] = "ASH"
    found = rows(log)
    assert found.levels("who")[1] == ["ash", "elm"]
    assert found.notes == [notes.SpellingsJoined("who", {"ASH": "ash"})]


@pytest.mark.parametrize(
    ("note", "words"),
    [
        (notes.SheetGuessed(["a", "b"], "a"), "only 'a' was read"),
        (notes.SeveralCurrencyFormats("bid", ["$", "€"]), "several currencies: $, €"),
        (notes.ListsJoined([("a", 1200), ("b", 3)]), "a (1,200), b (3) were joined"),
        (notes.ListsLeftOut([("users", 9)]), "users (9) were not read"),
        (notes.KeysAtTwoLevels(["id"], "bids"), "id was read from bids"),
        (notes.EmptyRowsSkipped(2, 5), "2 skipped, first in line 5"),
        (notes.FilledDown(["lot"]), "Blank cells of lot were filled"),
        (notes.DatesWithoutYear("day"), "in day have no year"),
        (notes.SerialDatesReadAsNumbers("day"), "day seems to hold dates"),
        (notes.BlankFloors("floor", 3), "floor is blank in 3 rows"),
        (notes.DigitsStoredAsText("zip"), "zip is stored as text"),
        (notes.NumbersMixedWithText("x"), "x mixes numbers and text"),
        (notes.LevelsWithDigits("x", "3x4"), "such as '3x4'"),
        (notes.SpellingsKeptApart("who", ["a", "A"]), "different buyers: 'a', 'A'"),
        (notes.MissingValuesMarked("x", "date", 12), "not a date in 12 rows"),
        (notes.FeatureLeftOut("x"), "x is constant"),
    ],
)
def test_a_note_names_its_figures(note, words):
    assert words in note.sentence()
