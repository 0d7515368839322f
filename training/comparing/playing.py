"""Playing the cells of a comparison, in worker processes or in this one."""

import os
import warnings
from collections.abc import Iterator
from typing import cast

import numpy as np

from corp_env.errors import MarketWarning
from corp_env.market.definition import Market
from training.auditing.auditor import Plan
from training.auditing.settings import build_market
from training.comparing.candidates import CandidateSeller, market_with
from training.comparing.findings import CellFailed
from training.comparing.revenue_study import RevenueStudy, truthful_outcome
from training.comparing.scoreboard import CellId, CellResult, Effort
from training.learning.recipes import DEFAULT
from training.progress import steps_of
from training.report.saving import read_results
from training.results.equilibrium import EquilibriumResults, Outcome
from training.results.fit import FitSummary
from training.results.sweep import Labels
from training.sweeping.job import describe_error
from training.sweeping.runner import CellRunner
from training.sweeping.sweep_file import Cell

_CellOutcome = tuple[Cell, EquilibriumResults | str]
"""A cell with its results, or with what went wrong."""


def is_plain_data(value: object) -> bool:
    """Whether a keyword can be sent to a worker and recognised again, as an object cannot."""
    if isinstance(value, dict):
        return all(is_plain_data(item) for item in value.values())
    if isinstance(value, list | tuple):
        return all(is_plain_data(item) for item in value)
    return isinstance(value, str | int | float | os.PathLike | np.ndarray | np.generic | None)


def _run_in_this_process(cell: Cell, study: RevenueStudy) -> EquilibriumResults | str:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MarketWarning)  # the caveats give them
            results, _ = study(build_market(cell.settings), cell.plan, cell.fit)
    except Exception as error:  # a user's code may raise anything
        return describe_error(error)
    return results


class CandidatePlayer:
    """Plays sellers in one market, and collects the cells that fail in `failures`.

    A cell that is described by plain data goes to `runner`, which stores it and can reuse it. One
    whose seller is a class or an object runs in this process, every time.
    """

    def __init__(
        self, market: Market, plan: Plan, fit: FitSummary | None, runner: CellRunner
    ) -> None:
        self._market = market
        self._plan = plan
        self._fit = fit
        self._runner = runner
        self.failures: list[CellFailed] = []
        self.used_workers = False

    def truthful_outcome(self, candidate: CandidateSeller) -> Outcome:
        """What a built-in seller earns if no buyer lies. That is too quick to need a worker."""
        return truthful_outcome(market_with(self._market, seller=candidate.seller), self._plan)

    def play(
        self, wanted: list[tuple[CandidateSeller, float]], effort: Effort, title: str
    ) -> dict[CellId, CellResult]:
        """Let the buyers adapt to each of these sellers, at its gamma. `title` names the bar."""
        study = RevenueStudy(thorough=effort is Effort.THOROUGH)
        for_workers = []
        for_this_process = []
        for candidate, gamma in wanted:
            cell = self._cell(candidate, gamma, study)
            if is_plain_data(cell.settings):
                for_workers.append(cell)
            else:
                for_this_process.append(cell)
        self.used_workers |= bool(for_workers)
        outcomes = [
            *self._run_in_workers(for_workers, title),
            *self._run_here(for_this_process, study, title),
        ]
        finished = {}
        for cell, outcome in outcomes:
            label = cell.labels["seller"]
            gamma = cell.labels["gamma"]
            if isinstance(outcome, str):
                self.failures.append(CellFailed(label, gamma, str(outcome)))
            else:
                finished[label, gamma] = CellResult(outcome["outcome"], effort, outcome)
        return finished

    def _cell(self, candidate: CandidateSeller, gamma: float, study: RevenueStudy) -> Cell:
        settings = self._market.keywords | {"seller": candidate.seller, "gamma": gamma}
        labels = Labels(
            market="", seller=candidate.label, gamma=gamma, algorithm=DEFAULT, seed=self._plan.seed
        )
        return Cell(labels, settings, self._plan, self._fit, study)

    def _run_in_workers(self, cells: list[Cell], title: str) -> Iterator[_CellOutcome]:
        for cell, file_or_error in zip(cells, self._runner.run(cells, title), strict=True):
            if isinstance(file_or_error, str):
                yield cell, file_or_error
            else:
                yield cell, cast(EquilibriumResults, read_results(file_or_error))

    def _run_here(
        self, cells: list[Cell], study: RevenueStudy, title: str
    ) -> Iterator[_CellOutcome]:
        if not cells:  # no progress bar is wanted
            return
        for cell in steps_of(self._runner.progress, f"{title}, in this process", cells):
            yield cell, _run_in_this_process(cell, study)
