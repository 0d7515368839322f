import csv
import gzip
import io
import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import TINY, refusal, run
from playing import make, play
from scipy import stats

import baselines
from corp_env import InputError, evaluate, read_config
from training import fit_market
from training.fitting.reading import rows as log_rows
from training.fitting.reading import table as log_table
from training.fitting.reading.numbers import Column
from training.report.fit import checked_fit

TRUTH = np.array([[0.8, 0.7, 0.3], [0.7, 0.3, 0.8]])


def simulated(valuation="linear", noise="logistic", periods=4000):
    """Write log.csv from a known market, and return that market's keywords."""
    contexts = np.c_[np.ones(2000), np.random.default_rng(0).random((2000, 2))] / 3**0.5
    keywords = {
        "valuation": valuation,
        "noise": noise,
        "preferences": TRUTH,
        "contexts": contexts,
        "unit": 50,
    }
    history = play(make(horizon=periods, **keywords))[2]
    frames = [
        pd.DataFrame(history.contexts[:, 1:], columns=["a", "b"]).assign(
            who=who, bid=history.values[:, i]
        )
        for i, who in enumerate("pq")
    ]
    pd.concat(frames).to_csv("log.csv", index=False)
    return keywords


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["logistic", "uniform"])
@pytest.mark.parametrize("valuation", ["linear", "semilog"])
def test_a_known_market_is_fitted_back(valuation, noise):
    truth = simulated(valuation, noise, 20_000)
    fitted = fit_market("log.csv", "bid", "a,b", "who").keywords
    assert (fitted["valuation"], fitted["noise"]) == (valuation, noise)
    # Restate the fit on the true market's scale: its columns are (1, a, b), in units of 50.
    raw = np.c_[np.full(40_000, 3**-0.5), pd.read_csv("log.csv")[["a", "b"]]]
    index = fitted["contexts"] @ fitted["preferences"].T
    ratio = fitted["unit"] / 50
    index, stretch = (index * ratio, ratio) if valuation == "linear" else (index + np.log(ratio), 1)
    errors = np.linalg.lstsq(raw, index)[0].T - TRUTH
    deviation = 0.25 / 3**0.5 if noise == "uniform" else 0.094
    assert (np.abs(errors) < 4 * deviation * np.sqrt(2 * np.diag(np.linalg.inv(raw.T @ raw)))).all()
    assert fitted["noise_bound"] * stretch == pytest.approx(0.25, rel=0.02)

    played = [
        evaluate(baselines.make("shadow", env), env, 2000)
        for env in (make(**truth), make(**fitted))
    ]
    assert played[1].gain == pytest.approx(played[0].gain, abs=0.02)
    assert played[1].revenue.mean() == pytest.approx(played[0].revenue.mean(), rel=0.03)


@pytest.mark.slow
def test_the_market_file_serves_every_command_after_a_move():
    simulated(periods=200)
    assert (
        run("fit log.csv --bid bid --features a,b --buyer who --learner Q --out m/market.toml") == 0
    )
    shutil.move("m", "moved")
    keywords = read_config("moved/market.toml")
    assert keywords["preferences"][0][2] > keywords["preferences"][1][2]
    assert play(make(**keywords))[2].values.mean() == pytest.approx(
        pd.read_csv("log.csv").bid.mean(), rel=0.05
    )
    Path("grid.toml").write_text("gamma = 0.9")
    for command in (
        f"audit {TINY}",
        "train --horizon 9 --steps 99",
        "evaluate shade --runs 5",
        "regret --horizon 16 --runs 5",
        f"bounds {TINY}",
        f"sweep grid.toml {TINY}",
    ):
        assert run(f"{command} --config moved/market.toml") == 0
    page = Path("runs/audit/report.html").read_text()
    assert all(words in page for words in ("400 of 400", "held-out R^2", "taken as", "censored"))


def sample(rows=120):
    rng = np.random.default_rng(0)
    size, place = (
        rng.uniform(0, 2000, rows).round(1),
        rng.choice(["Na", "café", "None", "<b>=top"], rows),
    )
    bid = (900 + size / 4 + 80 * (place == "Na") + rng.normal(0, 40, rows)).round(2)
    return list(
        zip(bid.tolist(), size.tolist(), place.tolist(), ["Zoë", "Bo"] * (rows // 2), strict=True)
    )


def saved(
    rows=None, separator=",", number=str, money=None, header=("bid", "slot size", "place", "buyer")
):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(
        [(money or number)(bid), number(size), *rest] for bid, size, *rest in rows or sample()
    )
    return text.getvalue()


def fitted(content, **options):
    Path("log.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return fit_market("log.csv", "bid", ["slot size", "place"], "buyer", **options)


def german(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


FORMS = {
    "semicolons": saved(separator=";"),
    "tabs": saved(separator="\t"),
    "decimal commas": saved(separator=";", number=lambda x: str(x).replace(".", ",")),
    "quoted decimal commas": saved(number=german),
    "thousands": saved(number="{:,.2f}".format),
    "spaced thousands": saved(separator=";", number=lambda x: german(x).replace(".", "\u202f")),
    "dollars": saved(money="${:,.2f}".format),
    "euros in cp1252": saved(separator=";", number=german, money=lambda x: f"{german(x)} €").encode(
        "cp1252"
    ),
    "wide digits and spaces": saved().replace("1", "\uff11").replace("Na,", "Na\u00a0,", 1),
    "mark": saved().encode("utf-8-sig"),
    "utf-16": saved(separator="\t").replace("\n", "\r\n").encode("utf-16"),
    "unmarked utf-16": saved().encode("utf-16-be"),
    "gzip": gzip.compress(saved().encode("utf-16")),
    "names": saved(header=(" BID ", "Slot_Size", "Place", "Buyer")),
    "blank rows": saved().replace("\n", "\n\n,,,\n  \n", 3),
    "title": "Bid export, March\nsep=;\n\n" + saved(separator=";"),
    "trailing separators": saved().replace("\n", ",\n").replace("buyer,", "buyer"),
    "totals": saved() + "Total,120000,,\n",
}


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_a_log_gives_the_same_market_however_it_was_saved(form):
    plain, other = fitted(saved()), fitted(FORMS[form])
    np.testing.assert_equal(other.keywords | {"fit": None}, plain.keywords | {"fit": None})
    for key in ("features", "buyers", "rows_used"):
        assert other.summary[key] == plain.summary[key]
    assert plain.summary["rows_used"] == 120
    assert len(plain.summary["features"]) == 5  # "Na" and "None" are places like any other


@pytest.mark.parametrize(
    ("text", "point", "comma"),
    [
        ("1.234", 1.234, 1234),
        ("0.234", 0.234, None),
        ("$ 0,234", None, 0.234),
        ("-1,234,567.5", -1234567.5, None),
        ("12,34,567", 1234567, None),
        ("1'234.50 CHF", 1234.5, None),
        ("(R$1.000,5)", None, -1000.5),
        ("\u22122,5e\u22123", None, -0.0025),
        ("kr. 7-", -7, -7),
        (".5%", 0.005, None),
        ("007", 7, 7),
        *((text, None, None) for text in ("1.2.3", "A1", "2024-03-01", "1e999", "inf", "$", "1 2")),
    ],
)
def test_a_number_is_read_under_each_decimal_mark(text, point, comma):
    readings = Column.read(pd.Series(["9", text, "x"], dtype=object)).readings
    np.testing.assert_array_equal(
        [readings[mark][1] for mark in ".,"], np.array([point, comma], float)
    )


def test_an_ambiguous_number_names_the_flag_that_settles_it():
    rows = [(round(bid) + 1000, round(size), *rest) for bid, size, *rest in sample()]
    content = saved(rows, ";", money=lambda x: f"{x:,}".replace(",", "."))
    with pytest.raises(InputError, match=r"'\d\.\d{3}' in line 2 .* --decimal"):
        fitted(content)
    means = [fitted(content, decimal=mark).summary["mean_bid"] for mark in ",."]
    assert means == pytest.approx(np.mean([row[0] for row in rows]) * np.array([1, 1e-3]))


def test_a_guessed_code_page_is_said_and_can_be_named():
    content = saved().replace("Zoë", "Зоя").replace("café", "cafe").encode("cp1251")
    assert "--encoding" in " ".join(fitted(content).summary["warnings"])
    assert fitted(content, encoding="cp1251").summary["buyers"] == ["Зоя", "Bo"]


def test_every_dropped_row_is_counted_with_its_reason():
    bad = "n/a,1,Na,Bo\n-5,1,Na,Cy\n900,,Na,Bo\n900,1,Na,\n90000,1,Na,Bo\n"
    summary = fitted(saved() + bad).summary
    assert (summary["rows_read"], summary["rows_used"]) == (125, 120)
    expected = [
        "bid is not a number (first in line 122",
        "size is not",
        "negative",
        "blank",
        "wild",
    ]
    for drop, words in zip(summary["dropped"], expected, strict=True):
        assert words in drop["reason"]
        assert drop["rows"] == 1
    with pytest.raises(InputError, match="No row of the buyer 'Cy'"):
        fitted(saved() + bad, learner="Cy")


def test_codes_become_categories_on_request_and_rare_levels_are_pooled():
    rng = np.random.default_rng(0)
    code = np.r_[rng.choice([1, 2, 3], 588), [7, 8, 9] * 5]
    pd.DataFrame({"bid": 10 + code + rng.normal(0, 0.5, 603), "code": code}).to_csv("log.csv")
    plain, coded = (
        fit_market("log.csv", "bid", "code", categorical=flag, n_buyers=3) for flag in ("", "Code")
    )
    assert plain.summary["features"] == ["intercept", "code"]
    assert coded.summary["features"][3:] == ["code=(3 rare)"]
    assert np.linalg.norm(coded.keywords["contexts"], axis=1).max() == pytest.approx(1)
    assert np.ptp(coded.keywords["preferences"], axis=0).tolist() == [0] * 4
    assert len(coded.keywords["preferences"]) == 3


def test_a_market_that_breaks_a_sellers_assumption_says_so():
    x = np.linspace(0, 4, 900)
    pd.DataFrame({"x": x, "bid": np.exp(x + stats.norm(0, 0.2).rvs(900, random_state=0))}).to_csv(
        "log.csv"
    )
    linear, chosen = (
        fit_market("log.csv", "bid", "x", valuation=name).summary for name in ("linear", None)
    )
    assert "For scorp: Values can fall below 0" in " ".join(linear["assumptions"])
    assert "For corp2 and scorp: Semi-log" in " ".join(chosen["assumptions"])
    assert "won by the lowest bid" in " ".join(chosen["assumptions"])


@pytest.mark.slow
@pytest.mark.parametrize("count", [4, 14, 30, 150])
def test_many_features_leave_a_semilog_market_near_its_log_or_say_otherwise(count):
    features = pd.DataFrame(np.random.default_rng(0).normal(size=(3000, count))).add_prefix("f")
    bids = np.exp(0.5 * features.sum(axis=1) + np.random.default_rng(1).normal(0, 0.3, 3000))
    features.assign(bid=bids).to_csv("log.csv")
    fit = fit_market("log.csv", "bid", list(features))
    keywords = fit.keywords
    if count == 150:  # bids over eighteen powers of ten
        assert "mismatch" in fit.summary
        with pytest.raises(InputError, match="absurdly large ball"):
            fit_market("log.csv", "bid", list(features), valuation="semilog")
        return
    values = play(make(horizon=3000, **keywords))[2].values
    assert stats.ks_2samp(values[:, 0], bids).statistic < 0.05
    assert np.quantile(bids, 0.99) < keywords["max_bid"] < 2 * bids.max()


@pytest.mark.slow
def test_a_marketplace_with_many_kinds_of_item_at_unlike_prices_gets_no_negative_values():
    rng = np.random.default_rng(0)
    kinds, brands = rng.integers(80, size=(2, 8000))
    logs = rng.normal(0, 1.5, 80)[kinds] + rng.normal(0, 1, 80)[brands] + rng.normal(3, 0.5, 8000)
    pd.DataFrame({"kind": kinds, "brand": brands, "bid": np.exp(logs)}).to_csv("log.csv")
    fit = fit_market("log.csv", "bid", "kind,brand", categorical="kind,brand")
    assert "mismatch" not in fit.summary
    values = play(make(horizon=3000, **fit.keywords))[2].values
    assert stats.ks_2samp(values[:, 0], np.exp(logs)).statistic < 0.05


def test_many_features_do_not_inflate_the_largest_bid():
    rng = np.random.default_rng(0)
    features = pd.DataFrame(rng.choice(list("abcd"), (3000, 8))).add_prefix("f")
    bids = 10 + (features == "a").sum(axis=1) / 4 + rng.uniform(-1, 1, 3000)
    features.assign(bid=bids).to_csv("log.csv")
    keywords = fit_market("log.csv", "bid", list(features), valuation="linear").keywords
    assert bids.max() < make(**keywords).unwrapped.max_bid < 1.5 * bids.max()


def test_a_market_file_that_was_cut_short_is_refused_before_training(capsys):
    fitted(saved(), out="market.toml")
    Path("market.toml").write_text(Path("market.toml").read_text().partition("[fit.noise]")[0])
    assert "[fit] table is cut short" in refusal(capsys, "audit --config market.toml")


@pytest.mark.parametrize("key", ["rows_used", "capped", "law", "knee"])
def test_a_summary_with_a_figure_of_the_wrong_type_is_refused_by_its_key(key, capsys):
    fitted(saved(), out="market.toml")
    text = re.sub(rf"(?m)^{key} = .*", f"{key} = true", Path("market.toml").read_text())
    Path("market.toml").write_text(text)
    assert key in refusal(capsys, "audit --config market.toml")


def test_a_summary_holds_plain_values_that_its_file_gives_back():
    summary = fitted(saved(), out="market.toml").summary
    assert checked_fit(summary) == tomllib.loads(Path("market.toml").read_text())["fit"]


@pytest.mark.slow
def test_names_stay_text_in_the_report():
    fitted(saved().replace("Zoë", "<script>[/x]"), out="market.toml")
    assert run(f"audit {TINY} --config market.toml --out a") == 0
    page = Path("a/report.html").read_text()
    assert "&lt;script&gt;[/x]" in page
    assert "<script>" not in page
    assert "<b>" not in page


@pytest.mark.parametrize(
    ("content", "flags", "words"),
    [
        (saved(), "--bid bids", "Did you mean 'bid'? Choices: bid, slot size, place, buyer"),
        (saved(), "--bid place", "holds no numbers"),
        (saved(), "--bid bid --features Bid", "named twice"),
        (saved(), "--bid bid --buyer buyer --learner Zoe", "Unknown buyer"),
        (saved(), "--bid bid --encoding klingon", "Unknown encoding"),
        (saved(), "--bid bid --out log.csv --overwrite", "would replace the log"),
        (saved(header=("Bid", "BID", "p", "b")), "--bid bid", "both match"),
        (saved() + "9,5,1,Na,Bo\n", "--bid bid", "Line 122 of log.csv has more fields"),
        (saved() + "9,5,1,5,Na,Bo\n", "--bid bid", "Line 122 of log.csv has more fields"),
        (saved() + '"9,5",1,Na,Bo\n', "--bid bid", "mixes decimal marks"),
        (saved() + "$9,1,Na,Bo\n£9,1,Na,Bo\n", "--bid bid", "mixes the currencies"),
        (saved() + '9,1,"Na', "--bid bid", "never closed"),
        (saved() + '9,1,"Na,Bo\n9,1,Na,Bo\n9,1,Na",Bo\n', "--bid bid", "quote in line 122"),
        (saved(sample(10)), "--bid bid", "Too few rows"),
        ("bid\n" + "5\n" * 50, "--bid bid", "always bids the same"),
        ("bid,a\n", "--bid bid", "no rows"),
        ("", "--bid bid", "empty"),
        (gzip.compress(saved().encode(), mtime=0)[:-30], "--bid bid", "truncated"),
        (b"PK\x03\x04", "--bid bid", "damaged archive"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_log_that_cannot_be_fitted_gets_its_cause(content, flags, words, capsys):
    Path("log.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    assert words in refusal(capsys, f"fit log.csv {flags}")
    assert not Path("market.toml").exists()


def test_the_limits_on_size_and_features():
    with open("big.csv", "wb") as file:
        file.truncate(log_table.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 512 MiB"):
        fit_market("big.csv", "bid")
    levels = np.arange(6000) % (log_rows.MAX_FEATURES + 1)
    pd.DataFrame({"bid": np.arange(6000), "site": levels}).to_csv("log.csv")
    with pytest.raises(InputError, match="'site' the features encode to 257"):
        fit_market("log.csv", "bid", "site", categorical="site")
