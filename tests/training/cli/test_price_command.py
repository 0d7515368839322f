import csv
import shutil
from pathlib import Path

import pandas as pd
import pytest
from commands import refusal, run
from rules import fit_log, fitted, items_of, make_log, write_rule

from training import load_rule, storage
from training.pricing.reserves_file import reserves_csv

STORED = Path(__file__).parents[1] / "pricing" / "stored" / "format-1"
PRICE = "price delayed.json items.csv --history history.csv"


@pytest.fixture(autouse=True)
def beside_the_stored_files(tmp_path, monkeypatch):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def read_exactly(path):
    return pd.read_csv(path, dtype=str).map(float)


@pytest.mark.filterwarnings("default")
def test_it_writes_the_reserves_and_warns_on_standard_error(capsys):
    assert run(PRICE) == 0
    pd.testing.assert_frame_equal(
        read_exactly("reserves.csv"), read_exactly("delayed.csv"), rtol=1e-7
    )
    printed = capsys.readouterr()
    assert "for censored clearing\nItems: 8\nReserves: reserves.csv" in printed.out
    assert "Warning: Items unlike the log's (3 of 8)" in printed.err


def test_the_csv_has_every_digit_of_any_number_of_rows():
    reserves = pd.DataFrame({"reserve": [0.1 + 0.2, 1e-9, 1 / 3, 1e22] * 5000, "reserve_a": 0.0})
    Path("exact.csv").write_bytes(reserves_csv(reserves))
    assert read_exactly("exact.csv").equals(reserves)


def test_buyers_names_stay_text(tmp_path):
    log = make_log(auctions=60)
    names = ["=1+1", 'a,"b"', "007", "7", "acme", "ACME", "Müller"]
    log = pd.concat([log[log["mill"] == "Ash"]] * len(names)).sort_values("lot")
    log["mill"] = names * 60
    log["bid"] += [(3 * place + place // 7) % 7 for place in range(len(log))]
    rule = write_rule(tmp_path, "static(personal=True)", fit_log(log))
    items_of(log).to_csv("lots.csv")
    assert run("price rule.json lots.csv") == 0
    with open("reserves.csv", encoding="utf-8", newline="") as file:
        header = next(csv.reader(file))
    assert sorted(header) == sorted(["reserve", *(f"reserve_{name}" for name in names)])
    assert read_exactly("reserves.csv").equals(load_rule(rule).reserves("lots.csv"))


def test_the_flags_say_how_to_read_the_items(tmp_path):
    write_rule(tmp_path, "no-reserve", fitted(floor="floor")[1])
    Path("lots.txt").write_text("volume:grade:floor\n2:low:1.250\n")
    assert run("price rule.json lots.txt --separator : --decimal ,") == 0
    assert Path("reserves.csv").read_text() == "reserve\n1250.0\n"


@pytest.mark.filterwarnings("ignore")
def test_an_existing_file_is_replaced_only_on_request(capsys):
    Path("reserves.csv").write_text("old")
    assert "--overwrite" in refusal(capsys, PRICE)
    assert Path("reserves.csv").read_text() == "old"
    assert run(f"{PRICE} --overwrite") == 0


def test_a_file_that_another_command_is_writing_is_left_alone(capsys):
    with storage.claimed([Path("reserves.csv")], overwrite=False):
        assert "Another command" in refusal(capsys, PRICE)


@pytest.mark.parametrize("name", ["delayed.json", "items.csv", "history.csv", "link.csv"])
def test_an_input_is_never_replaced(capsys, name):
    Path("link.csv").symlink_to("items.csv")
    assert "would replace" in refusal(capsys, f"{PRICE} --out {name} --overwrite")


@pytest.mark.parametrize(
    "line",
    [
        "price items.csv delayed.json",
        "price absent.json items.csv",
        "price static.json absent.csv",
        "price static.json static.csv",
        "price delayed.json items.csv --history items.csv",
    ],
)
def test_bad_input_gets_one_line_and_no_file(capsys, line):
    assert refusal(capsys, line).startswith("Error: ")
    assert not Path("reserves.csv").exists()
