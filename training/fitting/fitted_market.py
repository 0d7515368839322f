"""Fitting a market to a user's auction log."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from corp_env.checks import choice, integer
from corp_env.errors import InputError, MarketWarning
from corp_env.files import PathLike
from corp_env.findings import Finding
from corp_env.market.fitted import fit_keyword
from training import storage
from training.fitting import arguments
from training.fitting.arguments import Request
from training.fitting.attendance import MAX_BUYERS, Roles
from training.fitting.candidate import MAX_CONTEXTS, Candidate
from training.fitting.faults import AmountsAtFloor
from training.fitting.floors.floored import fit_under_floor, mark_heap_as_under_floor
from training.fitting.market_file import market_paths, write_market
from training.fitting.reading.names import column_name
from training.fitting.reading.table import Source, log_path
from training.fitting.replay.item_features import (
    BidFeaturesLeftOut,
    date_auctions_by_first_bid,
    features_varying_within_auctions,
)
from training.fitting.replay.market import replay_log
from training.fitting.replay.obstacles import NotReplayed, find_obstacle
from training.fitting.summary import ReadLog, summarise
from training.fitting.valuation_choice import fit_without_floor
from training.results.fit import FitSummary

__all__ = ["MAX_BUYERS", "MAX_CONTEXTS", "Fit", "fit_market"]


@dataclass(frozen=True)
class Fit:
    """A market that was fitted to a log."""

    keywords: dict[str, Any]
    """For `gym.make`."""
    summary: FitSummary
    """What the terminal and the reports show, and the market file stores."""
    findings: Sequence[Finding] = ()
    """The summary's `mismatch` and `warnings`, as objects."""


@dataclass(frozen=True)
class _Prepared:
    """A log that is ready to be fitted."""

    log: ReadLog
    heap_at_floor: AmountsAtFloor | None
    """Set if amounts that equal their floor were marked as bids under it."""
    obstacle: NotReplayed | None
    """None if the market is to replay the log."""


def _prepare_log(
    name: str, source: Source, request: Request, replay: bool, bids_at_floor: bool
) -> _Prepared:
    """Read the log, and decide whether it is replayed. If so, keep only the item's features."""
    rows, n_rebids = request.read(source)
    heap = None if bids_at_floor else mark_heap_as_under_floor(rows)
    obstacle = find_obstacle(rows, request.roles, wanted=replay, heaps_at_floor=heap is not None)
    auction = request.roles.auction
    if auction and obstacle is None:
        date_auctions_by_first_bid(rows, auction)
        varying = features_varying_within_auctions(rows, request.features, auction)
        if varying:  # read again, since rows may have been dropped for those features alone
            item_features = [feature for feature in request.features if feature not in varying]
            request = replace(request, features=item_features)
            prepared = _prepare_log(name, source, request, replay, bids_at_floor)
            prepared.log.rows.notes.append(BidFeaturesLeftOut(tuple(varying)))
            return prepared
    return _Prepared(ReadLog(name, request.columns(), rows, n_rebids), heap, obstacle)


def _fit_model(
    prepared: _Prepared, roles: Roles, valuation: str | None
) -> tuple[Candidate, dict[str, float]]:
    """The chosen model, and the held-out R^2 of each valuation model that was scored."""
    rows = prepared.log.rows
    features = prepared.log.columns["features"]
    if "floor" not in prepared.log.columns:
        return fit_without_floor(rows, features, roles, valuation)
    model = fit_under_floor(rows, features, roles, valuation)
    if prepared.heap_at_floor is not None:
        model.faults.append(prepared.heap_at_floor)
    return model, {model.valuation: model.score.r2}


def _fit_and_summarise(prepared: _Prepared, roles: Roles, valuation: str | None) -> Fit:
    """Fit the model, and return the replayed log or else the model's market, with its summary."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MarketWarning)  # the summary has those of the final market
        model, r2 = _fit_model(prepared, roles, valuation)
    if prepared.obstacle is None:
        replayed = replay_log(prepared.log.rows, model)
        keywords = replayed.scaled.keywords
        summary, findings = summarise(prepared.log, model, r2, replayed)
    else:
        keywords = model.market.scaled.keywords
        summary, findings = summarise(prepared.log, model, r2, prepared.obstacle)
    return Fit(keywords | {"fit": fit_keyword(summary, keywords["contexts"])}, summary, findings)


def _checked_roles(
    buyer: str | None, auction: str | None, learner: str | None, n_buyers: int | None
) -> Roles:
    if buyer is None and learner is not None:
        raise InputError("--learner picks among the buyers that --buyer names. Pass that too.")
    return Roles(
        buyer=None if buyer is None else column_name(buyer),
        auction=None if auction is None else column_name(auction),
        learner=None if learner is None else str(learner),
        n_buyers=None if n_buyers is None else integer("n_buyers", n_buyers, 1, MAX_BUYERS),
    )


def fit_market(
    log: PathLike | pd.DataFrame,
    bid: str,
    features: str | Sequence[str] | None = (),
    buyer: str | None = None,
    *,
    auction: str | None = None,
    floor: str | float | None = None,
    bids_at_floor: bool = False,
    replay: bool = True,
    learner: str | None = None,
    n_buyers: int | None = None,
    categorical: str | Sequence[str] | None = (),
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
        auction: The column that names the auction. With it, the market replays the log.
        floor: The reserve under which the log was taken: a column, or one amount. A column whose
            name is a number is written as "column:5".
        bids_at_floor: Whether amounts that equal their floor are bids. By default a heap of them
            is taken for prices paid.
        replay: If false, the market draws its values from the fitted model, even with `auction`.
        learner: The buyer who takes seat 0. By default the one with most rows, unless he seldom
            wins.
        n_buyers: The number of seats, in a market that then does not replay the log.
        categorical: The features whose numbers are codes.
        valuation: "linear" or "semilog". By default the one that fits better.
        separator: Between the fields of a text file, or "tab". By default it is detected.
        decimal: The decimal mark, "." or ",". By default it is detected.
        encoding: Of a text file, such as "cp1251". By default it is detected.
        sheet: Of a workbook. By default the first that has the columns.
        no_header: Whether the log lacks a header. Columns then go by number, from 1.
        out: The market file to write. Its arrays are written beside it, as .npy files.
        overwrite: Whether to replace those files.

    Returns:
        The market's keywords and the fit's summary. If the market is not to be trusted,
        `summary["mismatch"]` says why. If it does not replay the log, `summary["no_replay"]` does.

    Raises:
        InputError: For a bad argument, a missing column, a log that is unreadable, ambiguous, too
            small or too large, or if `out` exists and `overwrite` is false.
    """
    if valuation is not None:
        choice("valuation", valuation, ("linear", "semilog"))
    if bids_at_floor and floor is None:
        raise InputError("--bids-at-floor is about the floor that --floor gives. Pass that too.")
    roles = _checked_roles(buyer, auction, learner, n_buyers)
    bid = column_name(bid)
    file = log_path(log)
    arguments.refuse_floor_like_label(floor, log)
    paths = [] if out is None else market_paths(Path(out), file)

    with storage.claimed(paths, overwrite):
        hints = arguments.header_hints(bid, features, roles, floor)
        source = Source(log, hints, separator, encoding, sheet, no_header)
        feature_names = arguments.resolve_features(features, source)
        request = Request(
            bid=bid,
            features=feature_names,
            categorical=arguments.resolve_categorical(categorical, feature_names, source),
            roles=roles,
            floor=arguments.resolve_floor(floor, source),
            decimal=decimal,
        )
        name = "a DataFrame" if file is None else file.name
        prepared = _prepare_log(name, source, request, replay, bids_at_floor)
        del source  # it holds the whole text of the log
        fit = _fit_and_summarise(prepared, roles, valuation)
        if out is not None:
            write_market(Path(out), fit.keywords, fit.summary)
    return fit
