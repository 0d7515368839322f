"""A sweep file: a grid of sellers, markets, gammas, algorithms and seeds.

Its settings come in layers: a config file, the file's top level, a market's table, and the flags.
"""

import itertools
import math
import os
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from corp_env.checks import check_keywords, number
from corp_env.errors import InputError
from corp_env.market.config import RUN_KEYS, read_market_file, read_toml, resolve
from corp_env.market.fitted import fit_keyword, fit_of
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
_AXIS_DEFAULTS = {"seller": "corp", "gamma": 0.99, "algorithm": DEFAULT, "seed": 0}
"""The settings that may be lists, under their plurals. Markets are the grid's fifth axis."""
_KEYS = [*KEYWORDS, *(f"{axis}s" for axis in _AXIS_DEFAULTS), "algorithm", *RUN_KEYS, "config"]
_EFFORT_KEYS = ("steps", "runs")


@dataclass(frozen=True)
class Cell:
    """One point of a grid: an audit of a sweep, or one other study."""

    labels: Labels
    settings: dict[str, Any]
    """The market's keywords."""
    plan: Plan
    fit: FitSummary | None
    study: Study | None = None
    """What is run in place of the audit. Its `repr` counts in the cell's key."""

    def __str__(self) -> str:
        return ", ".join(f"{axis} {value}" for axis, value in self.labels.items())


@dataclass(frozen=True)
class _MarketGrid:
    """One market of a sweep, with all layers of settings applied."""

    name: str
    keywords: dict[str, Any]
    effort: dict[str, Any]
    """The steps and the runs, where they are set."""
    axes: dict[str, list[Any]]

    def n_cells(self) -> int:
        return math.prod(len(values) for values in self.axes.values())


def check_cell_count(count: int) -> None:
    """Refuse a grid of `count` cells if that is more than `MAX_CELLS`."""
    if count > MAX_CELLS:
        raise InputError(
            f"The grid has at least {count:,} cells, past the limit of {MAX_CELLS:,}. "
            "Shorten its lists, or split it into several."
        )


def _without_default_parameters(seller: str) -> str:
    """A seller's name, with only the parameters that differ from its defaults.

    One that cannot be built stays as typed, and fails in its own cells.
    """
    _, parameters = split_call(seller)
    if not parameters:
        return seller
    try:
        return seller_label(seller, make_seller(seller))
    except (Exception, SystemExit):  # a user's code may raise anything
        return seller


def _shortest_distinct_endings(paths: Iterable[str]) -> dict[str, str]:
    """For each path, its last part, after as many folders as tell it from the other paths."""
    parts_of = {path: Path(os.path.normpath(path)).parts for path in paths}
    endings: dict[str, str] = {}
    length = 0
    while len(endings) < len(parts_of):
        length += 1
        occurrences = Counter(parts[-length:] for parts in set(parts_of.values()))
        for path, parts in parts_of.items():
            if path not in endings and occurrences[parts[-length:]] == 1:
                endings[path] = Path(*parts[-length:]).as_posix()
    return endings


def short_names(sellers: Iterable[object]) -> dict[str, str]:
    """For each seller that is text, its label, with as many folders as tell it from the others."""
    texts = [seller for seller in sellers if isinstance(seller, str) and seller]
    calls = {seller: split_call(_without_default_parameters(seller)) for seller in texts}
    endings = _shortest_distinct_endings(name for name, _ in calls.values())
    return {seller: endings[name] + parameters for seller, (name, parameters) in calls.items()}


def _expand_seller_grids(sellers: list[object]) -> list[object]:
    """The sellers, with a grid such as "flat(floor=[1, 2])" replaced by each of its points."""
    expanded: list[object] = []
    for seller in sellers:
        expanded += expand_grid(seller) if isinstance(seller, str) else [seller]
        check_cell_count(len(expanded))
    return expanded


def _axis_values(axis: str, given: object, folder: Path) -> list[object]:
    """One value or a list of them as a checked list, with files found relative to `folder`."""
    values = given if isinstance(given, list) else [given]
    if axis == "seller":
        values = _expand_seller_grids(values)
    check_cell_count(len(values))
    values = [resolve({axis: value}, folder)[axis] for value in values]
    distinct = {repr(value) for value in values}
    if not values or len(distinct) < len(values):
        raise InputError(f"{axis}s must list at least one value, and none twice.")
    return values


def _config_layer(config: object, folder: Path) -> dict[str, Any]:
    """The settings of the market file that a key `config` names, if there is such a key."""
    if config is not None and not isinstance(config, str):
        raise InputError(f"config must name a file, not {config!r}.")
    if not config:
        return {}
    return _read_layer(read_market_file(folder / config, RUN_KEYS), folder)


def _read_layer(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The settings in one table of keys, and under them those of the `config` file that it names.

    Each axis becomes a list under its plural, and files are found relative to `folder`.
    """
    table = dict(table)
    config = _config_layer(table.pop("config", None), folder)
    for axis in _AXIS_DEFAULTS:
        plural = f"{axis}s"
        if axis in table and plural in table:
            raise InputError(f"Give either {axis} or {plural}, not both.")
        given = table.pop(axis, table.get(plural))
        if given is not None:
            table[plural] = _axis_values(axis, given, folder)
    table = resolve(table, folder)
    checked_fit(table.get("fit"))
    if "fit" in table and "contexts" in table:
        # If a later layer replaces these contexts, the market no longer counts as fitted.
        table["fit"] = fit_keyword(table["fit"], table["contexts"])
    return config | table


def _market_grid(name: str, settings: dict[str, Any]) -> _MarketGrid:
    """Sort a market's settings into the axes, the effort, and the environment's keywords."""
    keywords = dict(settings)
    axes = {axis: keywords.pop(f"{axis}s", [default]) for axis, default in _AXIS_DEFAULTS.items()}
    effort = {key: keywords.pop(key) for key in _EFFORT_KEYS if key in keywords}
    return _MarketGrid(name, keywords, effort, axes)


def _read_grids(path: Path, config: Path | None, flags: dict[str, Any]) -> list[_MarketGrid]:
    """The markets of a sweep file. Their cells are counted here, before any is made."""
    top_level = read_toml(path, [*_KEYS, "markets"], SWEEP_FORMAT)
    markets = top_level.pop("markets", None) or {"default": {}}
    if not isinstance(markets, dict) or not all(isinstance(one, dict) for one in markets.values()):
        raise InputError(f"In {path}, give each market as a table: [markets.NAME].")
    check_cell_count(len(markets))
    working_folder = Path()
    shared = _config_layer(str(config) if config else None, working_folder)
    shared |= _read_layer(top_level, path.parent)
    flag_layer = _read_layer(flags, working_folder)
    grids = []
    n_cells = 0
    for name, table in markets.items():
        check_keywords("key", table, _KEYS, f" in [markets.{name}] of {path}")
        grid = _market_grid(name, shared | _read_layer(table, path.parent) | flag_layer)
        n_cells += grid.n_cells()
        check_cell_count(n_cells)
        grids.append(grid)
    return grids


def _cells_of_market(grid: _MarketGrid, seller_labels: dict[str, str]) -> Iterator[Cell]:
    """The cells of one market. Those that differ only in algorithm and seed share `settings`."""
    fit = fit_of(grid.keywords)
    for seller, given_gamma in itertools.product(grid.axes["seller"], grid.axes["gamma"]):
        gamma = number("gamma", given_gamma, 0, 1)
        label = seller_labels.get(str(seller), str(seller))
        settings = grid.keywords | {"seller": seller, "gamma": gamma}
        for algorithm, seed in itertools.product(grid.axes["algorithm"], grid.axes["seed"]):
            labels = Labels(
                market=grid.name, seller=label, gamma=gamma, algorithm=algorithm, seed=seed
            )
            plan = Plan((algorithm,), seed=seed, **grid.effort)
            yield Cell(labels, settings, plan, fit)


def read_sweep(path: Path, config: Path | None, flags: dict[str, Any]) -> list[Cell]:
    """Read the cells of a sweep file.

    The flags win over a market's table, which wins over the file's top level, which wins over the
    market file `config`.
    """
    grids = _read_grids(path, config, flags)
    seller_labels = short_names(seller for grid in grids for seller in grid.axes["seller"])
    cells: list[Cell] = []
    for grid in grids:
        cells += _cells_of_market(grid, seller_labels)
    return cells
