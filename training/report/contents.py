"""A results file as sections of words, tables and figures."""

import json
from collections.abc import Callable, Sequence
from dataclasses import replace

from training.report.fit import fit_section
from training.report.parts import LIE, Section, Table
from training.report.studies import equilibrium_sections, evidence_sections, regret_sections
from training.report.sweep import sweep_sections
from training.report.tables import bidders_table, bounds_table, lies_table
from training.storage import Results


def _learning(results: Results) -> list[Section]:
    if not any(run["curve"] for run in results["learning"]):
        return []
    kept = "; ".join(f"{run['name']} after {run['kept_steps']:,}" for run in results["learning"])
    words = f"Validation runs are neither trained on nor reported. Checkpoints kept: {kept} bids."
    return [Section("Learning curve", [words], "learning")]


def _bounds(results: Results, words: Sequence[str], brief: bool) -> Section:
    bounds = results["bounds"].items()
    counted = any(epoch["periods"] for _, epochs in bounds for epoch in epochs)
    guide = (
        f"{LIE} A bound is vacuous where it exceeds all that the counted periods could add up to. "
        "An epoch's advantage is what its lies earned over a replay with that epoch made truthful."
    )
    return Section(
        "The paper's incentive bounds",
        [*words, guide],
        "lies_and_bound" if counted else None,
        [lies_table(*pair) for pair in bounds if brief],
        [bounds_table(*pair) for pair in bounds],
        brief,
    )


def _audit(results: Results) -> list[Section]:
    tuned = Table(
        "Tuned parameters",
        ["bidder", "parameters"],
        [
            [bidder["name"], ", ".join(f"{k} = {v}" for k, v in bidder["parameters"].items())]
            for bidder in results["bidders"]
            if bidder["parameters"]
        ],
        2,
    )
    same = (
        "All bidders meet the same contexts, values and explorations, on runs that none was "
        "trained or tuned on. Gain is in discounted utility; revenue and regret are undiscounted."
    )
    regret = "Regret is the revenue of the seller's benchmark from truthful buyers, less its own."
    return [
        Section("Gain per bidder", [same], "gains", [bidders_table(results)], [tuned], True),
        Section("The seller's regret over time", [regret], "regret"),
        Section("Where the learned bidder lies", [LIE], "lies"),
        Section("Its reserves beside the truthful buyer's", [], "reserves"),
        *_learning(results),
        _bounds(results, results["bounds_verdict"], False),
    ]


_BODIES: dict[str, Callable[[Results], list[Section]]] = {
    "audit": _audit,
    "bounds": lambda results: [
        _bounds(results, [], True),
        *evidence_sections(results),
        *_learning(results),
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
