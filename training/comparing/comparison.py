"""`training.compare`: screen the grids, play the leaders thoroughly, and recommend a seller."""

import contextlib
import math
import tempfile
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, cast

import numpy as np

from corp_env.checks import number
from corp_env.errors import InputError, MarketWarning
from corp_env.files import PathLike
from corp_env.market.definition import Market, market_of
from corp_env.market.fitted import fit_of
from corp_env.simulation.bidder_loading import best_flat_floor, open_market
from training.auditing.auditor import Plan
from training.auditing.settings import build_market
from training.comparing.entrants import Entrant, Field, default_sellers
from training.comparing.judging import EXTRAPOLATED, Played, Table, verdict
from training.comparing.outcome import Contest
from training.learning.recipes import DEFAULT
from training.market_record import describe
from training.progress import Progress, silent, steps_of
from training.report.fit import checked_fit
from training.report.page import Shown
from training.report.parts import amount, mismatch
from training.report.saving import read_results, save
from training.results.compare import Candidate, CompareResults
from training.results.equilibrium import EquilibriumResults
from training.results.fit import FitSummary
from training.results.sweep import Labels
from training.storage import new_results, plain
from training.studies.responses import STEPS, refuse_rivals
from training.sweeping.folder import Runner, claim_resumable
from training.sweeping.sweep_file import Cell, check_cells

_LEADERS = 1 / 3  # of a grid, rounded up


class Comparison(Shown[CompareResults]):
    """A comparison's results, with the keys of results.json. A notebook shows it as the report."""


def _is_data(value: Any) -> bool:
    """Whether a keyword can be sent to a worker and recognised again, as an object cannot."""
    if isinstance(value, list | tuple):
        return all(map(_is_data, value))
    return isinstance(value, str | int | float | np.ndarray | np.generic | None)


class _Stages:
    """Plays entrants at every gamma, and enters them in the table."""

    def __init__(
        self, market: Market, plan: Plan, fit: FitSummary | None, table: Table, runner: Runner
    ) -> None:
        self._market, self._plan, self._fit = market, plan, fit
        self._table, self._runner, self.failures = table, runner, list[str]()

    def _here(self, cell: Cell, study: Contest) -> EquilibriumResults | str:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", MarketWarning)
                return study(build_market(cell.settings), cell.plan, cell.fit)[0]
        except Exception as error:  # a user's code may raise anything
            return f"{type(error).__name__}: {error}".removeprefix("InputError: ")

    def play(self, entrants: list[Entrant], thorough: bool, stage: str) -> None:
        floor = self._fit["floor"]["lowest"] if self._fit and "floor" in self._fit else 0.0
        cells, study = [], Contest(thorough, floor)
        for entrant in entrants:
            for gamma in self._table.gammas:
                settings = self._market.keywords | {"seller": entrant.seller, "gamma": gamma}
                labels = Labels(
                    market="",
                    seller=entrant.label,
                    gamma=gamma,
                    algorithm=DEFAULT,
                    seed=self._plan.seed,
                )
                cells.append(Cell(labels, settings, self._plan, self._fit, study))
        sent = [cell for cell in cells if _is_data(list(cell.settings.values()))]
        files = self._runner.run(sent, stage) if sent else []
        outcomes: list[tuple[Cell, EquilibriumResults | str]] = [
            (cell, one if isinstance(one, str) else cast(EquilibriumResults, read_results(one)))
            for cell, one in zip(sent, files, strict=True)
        ]
        kept = [cell for cell in cells if not _is_data(list(cell.settings.values()))]
        for cell in (
            steps_of(self._runner.progress, f"{stage}, in this process", kept) if kept else ()
        ):
            outcomes.append((cell, self._here(cell, study)))
        for cell, outcome in outcomes:
            label, gamma = cell.labels["seller"], cell.labels["gamma"]
            if isinstance(outcome, str):
                self.failures.append(f"{label} at gamma {gamma:g}: {outcome}")
            else:
                self._table.cells[label, gamma] = Played(outcome, thorough)


def _leaders(table: Table, screened: list[Entrant]) -> list[Entrant]:
    def merit(entrant: Entrant) -> float:
        return min(table.cells[entrant.label, g].outcome["choosing_revenue"] for g in table.gammas)

    leaders = []
    for group in dict.fromkeys(one.group for one in screened):
        members = [one for one in screened if one.group == group and table.complete(one.label)]
        leaders += sorted(members, key=merit, reverse=True)[: math.ceil(_LEADERS * len(members))]
    return leaders


def _baseline(field: Field, given: Any, fit: FitSummary | None) -> tuple[list[str], str]:
    """The labels of the sellers that do nothing, the baseline last, and what that one is."""
    simple = ["no-reserve", f"flat(floor={best_flat_floor(field.market)!r})"]
    origin = "the best flat reserve"
    if given is not None:
        simple, origin = [*simple, given], "as given"
    elif fit and "floor" in fit:
        simple.append(f"flat(floor={fit['floor']['baseline']!r})")
        origin = (
            "which stands for the log's floors" if fit["floor"]["varies"] else "the log's floor"
        )
    return [field.add(one).label for one in simple], origin


def _notes(market: Market, fit: FitSummary | None, rows: list[Candidate]) -> list[str]:
    """What the recommended seller's `rows` rest on."""
    notes = []
    if fit and "floor" in fit:
        floor, under = fit["floor"], max(row["under_floor"] for row in rows)
        if under > EXTRAPOLATED:
            notes.append(
                f"This is extrapolated: {under:.0%} of its reserves are under the log's floor of "
                f"{amount(floor['lowest'])}, where the log shows no bid. The interval leaves out "
                "the error of that guess, so try the rule on a share of your auctions first."
                + " That error can be many points, since unsold lots left no row in the log."
                * ("unseen" in floor)
            )
        notes += [floor["baseline_note"]] * floor["varies"]
    if not market.drift:
        notes.append(
            "This assumes that the buyers' preferences never change, which favours a long delay. "
            "To test that, set --drift."
        )
    return notes


def _caveats(table: Table) -> list[str]:
    """Each of the cells' caveats once, with the sellers that it concerns unless that is all."""
    sellers: dict[str, dict[str, None]] = {}
    for (label, _), cell in table.cells.items():
        unequal = cell.results["verdict"][:1] if cell.unequal_seat else []
        for line in [*cell.results["caveats"], *unequal]:
            sellers.setdefault(line, {})[label] = None
    everyone = len({label for label, _ in table.cells})
    filled = [
        f"In this market {one.label} stands for {one.seller}."
        for one in table.entrants.values()
        if isinstance(one.seller, str) and one.seller != one.label and ":" not in one.seller
    ]
    return filled + [
        line if len(labels) == everyone else f"For {' and '.join(labels)}: {line}"
        for line, labels in sellers.items()
    ]


def compare(
    env: Any,
    sellers: Iterable[Any] | Mapping[str, Any] | None = None,
    baseline: Any = None,
    gammas: float | Sequence[float] | None = None,
    runs: int = 2000,
    steps: int | None = None,
    seed: int = 0,
    out: PathLike | None = None,
    *,
    fit: FitSummary | None = None,
    overwrite: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
    say: Callable[[str], None] = lambda _: None,
) -> Comparison:
    """Find what each seller earns in the market of `env` once all buyers adapt, and recommend one.

    Args:
        env: Gives the market. It may have no rivals, since every buyer learns.
        sellers: Names, in which a list is a grid, or classes or objects, or a dict of them by
            label. By default: corp, scorp, naive, a grid of delayed, and the seller of `env`.
        baseline: The seller to beat. By default the floor of the market's log, if it had one, and
            else the best flat reserve.
        gammas: The buyers' possible discounts. By default that of `env`.
        runs: How many runs are reported. As many others are used to choose.
        steps: The bids of a fresh deviator's training.
        seed: Fixes every number.
        out: A folder for the results and the report, from which a later call resumes.
        fit: The summary of a fitted market. That of one from `read_config` is found without it.
        overwrite: Whether to replace another command's results in `out`.
        jobs: Local processes, by default one for each core.
        scheduler: The address of a Dask cluster to run on instead.
        progress: Is told each stage's name and the share of it that is done.
        say: Is told how many stored cells were reused.

    Returns:
        The results, with the keys of `CompareResults`. A seller that fails is among `failures`.

    Raises:
        InputError: For a bad argument, or if the baseline or every listed seller fails.
    """
    given, plan = market_of(env), Plan(steps=steps, runs=runs, seed=seed)
    refuse_rivals(given)
    listed = np.ravel(np.array(given.gamma if gammas is None else gammas, dtype=object))
    patience = list(dict.fromkeys(number("gamma", one, 0, 1) for one in listed))
    if not patience:
        raise InputError("gammas must list at least one discount.")
    keywords = {key: value for key, value in given.keywords.items() if key != "rivals"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MarketWarning)
        market = open_market(**keywords | {"gamma": max(patience)})
    fit, field = checked_fit(fit or fit_of(keywords)), Field(market)
    simple, origin = _baseline(field, baseline, fit)
    if sellers is not None and (isinstance(sellers, str) or not isinstance(sellers, Iterable)):
        sellers = [sellers]
    field.add_all(default_sellers(market) if sellers is None else sellers)
    check_cells(len(field.entrants) * len(patience))
    if out is not None:
        claim_resumable(Path(out), "compare", overwrite)

    table, entrants = Table(field.entrants, patience, simple[-1]), list(field.entrants.values())
    with contextlib.ExitStack() as stack:
        folder = Path(out or stack.enter_context(tempfile.TemporaryDirectory()))
        runner = Runner(folder, jobs, scheduler, progress)
        stages = _Stages(market, plan, fit, table, runner)
        screened = [one for one in entrants if one.group is not None]
        stages.play(screened, False, "Screening the grids")
        singles = [one for one in entrants if one.group is None]
        # The sellers that do nothing take seconds, and so come last.
        stages.play([*_leaders(table, screened), *singles[::-1]], True, "Sellers")
        for note in runner.notes():
            say(note)
    tried = [label for label in field.entrants if label not in simple]
    if not table.complete(table.baseline) or (tried and not any(map(table.complete, tried))):
        mine = [line for line in stages.failures if line.startswith(f"{table.baseline} at")]
        raise InputError(f"Nothing can be compared. {(mine or stages.failures)[0]}")

    floored, best = bool(fit and "floor" in fit), table.recommended()
    places = ((label, gamma) for label in field.entrants for gamma in patience)
    rows = plain([table.row(*place, floored) for place in places if place in table.cells])
    own = [row for row in rows if row["seller"] == best]
    flags = {"seller": list(field.entrants), "gamma": patience, "runs": runs, "steps": steps}
    results: CompareResults = {
        **new_results("compare"),
        "config": describe(market, **flags, seed=seed),
        "baseline": table.baseline,
        "simple": list(dict.fromkeys(simple)),
        "candidates": rows,
        "recommended": best,
        "extrapolated": any(row.get("under_floor", 0) > EXTRAPOLATED for row in own),
        "skipped": field.skipped,
        "failures": stages.failures,
        "caveats": _caveats(table),
        "fit": fit,
        "verdict": [],
    }
    results["verdict"] = [
        *mismatch(results),
        *verdict(table, rows, origin),
        *_notes(market, fit, own),
    ]
    if steps is not None and steps < STEPS // 2:
        results["verdict"].append(
            f"Deviators were trained with only {steps:,} bids. Weak ones flatter a seller that "
            "learns, so confirm this without --steps."
        )
    if stages.failures:
        results["verdict"].append("A seller that failed could not be recommended.")
    results = plain(results)
    if out is not None:
        save(Path(out), results)
    return Comparison(results)
