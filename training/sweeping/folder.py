"""A sweep from start to end: fill its folder with cells, and save the table made from them all."""

from collections.abc import Callable
from pathlib import Path
from typing import cast

from corp_env.errors import InputError
from corp_env.findings import sentences
from training.progress import Progress, silent
from training.report.saving import CELLS, TABLE, claimed_resumable, save
from training.results.sweep import SweepResults
from training.sweeping.findings import CellsNoLongerListed
from training.sweeping.job import Refusal
from training.sweeping.runner import CellRunner
from training.sweeping.summary import summarise
from training.sweeping.sweep_file import Cell

__all__ = ["CELLS", "TABLE", "sweep"]


def _cell_keys(results: SweepResults) -> set[str]:
    return {row["cell"] for row in results["cells"]}


def sweep(
    cells: list[Cell],
    out: Path,
    processes: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
    say: Callable[[str], None] = lambda _: None,
    *,
    overwrite: bool = False,
) -> SweepResults:
    """Audit the cells that `out` does not hold yet, and save the results, their page and the CSV.

    Args:
        cells: As `read_sweep` returns them.
        out: The folder.
        processes: How many cells run at a time on this machine. None means one for each core.
        scheduler: The address of a Dask cluster to run on instead.
        progress: Is told the share of the cells that is done.
        say: Is told what became of the cells that the folder held before.
        overwrite: Whether to replace another command's results.

    Raises:
        InputError: If `out` is in use or holds another command's results, or if no cell can run.
    """
    with claimed_resumable(out, "sweep", overwrite) as earlier:
        runner = CellRunner(out, processes, scheduler, progress)
        files_or_errors = runner.run(cells)
        if all(isinstance(outcome, Refusal) for outcome in files_or_errors):
            raise InputError(f"No cell can run. The first ({cells[0]}): {files_or_errors[0]}")
        results, table = summarise(cells, files_or_errors)
        # A rival may be a policy file of the results that are being replaced, and must stay.
        rivals = {str(cell.settings.get("rivals")) for cell in cells}
        save(out, results, inputs=" ".join(rivals), other_files={TABLE: table})

    notes = runner.notes()
    if earlier is not None:
        dropped = _cell_keys(cast(SweepResults, earlier)) - _cell_keys(results)
        if dropped:
            notes.append(CellsNoLongerListed(len(dropped)))
    for note in sentences(notes):
        say(note)
    return results
