"""A results file as sections of words, tables and figures."""

import json
from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

from training.report.bodies import audit, benchmark, compare, studies, sweep
from training.report.fit import fit_section
from training.report.parts import Section, Table, mismatch
from training.results.header import Measured, Results

REPORTS: dict[str, Callable[[Any], list[Section]]] = {
    "audit": audit.audit_sections,
    "benchmark": benchmark.benchmark_sections,
    "bounds": studies.bounds_sections,
    "compare": compare.compare_sections,
    "equilibrium": studies.equilibrium_sections,
    "evaluate": audit.evaluate_sections,
    "regret": studies.regret_sections,
    "sweep": sweep.sweep_sections,
}
"""By command. A stored file is checked against the type of the function's `results`."""


def sections(results: Results) -> list[Section]:
    """All that a report shows, with the verdict first."""
    fit, warning = results.get("fit"), mismatch(results)
    caveats = [*results.get("caveats", ()), *(fit["warnings"] if fit else ())]
    own = [*REPORTS[results["command"]](results), Section("Caveats", caveats, opens=True)]
    opening = (
        replace(one, words=[line for line in one.words if line not in warning], brief=True)
        for one in own
        if one.opens
    )
    tables = {"Settings": cast(Measured, results)["config"], "Versions": results["versions"]}
    settings = [
        Table(title, ["", ""], [[k, json.dumps(v, ensure_ascii=False)] for k, v in one.items()], 2)
        for title, one in tables.items()
    ]
    return [
        *([Section("Warning", warning, brief=True, leads=True)] if warning else []),
        *(section for section in opening if section.words),
        *(section for section in own if not section.opens),
        *([replace(fit_section(fit), words=fit["assumptions"], brief=False)] if fit else []),
        Section("To reproduce", folded=settings),
    ]
