"""A sweep's folder: one file for each finished cell, and the table made from them all.

A cell's file is named by a digest of everything that its numbers depend on. So a cell is reused
exactly when its settings are unchanged, and no other state is needed to resume.
"""

import contextlib
import functools
import hashlib
import json
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, cast

import msgspec

from corp_env.checks import integer
from corp_env.errors import InputError, NewerFormatError
from corp_env.market.config import POLICY_SUFFIX
from corp_env.names import split_call
from corp_env.simulation.bidder_loading import open_market
from training import storage
from training.learning.recipes import RECIPES
from training.market_record import describe
from training.progress import Progress, silent
from training.report.saving import read_results
from training.results.audit import AuditResults
from training.results.bidders import BidderRow, Earnings
from training.results.header import Results
from training.results.sweep import CellRow, SweepResults
from training.sweeping import workers
from training.sweeping.job import Job
from training.sweeping.sources import Sources
from training.sweeping.sweep_file import Cell

CELLS, TABLE = "cells", "results.csv"
_MEANS = ("utility", "truthful_utility", "revenue", "truthful_revenue")
_COLUMNS = (
    *("market", "seller", "gamma", "algorithm", "seed", "bidder", "kind"),
    *("gain", "gain_low", "gain_high", "regret", "regret_low", "regret_high", *_MEANS, "cell"),
    *("strongest", "ceiling", "ceiling_low", "ceiling_high", "ceiling_method"),
)
_REFUSED = "InputError: "


@dataclass(frozen=True)
class _Setting:
    """What the cells of one market, seller and gamma have in common."""

    facts: str
    """The market, with the content rather than the place of any file that it names."""
    job: Job
    """With the files as they were when `facts` was taken."""


def _attackers() -> dict[str, str]:
    return storage.attacker_versions(storage.versions())


def _placeless(text: str) -> str:
    name, parameters = split_call(text)
    return Path(name).name + parameters


def _setting(cell: Cell, read: Callable[[Path], bytes]) -> _Setting:
    """The seller is not played here: its probe runs in the worker, where a crash costs one cell."""
    market = open_market(**cell.settings)
    sources, settings = Sources.of(market), describe(market)
    rivals = settings["rivals"] if isinstance(settings["rivals"], list) else [settings["rivals"]]
    settings |= {"seller": _placeless(settings["seller"]), "rivals": list(map(_placeless, rivals))}
    paths = [*sources.files, *sources.installed]
    contents = [(path.name, hashlib.sha256(read(path)).hexdigest()) for path in paths]
    # Files of one name differ in content, so who reads which counts too.
    typed = cell.settings.get("rivals")
    typed = typed if isinstance(typed, list) else [typed]
    named = [sources.named[one] for one in typed if one in sources.named]
    settings["rival_files"] = [sources.files.index(path) for path in named]
    job = Job.of(cell.settings, cell.plan, cell.fit, sources, read)
    return _Setting(json.dumps([_attackers(), settings, contents], sort_keys=True), job)


def _digest(cell: Cell, setting: _Setting) -> str:
    facts = [
        setting.facts,
        asdict(cell.plan),
        repr(cell.study),
        [asdict(one) for one in RECIPES.values()],
    ]
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:20]


class _Packed(Mapping[str, bytes]):
    """Jobs that become bytes only when they are sent, since many share their contexts and files."""

    def __init__(self, jobs: dict[str, Job]) -> None:
        self._jobs = jobs

    def __getitem__(self, key: str) -> bytes:
        return self._jobs[key].to_bytes()

    def __iter__(self) -> Iterator[str]:
        return iter(self._jobs)

    def __len__(self) -> int:
        return len(self._jobs)


def _stored(path: Path) -> Results | None:
    """A finished cell. One that is damaged is run again; one from a newer release is an error."""
    try:
        return read_results(path)
    except NewerFormatError:
        raise
    except InputError:
        return None


def _strongest(results: AuditResults) -> BidderRow:
    return max(results["bidders"], key=lambda bidder: bidder["utility"])


def _rows(cell: Cell, key: str, results: AuditResults) -> list[dict[str, Any]]:
    rows, shared = [], dict[str, Any](cell=key, strongest=_strongest(results)["name"])
    if ceiling := results.get("ceiling"):
        shared |= {"ceiling": ceiling["gain"], "ceiling_method": ceiling["method"]}
        shared["ceiling_low"], shared["ceiling_high"] = ceiling["gain_ci"]
    for bidder in results["bidders"]:
        row: dict[str, Any] = {**cell.labels, **bidder, "bidder": bidder["name"], **shared}
        row["gain_low"], row["gain_high"] = bidder["gain_ci"]
        row["regret_low"], row["regret_high"] = bidder["regret_ci"]
        rows.append(row)
    return rows


def _summary(cell: Cell, key: str, results: AuditResults) -> CellRow:
    bidders, rivalry = {b["name"]: b for b in results["bidders"]}, results["comparisons"][0]
    learned, best = bidders[rivalry["learned"]], _strongest(results)
    return {
        **cell.labels,
        "gain": learned["gain"],
        "gain_ci": learned["gain_ci"],
        "regret": learned["regret"],
        "regret_ci": learned["regret_ci"],
        "analytic": rivalry["analytic"],
        "difference": rivalry["difference"],
        "difference_ci": rivalry["difference_ci"],
        "analytic_gain": bidders[rivalry["analytic"]]["gain"],
        "truthful_regret": bidders["truthful"]["regret"],
        "ceiling": results.get("ceiling"),
        "strongest": msgspec.convert(best, Earnings),
        "epochs": [
            {
                "length": e["length"],
                "periods": e["periods"],
                "checks": {"lies": e["checks"]["lies"]},
            }
            for e in next(iter(results["bounds"].values()))
        ],
        "cell": key,
    }


def _prepare(
    cells: list[Cell], out: Path
) -> tuple[dict[int, str], dict[str, Job], dict[int | str, str]]:
    """By place the cells' keys, the jobs that are not stored, and by place what cannot run."""
    keys, jobs, errors = dict[int, str](), dict[str, Job](), dict[int | str, str]()
    read, setting = functools.cache(Path.read_bytes), None
    attackers = _attackers()
    for place, cell in enumerate(cells):
        if setting is None or cell.settings is not cells[place - 1].settings:
            try:
                setting = _setting(cell, read)
            except (Exception, SystemExit) as error:  # a user's code may raise anything
                kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
                errors[place], setting = f"{kind}{error}", None
                continue
        key = keys[place] = _digest(cell, setting)
        stored = _stored(out / CELLS / f"{key}.json")
        if stored is None or storage.attacker_versions(stored["versions"]) != attackers:
            jobs[key] = replace(setting.job, plan=cell.plan, study=cell.study)
    return keys, jobs, errors


def _outdated(out: Path) -> list[str]:
    """The sentence, if there is one, on stored cells that other versions of the attackers made."""
    ours, count, others = _attackers(), 0, dict[str, None]()
    for path in sorted((out / CELLS).glob("*.json")):
        with contextlib.suppress(InputError):
            theirs = storage.attacker_versions(read_results(path)["versions"])
            count += theirs != ours
            others |= {f"{k} {v}": None for k, v in theirs.items() if v and v != ours[k]}
    cells = f"{count} stored {'cell was' if count == 1 else 'cells were'}"
    words = f"{cells} computed with another version ({', '.join(others)}), and not reused."
    return [words] if count else []


def _gather(cells: list[Cell], out: Path, files: list[Path | str]) -> SweepResults:
    """Write the CSV, and return the summary."""
    rows, summaries, failures, mismatches, caveats = [], [], [], [], []
    for cell, file in zip(cells, files, strict=True):
        if isinstance(file, str):
            failures.append(f"{cell}: {file}")
            continue
        results = cast(AuditResults, read_results(file))
        rows += _rows(cell, file.stem, results)
        summaries.append(_summary(cell, file.stem, results))
        fit, market = cell.fit, f"Market {cell.labels['market']}"
        mismatches += [f"{market}: {fit['mismatch']}"] if fit and "mismatch" in fit else []
        notes = [*results["caveats"], *(fit["warnings"] if fit else ())]
        caveats += [f"{market}: {note}" for note in notes]
    (out / CELLS).mkdir(parents=True, exist_ok=True)
    storage.write_atomic(out / TABLE, storage.csv_text(rows, _COLUMNS))
    grid = {
        f"{axis}s": list(dict.fromkeys(str(dict(c.labels)[axis]) for c in cells))
        for axis in cells[0].labels
    }
    return {
        **storage.new_results("sweep"),
        "config": grid,
        "cells": summaries,
        "failures": failures,
        "caveats": list(dict.fromkeys(mismatches + caveats)),
    }


def claim_resumable(out: Path, command: str, overwrite: bool) -> None:
    """A command resumes its own folder, and needs `overwrite` for another command's."""
    file, earlier = out / "results.json", None
    try:
        earlier = read_results(file) if file.exists() else None
    except NewerFormatError:
        if not overwrite:
            raise
    except InputError:
        pass  # whose it was is unknown, so it counts as another's
    ours = earlier and earlier["command"] == command if file.exists() else (out / CELLS).is_dir()
    storage.claim([file, out / "report.html", out / TABLE], overwrite or bool(ours))


class Runner:
    """Runs the cells that the folder `out` does not hold yet, here or on a cluster."""

    def __init__(
        self, out: Path, processes: int | None, scheduler: str | None, progress: Progress
    ) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self._processes = integer("jobs", (cores or 1) if processes is None else processes)
        self._out, self._scheduler, self.progress = out, scheduler, progress
        self._cells = self._reused = 0
        self._outdated: list[str] | None = None
        self.refused = 0
        """How many cells could not run for a fault in their input."""

    def run(self, cells: list[Cell], title: str = "Cells") -> list[Path | str]:
        """For each cell, the file of its results, or what went wrong."""
        keys, jobs, errors = _prepare(cells, self._out)
        self._cells += len(cells)
        self._reused += sum(key not in jobs for key in keys.values())
        if jobs and self._outdated is None:
            self._outdated = _outdated(self._out)
        if total := len(set(keys.values())):
            stage = f"{title} ({len(jobs)} of {total} to run)"
            outcomes = (
                workers.on_cluster(_Packed(jobs), workers.connect(self._scheduler))
                if self._scheduler
                else workers.locally(_Packed(jobs), self._processes)
            )
            self.progress(stage, 1 - len(jobs) / total)
            with contextlib.closing(outcomes):
                for done, (key, outcome) in enumerate(outcomes, total - len(jobs) + 1):
                    if isinstance(outcome, str):
                        errors[key] = outcome
                    else:
                        self._store(key, *outcome)
                    self.progress(stage, done / total)
        found: list[Path | str] = []
        for place in range(len(cells)):
            failure = errors.get(keys.get(place, place))
            self.refused += place not in keys or (failure or "").startswith(_REFUSED)
            found.append(
                failure.removeprefix(_REFUSED)
                if failure is not None
                else self._out / CELLS / f"{keys[place]}.json"
            )
        return found

    def _store(self, key: str, results: Results, policies: dict[str, bytes]) -> None:
        """The results come last, since they mark the cell as finished."""
        for place, (name, policy) in enumerate(policies.items()):
            file = f"{key}{f'.{name}' * bool(place)}{POLICY_SUFFIX}"
            storage.write_atomic(self._out / CELLS / file, policy)
        storage.write_results(self._out / CELLS / f"{key}.json", results)

    def notes(self) -> list[str]:
        """How many cells were reused, and how many are outdated. That is no part of the results."""
        return [f"Reused {self._reused} of {self._cells} cells.", *(self._outdated or ())]


def sweep(
    cells: list[Cell],
    out: Path,
    processes: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
    say: Callable[[str], None] = lambda _: None,
) -> SweepResults:
    """Audit the cells that `out` does not hold yet, write the CSV, and return the summary.

    `say` is told the runner's notes.
    """
    runner = Runner(out, processes, scheduler, progress)
    files = runner.run(cells)
    if runner.refused == len(cells):
        raise InputError(f"No cell can run. The first ({cells[0]}): {files[0]}")
    for note in runner.notes():
        say(note)
    return _gather(cells, out, files)
