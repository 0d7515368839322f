"""Stored rules keep their reserves, and a file that is no sound rule is refused."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from rules import priced

from corp_env.errors import InputError, NewerFormatError
from training import load_rule

STORED = Path(__file__).parent / "stored" / "format-1"
NAMES = ["floors", "flat", "static", "personal", "delayed", "monopoly"]


def content_of(name):
    return json.loads((STORED / f"{name}.json").read_text())


def saved(tmp_path, content):
    path = tmp_path / "rule.json"
    path.write_text(json.dumps(content))
    return path


@pytest.mark.parametrize("name", NAMES)
def test_a_stored_rule_gives_its_reserves(name):
    reserves = priced(
        STORED / f"{name}.json", STORED / "items.csv", STORED / "history.csv"
    ).reserves
    expected = pd.read_csv(STORED / f"{name}.csv")
    pd.testing.assert_frame_equal(reserves, expected, rtol=1e-7)


def test_a_newer_format_is_refused(tmp_path):
    with pytest.raises(NewerFormatError, match="Upgrade"):
        load_rule(saved(tmp_path, {"format": 2, "kind": "corp-env rule"}))


@pytest.mark.parametrize(
    "text", ["", "[1]", '{"format": 4, "command": "compare"}', "volume,grade\n1,low\n", "[" * 9999]
)
def test_a_foreign_file_is_refused(tmp_path, text):
    (tmp_path / "rule.json").write_text(text)
    with pytest.raises(InputError, match="no rule"):
        load_rule(tmp_path / "rule.json")


def test_a_file_that_is_cut_short_is_refused(tmp_path):
    (tmp_path / "rule.json").write_text((STORED / "static.json").read_text()[:-20])
    with pytest.raises(InputError, match="cut short"):
        load_rule(tmp_path / "rule.json")


@pytest.mark.parametrize("key", ["seller", "seller_for_others"])
def test_a_module_that_the_file_names_is_not_imported(tmp_path, key):
    module = tmp_path / "own.py"
    module.write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()\n")
    with pytest.raises(InputError, match="Unknown seller"):
        load_rule(saved(tmp_path, content_of("personal") | {key: f"{module}:Own"}))
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    "seller", ["corp", "clairvoyant", "flat", "static", "static(weights=((1.0,),))", "naive"]
)
def test_a_seller_that_cannot_price_is_refused(tmp_path, seller):
    with pytest.raises(InputError, match="damaged"):
        load_rule(saved(tmp_path, content_of("static") | {"seller": seller}))


@pytest.mark.parametrize("key", content_of("personal"))
def test_no_entry_may_be_missing(tmp_path, key):
    content = content_of("personal")
    del content[key]
    with pytest.raises(InputError):
        load_rule(saved(tmp_path, content))


def entries(table):
    """Each dict or list within the table, with each of its keys."""
    for key in list(table) if isinstance(table, dict) else range(len(table)):
        yield table, key
        if isinstance(table[key], dict | list):
            yield from entries(table[key])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["personal", "delayed"])
def test_a_wrong_entry_is_refused_or_still_gives_amounts(tmp_path, name):
    content = content_of(name)
    items = pd.read_csv(STORED / "items.csv")
    for table, key in entries(content):
        original = table[key]
        for wrong in (None, "x", 0, -1, [], float("nan")):
            table[key] = wrong
            try:
                reserves = priced(saved(tmp_path, content), items).reserves.to_numpy()
            except InputError:
                continue
            assert np.isfinite(reserves).all(), (key, wrong)
        table[key] = original
