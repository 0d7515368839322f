"""A folder of results: claimed before the work, and filled afterwards."""

import contextlib
import json
from pathlib import Path
from typing import cast, get_type_hints

from corp_env.errors import InputError
from corp_env.files import check_format, read_text
from corp_env.market.config import POLICY_SUFFIX
from training import storage
from training.report.contents import REPORTS
from training.report.page import html
from training.results.bounds import Checked
from training.results.header import Measured, Results
from training.results.schema import checked


def read_results(path: Path) -> Results:
    """Load a results file and check it against its command's type, or say what is wrong with it."""
    try:
        results = json.loads(read_text(path, 2**30))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is truncated or not JSON: {error}.") from error
    if not isinstance(results, dict) or not {"format", "config", "versions"} <= results.keys():
        raise InputError(f"{path} is JSON, but not a corp-env results file.")
    check_format(results["format"], storage.RESULTS_FORMAT, path)
    if not (report := REPORTS.get(str(results.get("command")))):
        raise InputError(f"{path} is not a whole corp-env results file: it lacks a known command.")
    return checked(results, get_type_hints(report)["results"], f"{path} is damaged")


def policy_files(results: Results) -> set[str]:
    """The names of the policy files that belong to these results."""
    return {f"{run['name']}{POLICY_SUFFIX}" for run in cast(Checked, results).get("learning", ())}


def claim_folder(out: Path, overwrite: bool) -> None:
    """Make sure that results and policies may be and can be written to `out`."""
    stored = [out / "results.json", out / "report.html", *out.glob(f"*{POLICY_SUFFIX}")]
    storage.claim(stored, overwrite)


def _leftovers(out: Path, results: Results) -> list[Path]:
    """The files of the results about to be replaced, less any that the new ones name."""
    with contextlib.suppress(InputError):
        earlier = read_results(out / "results.json")
        names = policy_files(earlier)
        if earlier["command"] == "sweep" != results["command"]:
            names.add("results.csv")
        used = json.dumps(cast(Measured, results)["config"])
        return [path for path in out.iterdir() if path.name in names and path.name not in used]
    return []


def save(
    out: Path, results: Results, policies: dict[str, bytes] | None = None, inputs: str = ""
) -> None:
    """Write the policies, page and results and remove what they supersede, or change nothing.

    An earlier policy stays if its name is in the results' settings, or in the text `inputs`.
    """
    files = {out / f"{name}{POLICY_SUFFIX}": data for name, data in (policies or {}).items()}
    files[out / "report.html"] = html(results).encode()
    files[out / "results.json"] = f"{json.dumps(results, indent=1, allow_nan=False)}\n".encode()
    storage.write_together(
        files, [old for old in _leftovers(out, results) if old.name not in inputs]
    )
