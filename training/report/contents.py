"""A results file as sections of words, tables and figures."""

import json
from collections.abc import Callable
from dataclasses import replace

from training.report.bodies.audit import audit_sections, bounds_section, learning_sections
from training.report.bodies.studies import equilibrium_sections, evidence_sections, regret_sections
from training.report.bodies.sweep import sweep_sections
from training.report.fit import fit_section
from training.report.parts import Section, Table
from training.report.tables import bidders_table
from training.storage import Results

_BODIES: dict[str, Callable[[Results], list[Section]]] = {
    "audit": audit_sections,
    "bounds": lambda results: [
        bounds_section(results, [], True),
        *evidence_sections(results),
        *learning_sections(results),
    ],
    "evaluate": lambda results: [
        Section("Gain", [], "gains", [bidders_table(results)], brief=True)
    ],
    "regret": regret_sections,
    "equilibrium": equilibrium_sections,
    "sweep": sweep_sections,
}


def mismatch(results: Results) -> list[str]:
    """The sentence, if there is one, that says that the market does not resemble its log."""
    fit = results.get("fit") or {}
    return [fit["mismatch"]] if "mismatch" in fit else []


def sections(results: Results) -> list[Section]:
    """All that a report shows, with the verdict first."""
    fit, warning = results.get("fit"), mismatch(results)
    caveats = [*results.get("caveats", ()), *(fit["warnings"] if fit else ())]
    opening = {
        "Verdict": [line for line in results.get("verdict", ()) if line not in warning],
        "Failed cells": results.get("failures"),
        "Caveats": [line for line in caveats if line not in warning],
    }
    settings = [
        Table(
            title,
            ["", ""],
            [[k, json.dumps(v, ensure_ascii=False)] for k, v in results[key].items()],
            2,
        )
        for title, key in (("Settings", "config"), ("Versions", "versions"))
    ]
    return [
        *([Section("Warning", warning, brief=True, leads=True)] if warning else []),
        *(Section(title, words, brief=True) for title, words in opening.items() if words),
        *_BODIES[results["command"]](results),
        *([replace(fit_section(fit), words=fit["assumptions"], brief=False)] if fit else []),
        Section("To reproduce", folded=settings),
    ]
