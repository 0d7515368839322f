import bz2
import functools
import gzip
import io
import json
import lzma
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import refusal

from corp_env import InputError
from training import fit_market
from training.fitting.reading import table as log_table
from training.fitting.reading.calendar import calendar
from training.fitting.reading.dates import read_dates
from training.fitting.reading.notes import DateOrderGuessed

ROWS = 240
rng = np.random.default_rng(5)
LOG = pd.DataFrame({"firm": rng.choice(["Oak", "Fir"], ROWS), "size": rng.integers(5, 60, ROWS)})
LOG["price"] = (30 + LOG["size"] + rng.uniform(-9, 9, ROWS)).round(2)
CSV = LOG.to_csv(index=False)
LINES = CSV.splitlines(keepends=True)


def fit(content, features="size", bid="price", buyer="firm", **options):
    if isinstance(content, pd.DataFrame):
        content = content.to_csv(index=False)
    Path("log").write_bytes(content.encode() if isinstance(content, str) else content)
    return fit_market("log", bid, features, buyer, **options)


def market(fitted):
    """The keywords without the summary, which tells how the log was written."""
    return {key: value for key, value in fitted.keywords.items() if key != "fit"}


@functools.cache
def plain_market():
    return market(fit(CSV))


def same(other):
    np.testing.assert_equal(market(other), plain_market())
    assert other.summary["rows_used"] == ROWS
    return other.summary


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(content := io.BytesIO(), "w", method) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return content.getvalue()


def parquet(frame):
    pytest.importorskip("pyarrow")
    return frame.to_parquet()


def workbook(start=0, **sheets):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(content := io.BytesIO(), engine="openpyxl") as book:
        for name, frame in sheets.items():
            frame.to_excel(book, sheet_name=name, index=False, startrow=start)
    return content.getvalue()


NOTE = "a table, four chairs, two stools, a lamp\nscratched, worn"
FORMS = {
    "bz2": lambda: bz2.compress(CSV.encode()),
    "xz": lambda: lzma.compress(CSV.encode()),
    "zip": lambda: zipped({"a/log.csv": CSV, "README.txt": "x", "__MACOSX/._log.csv": "x"}),
    "parquet": lambda: parquet(
        LOG.astype({"firm": "category"}).assign(tags=[[1]] * ROWS, raw=b"\xff")
    ),
    "zipped parquet": lambda: zipped({"log.parquet": parquet(LOG.assign(note=NOTE))}),
    "xlsx": lambda: workbook(2, about=pd.DataFrame({"x": [1]}), bids=LOG.assign(note=NOTE)),
    "json lines": lambda: gzip.compress(LOG.to_json(orient="records", lines=True).encode()),
    "json in a wrapper": lambda: json.dumps({"n": 1, "page": {"bids": LOG.to_dict("records")}}),
    "json lists": lambda: json.dumps(LOG.to_dict("list")),
    **{
        f"json {orient}": lambda orient=orient: LOG.to_json(orient=orient, indent=1)
        for orient in ("records", "columns", "index", "split", "table")
    },
    "spaces": lambda: LOG.assign(gap=None)[["gap", *LOG]].to_csv(index=False, sep=" "),
    "aligned": lambda: LOG.to_string(index=False),
    "notes of several lines": lambda: LOG.assign(note=NOTE),
    "a wrapped header": lambda: CSV.replace("price", '"pri\nce"'),
    "the header again": lambda: "".join([*LINES[:100], LINES[0].upper(), *LINES[100:]]),
}


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_every_format_gives_the_same_market(form):
    same(fit(FORMS[form]()))


def test_nested_keys_are_named_with_dots():
    records = [{"price": p, "firm": f, "lot": {"size": s}} for f, s, p in LOG.to_numpy()]
    same(fit(json.dumps(records), "lot.size"))
    same(fit(parquet(pd.DataFrame(records)), "lot.size"))


def test_a_sheet_is_picked_by_name_and_one_left_unread_is_named():
    book = workbook(May=LOG.assign(price=2 * LOG.price), June=LOG)
    same(fit(book, sheet="june"))
    assert "only 'May' was read" in " ".join(fit(book).summary["warnings"])
    with pytest.raises(InputError, match="Choices: May, June"):
        fit(book, sheet="July")


@pytest.mark.parametrize("separator", ",;\t ")
def test_a_log_without_a_header_has_numbered_columns(separator):
    text = LOG.to_csv(index=False, header=False, sep=separator)
    same(fit(text, "2", "3", "1", no_header=True))
    with pytest.raises(InputError, match="--no-header"):
        fit(text, "2", "3", "1")


def test_a_column_may_have_a_comma_in_its_name():
    log = LOG.rename(columns={"size": "size, m2"}).assign(one=1)
    assert same(fit(log, "one,size, m2"))["features"] == ["intercept", "size, m2"]


def total(label, part=LOG):
    return f"{label},{part['size'].sum()},{part.price.sum():.2f}\n"


def subtotals(label):
    return "".join(
        "".join(LINES[1 + i : 5 + i]) + total(label, LOG[i : i + 4]) for i in range(0, ROWS, 4)
    )


@pytest.mark.parametrize(
    ("text", "count"),
    [
        (CSV + total("TOTAL:") + "Printed on Monday\n", 1),
        (CSV + total(""), 1),
        (CSV + total("All firms"), 1),
        (CSV + f"Average,32,{LOG.price.mean()}\n", 1),
        ("".join([LINES[0], total("All"), *LINES[1:]]), 1),
        ("".join([*LINES[:90], total(""), *LINES[90:]]), 1),
        (LINES[0] + subtotals("Week total") + total("Grand Total"), 61),
        (LINES[0] + subtotals("") + total(""), 61),
    ],
    ids=range(8),
)
def test_rows_of_totals_are_named_wherever_they_stand(text, count):
    drop = same(fit(text))["dropped"][0]
    assert (drop["reason"][:15], drop["rows"]) == ("a row of totals", count)


@pytest.mark.parametrize("blank", [10, ROWS])
def test_bids_that_repeat_beside_blank_cells_are_no_totals(blank):
    log = LOG.loc[LOG.index.repeat(2)].reset_index(drop=True)
    log.insert(0, "note", np.where((log.index < 2 * blank) | (log.index % 9 == 0), "", "x"))
    assert fit(log).summary["dropped"] == []


def test_a_firm_may_be_called_total():
    assert "Total" in same(fit(CSV.replace("Oak", "Total")))["buyers"]


def test_lines_are_counted_past_cells_that_span_several():
    text = LOG.assign(note=NOTE).to_csv(index=False) + "Oak,5,free,\n"
    assert f"line {text.count(chr(10))}: 'free'" in fit(text).summary["dropped"][0]["reason"]


@pytest.mark.parametrize(("name", "kinds"), [("unit", ["EUR", "sek"]), ("Currency", ["a", "b"])])
def test_a_column_of_several_currencies_is_named_although_it_was_not_asked_for(name, kinds):
    words = f"column {name} names several currencies"
    assert words in " ".join(fit(LOG.assign(**{name: kinds * 120})).summary["warnings"])
    assert words not in " ".join(fit(LOG.assign(**{name: kinds[0]})).summary["warnings"])


def test_spellings_of_a_buyer_are_joined_and_nobody_is_no_buyer():
    ways = {"Oak": ["Oak Co.", "Oak Co.", "OAK", "oak, co"], "Fir": ["77", "77", "77.0", "077"]}
    log = LOG.assign(firm=[ways[firm][i % 4] for i, firm in enumerate(LOG.firm)])
    summary = same(fit(pd.concat([log, LOG[:4].assign(firm=["NULL", "N/A", "-", "nan"])])))
    assert sorted(summary["buyers"]) == ["77", "Oak Co."]
    assert summary["dropped"] == [
        {"reason": "firm is blank or missing (first in line 242: 'NULL')", "rows": 4}
    ]
    assert "'OAK' as 'Oak Co.'" in " ".join(summary["warnings"])


@pytest.mark.parametrize("bare", [1, 100])
def test_percent_signs_beside_shares_or_beside_bare_percentages(bare):
    sizes = [f"{size} %" if i % 3 else size / bare for i, size in enumerate(LOG["size"])]
    found, plain = fit(LOG.assign(size=sizes)), fit(CSV)
    np.testing.assert_allclose(found.keywords["contexts"], plain.keywords["contexts"], atol=1e-12)
    assert "percent sign" in " ".join(found.summary["warnings"])


def test_a_bid_column_that_is_mostly_words_keeps_its_numbers():
    summary = same(fit(pd.concat([LOG, *[LOG.assign(price="Withdrawn")] * 3])))
    assert summary["dropped"][0]["rows"] == 3 * ROWS


def test_rows_that_often_lack_a_feature_are_kept_and_marked():
    summary = fit(LOG.assign(size=LOG["size"].astype(str).mask(LOG.index < 80, "tbc"))).summary
    assert summary["features"] == ["intercept", "size", "size=(missing)"]
    assert summary["rows_used"] == ROWS


TIMES = pd.date_range("2023-01-05 03:00", periods=90, freq="127h")


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S.000+02:00",
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M %p",
        "%m/%d/%y %H:%M",
        "%d.%m.%Y",
        "%d-%b-%y",
        "%B %d, %Y",
        "%Y%m%d",
        "%Y%m%d%H%M%S000",
    ],
)
def test_dates_are_read_however_they_are_written(form):
    seconds, notes, _ = read_dates(pd.Series(TIMES.strftime(form), dtype=object, name="when"))
    expected = TIMES if "%M" in form else TIMES.normalize()
    assert (seconds.tolist(), notes) == ([time.timestamp() for time in expected], [])


@pytest.mark.parametrize("texts", [["1.2.3", "10.0.1"], ["May", "June"], ["21700001"], ["300x250"]])
def test_other_things_are_no_dates(texts):
    assert read_dates(pd.Series(texts, dtype=object, name="x")) is None


def test_dates_that_read_both_ways_are_named():
    texts = pd.Series([f"{day:02}/03/2024" for day in range(1, 9)], dtype=object, name="day")
    seconds, notes, _ = read_dates(texts)
    assert (np.diff(seconds) == 86_400).all()
    assert notes == [DateOrderGuessed("day", day_first=True)]
    assert "with the day first" in notes[0].sentence()


def test_dates_become_a_few_calendar_features():
    columns = calendar(np.array([time.timestamp() for time in TIMES]))
    assert len(columns) == 6
    np.testing.assert_array_equal(columns["weekend"], TIMES.day_of_week >= 5)
    days = pd.date_range("2024-03-01", periods=ROWS)
    summary = fit(
        LOG.assign(day=days, price=LOG.price + 40 * (days.day_of_week > 4)), "size,day"
    ).summary
    assert summary["features"][2:] == ["day: trend", "day: weekend"]
    assert summary["r2_features"] > 0.9


BIG = LOG.assign(note="x" * 5000)
BOMBS = {
    "gzip": lambda: gzip.compress(BIG.to_csv().encode()),
    "bz2": lambda: bz2.compress(BIG.to_csv().encode()),
    "xz": lambda: lzma.compress(BIG.to_csv().encode()),
    "zip": lambda: zipped({"log.csv": BIG.to_csv()}),
    "twice": lambda: zipped({"log.gz": gzip.compress(BIG.to_json().encode())}),
    "parquet": lambda: parquet(BIG),
    "xlsx": lambda: workbook(bids=BIG),
}


@pytest.mark.parametrize("form", BOMBS)
def test_the_size_limit_holds_after_unpacking(form, monkeypatch):
    monkeypatch.setattr(log_table, "MAX_BYTES", 2**20)
    with pytest.raises(InputError, match="unpacks to more than the limit of 1 MiB"):
        fit(BOMBS[form]())


@pytest.mark.parametrize(("module", "extra"), [("pyarrow", "parquet"), ("openpyxl", "xlsx")])
def test_a_missing_reader_names_its_extra(module, extra, monkeypatch):
    content = FORMS[extra]()
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"corp-env\[{extra}\]"):
        fit(content)


WIDE = pd.DataFrame(np.ones((30, 900))).add_prefix("a_long_column_name_")
REFUSED = {
    "Line 242 of log is a second header": lambda: CSV + LOG.iloc[:, ::-1].to_csv(index=False),
    "is a second header": lambda: CSV + LOG[["size", "price"]].to_csv(index=False),
    "must hold one log": lambda: zipped({f"{i}.csv": CSV for i in range(99)}),
    "damaged archive": lambda: lzma.compress(CSV.encode())[:-40],
    "not Parquet": lambda: parquet(LOG)[:-40],
    "not JSON": lambda: LOG.to_json(orient="records")[:-1],
    "not an xlsx workbook": lambda: zipped({"[Content_Types].xml": "<"}),
    "Save it as xlsx": lambda: b"\xd0\xcf\x11\xe0\xa1\xb1",
    "and 893 more": lambda: WIDE.to_csv(index=False),
    "Unknown column": lambda: "x" * 50_000,
    "holds no numbers": lambda: "price\n" + "x" * 50_000,
}


@pytest.mark.parametrize("words", REFUSED)
def test_a_refusal_names_its_cause_in_a_few_lines(words, capsys):
    content = REFUSED[words]()
    Path("log").write_bytes(content.encode() if isinstance(content, str) else content)
    message = refusal(capsys, "fit log --bid price")
    assert words in message
    assert len(message) < 400


@pytest.mark.parametrize(
    "header",
    ["firm,price,firm,price", "firm,price,firm.1,price.1", "firm 1,price 1,firm 2,price 2"],
)
def test_bids_side_by_side_are_refused_for_their_layout(header):
    with pytest.raises(InputError, match="one row for each auction"):
        fit(f"size,{header}\n" + "".join(f"{i},Oak,{i + 5},Fir,{i % 7}\n" for i in range(50)))


@pytest.mark.parametrize("form", ["{:#x}", "{:X}"])
def test_bids_in_hexadecimal_are_refused_as_such(form):
    with pytest.raises(InputError, match="is in hexadecimal"):
        fit(LOG.assign(price=(10 * LOG.price).astype(int).map(form.format)))


@pytest.mark.parametrize("sheet", [None, "bids"])
def test_a_column_on_another_sheet_is_found_there(sheet):
    book = workbook(bids=LOG[["firm", "price"]], lots=LOG[["size"]])
    with pytest.raises(InputError, match="It is on the sheet 'lots'"):
        fit(book, sheet=sheet)
    with pytest.raises(InputError, match="Unknown column 'weight'") as refused:
        fit(book, "weight", sheet=sheet)
    assert "--separator" not in str(refused.value)
