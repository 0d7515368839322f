import json
from pathlib import Path

import pytest

from corp_env import InputError
from training.fitting.reading import table as log_table
from training.fitting.reading.notes import (
    KeysAtTwoLevels,
    ListsJoined,
    ListsLeftOut,
    SeveralCurrencyFormats,
)
from training.fitting.reading.table import read_log

NAMES = ["bid", "who", "lot"]
CELLS = [[str(100 + i), f"firm{i % 7}", str(i // 2)] for i in range(600)]
BIDS = [dict(zip(NAMES, row, strict=True)) for row in CELLS]
PAGES = [{"page": i, "results": BIDS[i : i + 3]} for i in range(0, 600, 3)]
LOTS = [
    {"lot": i, "bids": [{"bid": bid, "who": who} for bid, who, _ in CELLS[2 * i : 2 * i + 2]]}
    for i in range(300)
]
KEYED = {f"b{i}": bid for i, bid in enumerate(BIDS)}


def read(*values, wanted=NAMES):
    Path("log").write_text("\n".join(map(json.dumps, values)))
    table = read_log("log", wanted)
    return table.cells.to_numpy().tolist(), table.notes


SHAPES = {
    "by sale": [{"a": {"day": 1, "bids": BIDS[:9]}, "b": {"day": 2, "bids": BIDS[9:]}}],
    "auctions": [{"auctions": LOTS}],
    "auctions by line": LOTS,
    "auctions in pages": [[{"items": LOTS[:5]}, {"items": LOTS[5:]}, {"items": []}]],
    "pages": [PAGES],
    "pages by line": PAGES,
    "bare pages": [[BIDS[:9], BIDS[9:]]],
    "keyed": [{"count": 600, "bids": KEYED}],
    "keyed alone": [{"bids": KEYED}],
    "two arrays": [BIDS[:9], [], BIDS[9:]],
    "cells by line": [NAMES, *CELLS],
    "cells in a wrapper": [{"range": "A:C", "values": [["Title"], NAMES, *CELLS]}],
    "described columns": [{"columns": [{"name": name} for name in NAMES], "rows": CELLS}],
    "lists beside the bid": [[{**bid, "tags": [{"a": 1}, {"a": 2}]} for bid in BIDS]],
}


@pytest.mark.parametrize("shape", SHAPES)
def test_every_record_is_read_once(shape):
    assert read(*SHAPES[shape]) == (CELLS, [])


@pytest.mark.parametrize(("rows", "head"), [(BIDS, []), (CELLS, [NAMES])], ids=["records", "cells"])
def test_lists_of_one_kind_are_joined_and_named(rows, head):
    found = read({"2023": head + rows[:200], "2024": head + rows[200:]})
    assert found == (CELLS, [ListsJoined([("2023", 200), ("2024", 400)])])


@pytest.mark.parametrize("key", ["id", "who"])
def test_a_longer_list_of_another_kind_is_left_out_and_named(key):
    cells, notes = read({"users": [{key: i} for i in range(900)], "bids": BIDS})
    assert cells == CELLS
    assert notes == [ListsLeftOut([("users", 900)])]


def test_a_list_inside_a_whole_bid_adds_no_rows():
    cells, notes = read([{**bid, "history": [{"bid": 1}, {"bid": 2}]} for bid in BIDS])
    assert cells == CELLS
    assert notes == [ListsLeftOut([("history", 1200)])]


def test_inner_keys_may_be_named_after_their_list():
    assert read({"auctions": LOTS}, wanted=["bids.bid", "bids.who", "lot"]) == (CELLS, [])


def test_a_key_at_two_levels_is_told_apart():
    lots = [{"id": "outer", "bids": [{"id": "inner", "bid": 5}]}]
    assert read(lots, wanted=["bids.bid", "id"]) == ([["5", "outer"]], [])
    cells, notes = read(lots, wanted=["bid", "id"])
    assert cells == [["5", "inner"]]
    assert notes == [KeysAtTwoLevels(["id"], "bids")]


def test_an_auction_without_bids_leaves_a_row_to_be_counted():
    assert read([*LOTS, {"lot": 300, "bids": []}])[0] == [*CELLS, ["", "", "300"]]


def test_columns_keep_the_records_that_the_first_one_lacks():
    columns = {"who": {"0": "a"}, "bid": {"0": 1, "1": 2}}
    assert read(columns, wanted=["bid", "who"])[0] == [["1", "a"], ["2", ""]]


def test_a_wrong_name_is_offered_the_keys_of_the_records():
    with pytest.raises(InputError, match="Choices: bid, who, lot"):
        read({"count": 600, "bids": BIDS}, wanted=["price"])


def test_the_size_limit_counts_repeated_fields(monkeypatch):
    monkeypatch.setattr(log_table, "MAX_BYTES", 2**20)
    with pytest.raises(InputError, match="limit of 1 MiB"):
        read([{"text": "x" * 5000, "bids": BIDS}] * 2)


@pytest.mark.parametrize(
    ("forms", "signs"),
    [
        (["[$¥-411]#,##0", "[$$-409]#,##0"], "$, ¥"),
        (['#,##0.00\\ "€"', '"$"#,##0_);("$"#,##0)'], "$, €"),
        (['0 "SEK"', "[$EUR] 0"], "EUR, SEK"),
        (["[$€-407]0", '0.00 "€";[Red]-0.00 "€"', "General", "[$-409]0"], ""),
        (["£0", "0\\ _€"], ""),
    ],
    ids=["tagged", "quoted", "codes", "one currency", "padding"],
)
def test_a_sheet_column_formatted_in_several_currencies_is_named(forms, signs):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [["Title"], ["who", "bid"], *[["a", 5]] * len(forms)]:
        book.active.append(row)
    for line, form in enumerate(forms, 3):
        book.active.cell(line, 2).number_format = form
    book.save("log.xlsx")
    table = read_log("log.xlsx", ["bid"])
    assert table.cells["bid"].tolist() == ["5"] * len(forms)
    assert table.notes == ([SeveralCurrencyFormats("bid", signs.split(", "))] if signs else [])
