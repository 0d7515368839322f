"""A results file as sections of words, tables and figures."""

import json
from collections.abc import Callable, Mapping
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
"""For each command, the function that makes its sections. A stored file is checked against the
annotation of that function's argument `results`."""


def _caveats_section(results: Results) -> Section:
    """The assumptions that the market breaks, and the warnings of its fit."""
    caveats = list(results.get("caveats", ()))
    fit = results.get("fit")
    if fit:
        caveats += fit["warnings"]
    return Section("Caveats", caveats, opens=True)


def _settings_table(title: str, settings: Mapping[str, object]) -> Table:
    """A table without a header, of names and their values as JSON."""
    rows = [[name, json.dumps(value, ensure_ascii=False)] for name, value in settings.items()]
    return Table(title, ["", ""], rows, labels=2)


def _reproduction_section(results: Results) -> Section:
    """The settings and versions that repeat the results."""
    settings = _settings_table("Settings", cast(Measured, results)["config"])
    versions = _settings_table("Versions", results["versions"])
    return Section("To reproduce", folded=[settings, versions])


def sections(results: Results) -> list[Section]:
    """All that a report shows, in order: a warning if the market is unlike its log, the verdict and
    caveats, the command's own sections, the fit, and the settings."""
    command_sections = REPORTS[results["command"]](results)
    ordered = []

    warning = mismatch(results)
    if warning:
        ordered.append(Section("Warning", warning, brief=True, leads=True))
    for section in [*command_sections, _caveats_section(results)]:
        # A stored verdict holds the warning too, for programs that read nothing else.
        words = [line for line in section.words if line not in warning]
        if section.opens and words:
            ordered.append(replace(section, words=words, brief=True))

    ordered += [section for section in command_sections if not section.opens]
    fit = results.get("fit")
    if fit:
        ordered.append(replace(fit_section(fit), words=fit["assumptions"], brief=False))
    ordered.append(_reproduction_section(results))
    return ordered
