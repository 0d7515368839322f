"""A sweep file: a grid of sellers, markets, gammas, algorithms and seeds."""

import itertools
import math
import os
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from corp_env.checks import check_keywords, number
from corp_env.errors import InputError
from corp_env.market.config import RUN_KEYS, read_market_file, read_toml, resolve
from corp_env.market.keywords import KEYWORDS
from corp_env.names import expand_grid, split_call
from corp_env.sellers.catalogue import make_seller, seller_label
from training.auditing.auditor import Plan
from training.learning.recipes import DEFAULT
from training.report.fit import checked_fit
from training.results.fit import FitSummary
from training.results.sweep import Labels
from training.sweeping.job import Study

SWEEP_FORMAT = 1
MAX_CELLS = 10_000
_AXES = {"seller": "corp", "gamma": 0.99, "algorithm": DEFAULT, "seed": 0}
_KEYS = [*KEYWORDS, *(f"{axis}s" for axis in _AXES), "algorithm", *RUN_KEYS, "config"]


@dataclass(frozen=True)
class Cell:
    """One audit of a sweep, or one other study."""

    labels: Labels
    settings: dict[str, Any]
    plan: Plan
    fit: FitSummary | None
    study: Study | None = None
    """What is run in place of the audit. Its `repr` counts in the cell's digest."""

    def __str__(self) -> str:
        return ", ".join(f"{axis} {value}" for axis, value in self.labels.items())


def check_cells(count: int) -> None:
    """Refuse a grid that is too large."""
    if count > MAX_CELLS:
        raise InputError(
            f"The sweep has at least {count:,} cells, past the limit of {MAX_CELLS:,}. "
            "Shorten its lists, or split it into several files."
        )


def _labelled(seller: str) -> str:
    """With its defaults left out. One that cannot be built fails later, in its own cells."""
    try:
        return seller_label(seller, make_seller(seller)) if split_call(seller)[1] else seller
    except (Exception, SystemExit):  # a user's code may raise anything
        return seller


def short_names(sellers: Iterable[Any]) -> dict[str, str]:
    """For each seller that is text, its label, with as many folders as tell it from the others."""
    labels = {one: split_call(_labelled(one)) for one in sellers if isinstance(one, str) and one}
    parts = {name: Path(os.path.normpath(name)).parts for name, _ in labels.values()}
    names, depth = dict[str, str](), 0
    while len(names) < len(parts):
        depth += 1
        tails = Counter(one[-depth:] for one in set(parts.values()))
        for seller, one in parts.items():
            if seller not in names and tails[one[-depth:]] == 1:
                names[seller] = Path(*one[-depth:]).as_posix()
    return {seller: names[name] + parameters for seller, (name, parameters) in labels.items()}


def _layer(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    """One level of settings over its `config` file, with each axis as a list under its plural."""
    table = dict(table)
    config = table.pop("config", None)
    if config is not None and not isinstance(config, str):
        raise InputError(f"config must name a file, not {config!r}.")
    under = _layer(read_market_file(folder / config, RUN_KEYS), folder) if config else {}
    for axis in _AXES:
        if axis in table and f"{axis}s" in table:
            raise InputError(f"Give either {axis} or {axis}s, not both.")
        values = table.pop(axis, table.get(f"{axis}s"))
        if values is not None:
            values = values if isinstance(values, list) else [values]
            if axis == "seller":
                values = [
                    x for one in values for x in (expand_grid(one) if type(one) is str else [one])
                ]
            check_cells(len(values))
            values = [resolve({axis: value}, folder)[axis] for value in values]
            if not values or len(set(map(repr, values))) < len(values):
                raise InputError(f"{axis}s must list at least one value, and none twice.")
            table[f"{axis}s"] = values
    return under | resolve(table, folder)


def read_sweep(path: Path, config: Path | None, flags: dict[str, Any]) -> list[Cell]:
    """The cells. A market's table wins over the file's top level, which wins over `config`; flags
    win over all."""
    top = read_toml(path, [*_KEYS, "markets"], SWEEP_FORMAT)
    markets = top.pop("markets", None) or {"default": {}}
    if not isinstance(markets, dict) or not all(isinstance(t, dict) for t in markets.values()):
        raise InputError(f"In {path}, give each market as a table: [markets.NAME].")
    base = _layer({"config": str(config)} if config else {}, Path()) | _layer(top, path.parent)
    check_cells(len(markets))
    grids, count = [], 0
    for name, table in markets.items():
        check_keywords("key", table, _KEYS, f" in [markets.{name}] of {path}")
        merged = base | _layer(table, path.parent) | _layer(flags, Path())
        lists = [merged.pop(f"{axis}s", [default]) for axis, default in _AXES.items()]
        check_cells(count := count + math.prod(map(len, lists)))
        grids.append((name, merged, lists))
    names = short_names(seller for *_, lists in grids for seller in lists[0])
    cells = []
    for name, merged, lists in grids:
        effort = {key: merged.pop(key) for key in ("steps", "runs") if key in merged}
        fit = checked_fit(merged.pop("fit", None))
        for seller, gamma in itertools.product(*lists[:2]):
            gamma = number("gamma", gamma, 0, 1)
            short = names.get(seller, seller) if isinstance(seller, str) else seller
            settings = merged | {"seller": seller, "gamma": gamma}
            for algorithm, seed in itertools.product(*lists[2:]):
                labels = Labels(
                    market=name, seller=short, gamma=gamma, algorithm=algorithm, seed=seed
                )
                cells.append(Cell(labels, settings, Plan((algorithm,), seed=seed, **effort), fit))
    return cells
