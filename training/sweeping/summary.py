"""From the audits of a sweep's cells to its results and its CSV table."""

from pathlib import Path
from typing import cast

import msgspec

from corp_env.findings import sentences
from training import storage
from training.report.saving import read_results
from training.results.audit import AuditResults, strongest_row
from training.results.bidders import Earnings
from training.results.sweep import CellRow, EpochLies, SweepResults
from training.sweeping.cell_store import cell_key
from training.sweeping.findings import AuditFailed, MarketNote
from training.sweeping.sweep_file import Cell

_COLUMNS = (
    "market",
    "seller",
    "gamma",
    "algorithm",
    "seed",
    "bidder",
    "kind",
    "gain",
    "gain_low",
    "gain_high",
    "regret",
    "regret_low",
    "regret_high",
    "utility",
    "truthful_utility",
    "revenue",
    "truthful_revenue",
    "cell",
    "strongest",
    "ceiling",
    "ceiling_low",
    "ceiling_high",
    "ceiling_method",
    "clearing",
    "residuals",
    "floors",
)
"""New ones go at the end, since a program may read the table by position."""
_TABLE_NAME_DIGITS = 8  # enough to tell the tables of one sweep apart


def _clearing(audit: AuditResults) -> str:
    """The audit's rule of clearing. One that names none had "lazy"."""
    return audit["config"].get("clearing", "lazy")


def _number_or_table_name(recorded: object) -> object:
    """A keyword of an audit's `config` for the CSV. An array is named by a short digest."""
    if isinstance(recorded, list | dict):
        return f"table {cell_key(recorded)[:_TABLE_NAME_DIGITS]}"
    return recorded


def _csv_rows(cell: Cell, key: str, audit: AuditResults) -> list[dict[str, object]]:
    """One row for each bidder of a cell's audit. `key` names the cell in the store."""
    of_the_cell: dict[str, object] = {
        "cell": key,
        "strongest": strongest_row(audit)["name"],
        "clearing": _clearing(audit),
        "residuals": _number_or_table_name(audit["config"].get("residuals")),
        "floors": _number_or_table_name(audit["config"].get("floors")),
    }
    ceiling = audit.get("ceiling")
    if ceiling:
        of_the_cell["ceiling"] = ceiling["gain"]
        of_the_cell["ceiling_low"], of_the_cell["ceiling_high"] = ceiling["gain_ci"]
        of_the_cell["ceiling_method"] = ceiling["method"]
    rows = []
    for bidder in audit["bidders"]:
        row: dict[str, object] = {**cell.labels, **bidder, "bidder": bidder["name"], **of_the_cell}
        row["gain_low"], row["gain_high"] = bidder["gain_ci"]
        row["regret_low"], row["regret_high"] = bidder["regret_ci"]
        rows.append(row)
    return rows


def _lies_by_epoch(audit: AuditResults) -> list[EpochLies]:
    """The best learner's lies in each epoch. Empty if the paper's bounds were not checked."""
    # The audit lists that learner first among the bidders whose bounds it checked.
    epochs = next(iter(audit["bounds"].values()), [])
    return [
        {
            "length": epoch["length"],
            "periods": epoch["periods"],
            "checks": {"lies": epoch["checks"]["lies"]},
        }
        for epoch in epochs
    ]


def _cell_row(cell: Cell, key: str, audit: AuditResults) -> CellRow:
    """A cell's entry in the sweep's results, made from its audit and its key in the store."""
    bidders = {bidder["name"]: bidder for bidder in audit["bidders"]}
    comparison = audit["comparisons"][0]  # that of the algorithm which the cell names
    learner = bidders[comparison["learned"]]
    return {
        **cell.labels,
        "clearing": _clearing(audit),
        "gain": learner["gain"],
        "gain_ci": learner["gain_ci"],
        "regret": learner["regret"],
        "regret_ci": learner["regret_ci"],
        "analytic": comparison["analytic"],
        "difference": comparison["difference"],
        "difference_ci": comparison["difference_ci"],
        "analytic_gain": bidders[comparison["analytic"]]["gain"],
        "truthful_regret": bidders["truthful"]["regret"],
        "ceiling": audit.get("ceiling"),
        "strongest": msgspec.convert(strongest_row(audit), Earnings),
        "epochs": _lies_by_epoch(audit),
        "cell": key,
    }


def _labels_by_axis(cells: list[Cell]) -> dict[str, list[str]]:
    """The values on each axis of the grid as text, under the axis's plural."""
    values: dict[str, list[str]] = {}
    for cell in cells:
        for axis, value in cell.labels.items():
            values.setdefault(f"{axis}s", []).append(str(value))
    return {axis: list(dict.fromkeys(listed)) for axis, listed in values.items()}


def summarise(cells: list[Cell], files_or_errors: list[Path | str]) -> tuple[SweepResults, str]:
    """The results of a sweep and the text of its CSV, from what `CellRunner.run` returned."""
    csv_rows = []
    cell_rows = []
    failures = []
    mismatches = []
    caveats = []
    for cell, file_or_error in zip(cells, files_or_errors, strict=True):
        if isinstance(file_or_error, str):
            failures.append(AuditFailed(str(cell), file_or_error))
            continue
        key = file_or_error.stem
        audit = cast(AuditResults, read_results(file_or_error))
        csv_rows += _csv_rows(cell, key, audit)
        cell_rows.append(_cell_row(cell, key, audit))
        market = cell.labels["market"]
        caveats += [MarketNote(market, caveat) for caveat in audit["caveats"]]
        if cell.fit:
            caveats += [MarketNote(market, warning) for warning in cell.fit["warnings"]]
            if "mismatch" in cell.fit:
                mismatches.append(MarketNote(market, cell.fit["mismatch"]))
    results: SweepResults = {
        **storage.new_results("sweep"),
        "config": _labels_by_axis(cells),
        "cells": cell_rows,
        "failures": sentences(failures),
        "caveats": sentences(dict.fromkeys([*mismatches, *caveats])),
    }
    return results, storage.csv_text(csv_rows, _COLUMNS)
