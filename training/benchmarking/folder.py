"""A benchmark's folder: a cell for each finished task and seed, and the results made from them.

Nobody can tell whether a user's code has changed, so only a method with a name resumes. Several
processes may fill the folder of such a method at once. One without a name has it to itself.
"""

import contextlib
import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import cast

from corp_env.errors import InputError
from corp_env.files import check_format, read_text
from training import storage
from training.benchmarking.assembly import Failures, assemble_results, method_of
from training.benchmarking.request import Request
from training.report import saving
from training.results.benchmark import BenchmarkCell, BenchmarkResults, Method, SeedResult
from training.results.schema import checked
from training.sweeping.cell_store import CellStore, cell_key

_COMMAND = "benchmark"
_MAX_CELL_BYTES = 2**26
"""A hundred times the size of the largest task's cell."""


def _read_cell(path: Path) -> BenchmarkCell:
    """Load a cell's file. One that is damaged or another command's raises an `InputError`."""
    try:
        cell = json.loads(read_text(path, _MAX_CELL_BYTES))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is truncated or not JSON: {error}.") from error
    if isinstance(cell, dict) and "format" in cell:
        check_format(cell["format"], storage.RESULTS_FORMAT, path)
    return checked(cell, BenchmarkCell, f"{path} is damaged")


def _describe_difference(theirs: Method, ours: Method) -> str:
    """The first field in which their method differs from ours, as in "the name 'ppo'"."""
    key = next(key for key in ours if theirs.get(key) != ours.get(key))
    if theirs.get(key) is None:
        return f"no {key}"
    return f"the {key} {theirs.get(key)!r}"


class BenchmarkFolder:
    """The folder `out`, as one call of the benchmark uses it."""

    def __init__(self, out: Path, request: Request, overwrite: bool) -> None:
        self.out = out
        self._request = request
        self._method = request.method
        self._overwrite = overwrite
        self._store = CellStore(out, _read_cell)
        self._resumes = self._method["name"] is not None
        """Whether a later call can reuse the cells that this one stores."""
        self._must_replace_earlier = self._resumes and overwrite

    @contextlib.contextmanager
    def claimed(self) -> Iterator[None]:
        """Reserve the folder for the work inside: alone, or with other calls that have a name.

        Raises:
            InputError: If it holds other results or cells and `overwrite` is false, or is busy.
        """
        if not self._resumes:
            with saving.claimed_folder(self.out, self._overwrite):
                self._refuse_other_cells()
                yield
            return
        with saving.shared_folder(self.out):
            with self._results_lock():
                self._refuse_other_results()
            self._refuse_other_cells()
            yield

    def reusable_results(self) -> list[SeedResult]:
        """The stored results among those that the call asks for."""
        if not self._resumes or self._overwrite:
            return []
        cells = [
            self._store.load(self._cell_key(task.id, seed)) for task, seed in self._request.cells()
        ]
        return [cell for cell in cells if cell is not None]

    def store_cell(self, result: SeedResult) -> None:
        """Write the cell of one task and seed. Under `overwrite`, the first also clears the old."""
        if self._must_replace_earlier:
            self._replace_earlier_results(result)
        cell: BenchmarkCell = {"format": storage.RESULTS_FORMAT, "method": self._method, **result}
        self._store.save(self._cell_key(result["task"], result["seed"]), cell)

    def save_results(self, finished: Sequence[SeedResult], failures: Failures) -> int:
        """Write results.json and its page, from this call's outcomes and the method's other cells.

        Returns:
            How many of those other cells there are.
        """
        if not self._resumes:
            saving.save(self.out, assemble_results(self._request, finished, failures))
            return 0
        # Reading and writing under one lock means that the last process to finish sees every cell.
        with self._results_lock():
            self._refuse_other_results()  # another method may have begun at the same time
            everything: dict[tuple[str, int], SeedResult] = {}
            for result in [*self._own_cells(), *finished]:
                everything[result["task"], result["seed"]] = result
            unresolved = {cell: cause for cell, cause in failures.items() if cell not in everything}
            results = assemble_results(self._request, list(everything.values()), unresolved)
            saving.save(self.out, results)
        return len(everything) - len(finished)

    def _results_lock(self) -> contextlib.AbstractContextManager[None]:
        """The lock that calls which share the folder wait for, to read or write results.json."""
        return storage.locked([self._store.folder], wait=True)

    def _cell_key(self, task_id: str, seed: int) -> str:
        """The name of the file of this method's cell for one task and seed."""
        return cell_key([self._method, task_id, seed])

    def _own_cells(self) -> list[BenchmarkCell]:
        """All of this method's stored cells, whichever call wrote them."""
        return [cell for cell in self._store.load_all() if cell["method"] == self._method]

    def _replace_earlier_results(self, first: SeedResult) -> None:
        """Delete the old cells of the requested tasks and seeds, and rewrite results.json.

        Under `overwrite` this waits for the `first` new score, so that a call which fails at once
        destroys nothing. If the call is stopped later, another can resume it without `overwrite`.
        """
        for task, seed in self._request.cells():
            self._store.path(self._cell_key(task.id, seed)).unlink(missing_ok=True)
        self.save_results([first], {})
        self._must_replace_earlier = False

    def _refuse_other_results(self) -> None:
        """Refuse to replace the results of another command or method without `overwrite`."""
        earlier = saving.check_resumable(self.out, _COMMAND, self._overwrite)
        if earlier is None or self._overwrite:
            return
        theirs = method_of(cast(BenchmarkResults, earlier))
        if theirs != self._method:
            raise InputError(
                f"{self.out / saving.RESULTS} already exists, for a benchmark with "
                f"{_describe_difference(theirs, self._method)}. Choose another --out, or pass "
                "--overwrite."
            )

    def _refuse_other_cells(self) -> None:
        """Refuse the folder of another named method, which may yet be resumed."""
        if self._overwrite:
            return
        methods = [cell["method"] for cell in self._store.load_all()]
        named = [method for method in methods if method["name"] is not None]
        if named and self._method not in named:
            raise InputError(
                f"{self.out} holds the scores of a benchmark with "
                f"{_describe_difference(named[0], self._method)}. To resume it, give the same. "
                "Otherwise choose another --out, or pass --overwrite."
            )
