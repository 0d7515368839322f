"""Running the cells that a folder does not hold yet, and storing each as soon as it is finished."""

import contextlib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path

from corp_env.checks import integer
from corp_env.findings import Finding
from training import storage
from training.progress import Progress
from training.report.saving import read_results
from training.sweeping import workers
from training.sweeping.cell_store import CellStore
from training.sweeping.findings import CellsOutdated, CellsReused
from training.sweeping.job import Job, Refusal
from training.sweeping.preparing import PreparedCell, prepare
from training.sweeping.sweep_file import Cell


class _LazilyPickledJobs(Mapping[str, bytes]):
    """Jobs that become bytes only when they are sent, since many share their contexts and files."""

    def __init__(self, jobs: dict[str, Job]) -> None:
        self._jobs = jobs

    def __getitem__(self, key: str) -> bytes:
        return self._jobs[key].to_bytes()

    def __iter__(self) -> Iterator[str]:
        return iter(self._jobs)

    def __len__(self) -> int:
        return len(self._jobs)


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class CellRunner:
    """Runs cells on this machine or on a cluster, except those that the folder holds already.

    Args:
        out: The folder.
        processes: How many cells run at a time on this machine. None means one for each core.
        scheduler: The address of a Dask cluster to run on instead.
        progress: Is told the share of the cells that is done.
    """

    def __init__(
        self, out: Path, processes: int | None, scheduler: str | None, progress: Progress
    ) -> None:
        self.progress = progress
        self._store = CellStore(out, read_results)
        self._processes = integer("jobs", _usable_cores() if processes is None else processes)
        self._scheduler = scheduler
        self._attacker_versions = storage.attacker_versions(storage.versions())
        self._n_cells = 0
        self._n_reused = 0
        self._outdated: CellsOutdated | None = None

    def run(self, cells: list[Cell], title: str = "Cells") -> list[Path | str]:
        """Run and store the missing cells. Returns each cell's results file, or what went wrong.

        The latter is a `Refusal` if the fault lies in the input. `title` names the progress bar.
        The counts behind `notes` add up over the calls.
        """
        prepared = prepare(cells)
        runnable = [cell for cell in prepared if isinstance(cell, PreparedCell)]
        jobs = {cell.key: cell.job for cell in runnable if not self._is_stored(cell.key)}
        self._n_cells += len(cells)
        self._n_reused += sum(cell.key not in jobs for cell in runnable)
        if jobs and self._outdated is None:
            self._outdated = self._find_outdated()

        errors = {}
        if runnable:
            errors = self._run_jobs(jobs, title, total=len({cell.key for cell in runnable}))
        files_or_errors: list[Path | str] = []
        for cell in prepared:
            if isinstance(cell, Refusal):
                files_or_errors.append(cell)
            else:
                files_or_errors.append(errors.get(cell.key, self._store.path(cell.key)))
        return files_or_errors

    def notes(self) -> list[Finding]:
        """How many cells were reused, and how many are outdated. That is no part of the results."""
        notes: list[Finding] = [CellsReused(self._n_reused, self._n_cells)]
        if self._outdated is not None and self._outdated.count:
            notes.append(self._outdated)
        return notes

    def _is_stored(self, key: str) -> bool:
        """Whether the folder holds this cell, with bidders trained by the versions installed here.

        The key does not settle that, since a remote worker may have had other versions.
        """
        results = self._store.load(key)
        if results is None:
            return False
        return storage.attacker_versions(results["versions"]) == self._attacker_versions

    def _find_outdated(self) -> CellsOutdated:
        """Count the stored cells whose bidders were trained by other versions of the software."""
        count = 0
        other_versions = []
        for results in self._store.load_all():
            versions = storage.attacker_versions(results["versions"])
            if versions != self._attacker_versions:
                count += 1
            for package, version in versions.items():
                if version and version != self._attacker_versions[package]:
                    other_versions.append(f"{package} {version}")
        return CellsOutdated(count, tuple(dict.fromkeys(other_versions)))

    def _outcomes_of(self, jobs: dict[str, Job]) -> workers.Outcomes:
        """Run the jobs here or on the cluster. Yields each key and outcome as its job ends."""
        pickled = _LazilyPickledJobs(jobs)
        if self._scheduler:
            return workers.on_cluster(pickled, workers.connect(self._scheduler))
        return workers.locally(pickled, self._processes)

    def _run_jobs(self, jobs: dict[str, Job], title: str, total: int) -> dict[str, str]:
        """Run the jobs and store their results. Returns the errors of the others, by key.

        `total` also counts the cells that were reused.
        """
        stage = f"{title} ({len(jobs)} of {total} to run)"
        done = total - len(jobs)
        errors = {}
        with contextlib.closing(self._outcomes_of(jobs)) as outcomes:
            self.progress(stage, done / total)
            for key, outcome in outcomes:
                if isinstance(outcome, str):
                    errors[key] = outcome
                else:
                    results, policies = outcome
                    self._store.save(key, results, policies)
                done += 1
                self.progress(stage, done / total)
        return errors
