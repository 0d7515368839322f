"""Fitting a market to a user's auction log, and writing it as a market file."""

import contextlib
import io
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from corp_env.checks import choice, integer, number
from corp_env.errors import InputError, MarketWarning
from corp_env.files import PathLike
from corp_env.market.config import FORMAT
from corp_env.market.fitted import fit_keyword
from training import storage
from training.fitting.candidate import MAX_CONTEXTS, Candidate, TooWideError, require_rows
from training.fitting.floors import detection
from training.fitting.floors.floored import fit_under_floor, semilog_if_cut
from training.fitting.reading.names import not_among, simplify
from training.fitting.reading.rows import Log, read_rows
from training.fitting.reading.table import Source
from training.fitting.screening import drop_stray_features
from training.fitting.seats import MAX_BUYERS, Roles, keep_highest_bids
from training.fitting.summary import LOSS, summarise
from training.results.fit import FitSummary

__all__ = ["MAX_BUYERS", "MAX_CONTEXTS", "Fit", "fit_market"]

_CLEAR_LEAD = 2  # in standard errors; a near tie goes to linear valuations, which all sellers take


@dataclass(frozen=True)
class Fit:
    """`keywords` go to `gym.make`; `summary` is what the terminal and the report show."""

    keywords: dict[str, Any]
    summary: FitSummary


def _claim(log: PathLike | None, out: PathLike | None, overwrite: bool) -> list[Path]:
    """The market file and its contexts, once it is sure that they may be written."""
    if out is None:
        return []
    paths = [Path(out), Path(f"{str(out).removesuffix('.toml')}.contexts.npy")]
    if log and any(path.resolve() == Path(log).resolve() for path in paths):
        raise InputError(f"--out would replace the log {log}. Choose another name.")
    storage.claim(paths, overwrite)
    return paths


def _marked(categorical: list[str], features: list[str]) -> list[str]:
    """The features that --categorical names, as --features spells them."""
    known = {simplify(name): name for name in features}
    for name in categorical:
        if simplify(name) not in known:
            raise InputError(
                f"{not_among('feature', name, features)} --categorical marks --features."
            )
    return [known[simplify(name)] for name in categorical]


def _floor(floor: str | float | None, source: Source) -> str | float | None:
    """The floor as an amount, or else as the name of a column."""
    if isinstance(floor, str) and simplify(floor) not in map(simplify, source.header.names):
        with contextlib.suppress(ValueError):
            floor = float(floor)
    return floor if floor is None or isinstance(floor, str) else number("floor", floor, closed=True)


def _rows(
    source: Source,
    bid: str,
    features: list[str],
    categorical: list[str],
    roles: Roles,
    decimal: str | None,
    floor: str | float | None,
) -> Log:
    """The log's rows, less those that cannot be read or name nobody."""
    rows = read_rows(
        source,
        bid,
        features,
        categorical,
        buyer=roles.buyer,
        auction=roles.auction,
        decimal=decimal,
        floor=floor,
    )
    require_rows(rows)
    return rows


def _semilog_leads(linear: Candidate, semilog: Candidate) -> bool:
    """Whether it makes the held-out bids that both kept clearly likelier."""
    if np.mean(linear.log.bids[linear.log.used] == 0) > LOSS:
        return False  # it would drop too many
    leads = semilog.score.log_likelihood - linear.score.log_likelihood
    leads = leads[~np.isnan(leads)]
    return bool(len(leads) and leads.sum() > _CLEAR_LEAD * leads.std() * math.sqrt(len(leads)))


def _best(
    rows: Log, features: list[str], roles: Roles, valuation: str | None
) -> tuple[Candidate, dict[str, float]]:
    """The market under the likelier valuation model, unless only the other resembles the log, and
    the held-out R^2 of each model."""
    zeros = 0 if valuation else detection.stand_ins(rows.bids[rows.used])
    if cut := 0 < zeros <= LOSS:  # a few would count against linear values alone
        rows = rows.fork()
        rows.drop(rows.bids == 0, f"{rows.bid} is 0, far from the other bids")
    fits = [Candidate(rows, features, roles, valuation or "linear")]
    if valuation is None and zeros <= LOSS:
        with contextlib.suppress(InputError):  # the positive bids alone may not make a fit
            fits.append(Candidate(rows, features, roles, "semilog"))
    r2 = {fit.valuation: fit.score.r2 for fit in fits}
    if len(fits) > 1 and _semilog_leads(*fits) and (not cut or semilog_if_cut(rows, features)):
        fits.reverse()
    best = None
    for fit in fits:
        try:
            fit.build()
        except TooWideError:
            if valuation:
                raise
            continue
        if best is None or (not fit.faults and fit.wild <= best.wild + 0.01):
            best = fit
        if not best.faults:
            break
    assert best is not None
    if best is not fits[0]:
        best.log.notes.append(
            f"The valuations are {best.valuation}, since {fits[0].valuation} ones gave no market "
            "that resembles the log."
        )
    return best, r2


def _write(fit: Fit, out: Path, contexts: Path) -> None:
    array = io.BytesIO()
    np.save(array, fit.keywords["contexts"])
    table = {"format": FORMAT, **fit.keywords, "contexts": contexts.name, "fit": fit.summary}
    text = tomli_w.dumps(storage.plain(table))
    storage.write_atomic(contexts, array.getvalue())
    storage.write_atomic(out, text)


def fit_market(
    log: PathLike | pd.DataFrame,
    bid: str,
    features: str | Sequence[str] = (),
    buyer: str | None = None,
    *,
    auction: str | None = None,
    floor: str | float | None = None,
    learner: str | None = None,
    n_buyers: int | None = None,
    categorical: str | Sequence[str] = (),
    valuation: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    no_header: bool = False,
    out: PathLike | None = None,
    overwrite: bool = False,
) -> Fit:
    """Fit a market to a log with one row per bid, as `corp-env fit` does.

    Args:
        log: A DataFrame, or the path of a file.
        bid: The column of bids.
        features: The columns that describe an item.
        buyer: The column that names the buyer.
        auction: The column that names the auction.
        floor: The reserve under which the log was taken: a column, or one amount.
        learner: The buyer who takes seat 0. By default the one with most rows, unless he seldom
            wins.
        n_buyers: The bidders in an auction. By default as in the log, or 2.
        categorical: The features whose numbers are codes.
        valuation: "linear" or "semilog". By default the one that fits better.
        separator: Between the fields of a text file, or "tab". By default it is detected.
        decimal: The decimal mark, "." or ",". By default it is detected.
        encoding: Of a text file, such as "cp1251". By default it is detected.
        sheet: Of a workbook. By default the first that has the columns.
        no_header: Whether the log lacks a header. Columns then go by number, from 1.
        out: The market file to write. Its contexts are written beside it.
        overwrite: Whether to replace those files.

    Returns:
        The market's keywords and the fit's summary. If the market does not resemble the log,
        `summary["mismatch"]` says why.

    Raises:
        InputError: For a bad argument, a missing column, a log that is unreadable, ambiguous, too
            small or too large, or if `out` exists and `overwrite` is false.
    """
    if valuation is not None:
        choice("valuation", valuation, ("linear", "semilog"))
    if buyer is None and learner is not None:
        raise InputError("--learner picks among the buyers that --buyer names. Pass that too.")
    seats = None if n_buyers is None else integer("n_buyers", n_buyers, 1, MAX_BUYERS)
    file = None if isinstance(log, pd.DataFrame) else Path(log)
    roles, paths = Roles(buyer, auction, learner, seats), _claim(file, out, overwrite)

    lists = [features] if isinstance(features, str) else features
    wanted = [
        bid,
        *lists,
        *filter(None, [buyer, auction, floor if isinstance(floor, str) else None]),
    ]
    source = Source(log, wanted, separator, encoding, sheet, no_header)
    features = source.header.split(features)
    categorical = _marked(source.header.split(categorical), features)
    rows = _rows(source, bid, features, categorical, roles, decimal, _floor(floor, source))
    del source  # the whole text of the log

    rebids = keep_highest_bids(rows, roles)
    drop_stray_features(rows)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MarketWarning)  # the summary has those of the final market
        if floor is None:
            best, r2 = _best(rows, features, roles, valuation)
        else:
            best = fit_under_floor(rows, features, roles, valuation)
            r2 = {best.valuation: best.score.r2}
    summary = summarise(file.name if file else "a DataFrame", rows, best, r2, rebids)
    keywords = best.keywords | {"fit": fit_keyword(summary, best.keywords["contexts"])}
    fit = Fit(keywords, summary)
    if paths:
        _write(fit, *paths)
    return fit
