"""A results file as sections of words, tables and figures; and those as HTML or terminal text."""

import base64
import json
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jinja2
import rich.box
import rich.table
from rich.console import Console
from rich.text import Text

from training import display
from training.display import Table
from training.storage import Results


@dataclass(frozen=True)
class Section:
    """`figure` names a function of `plots`. The terminal shows the sections marked `brief`."""

    title: str
    words: Sequence[str] = ()
    figure: str | None = None
    tables: Sequence[Table] = ()
    folded: Sequence[Table] = ()
    brief: bool = False


_LIE = "A lie is a bid that wins where the value would lose, or loses where the value would win."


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
        f"{_LIE} A bound is vacuous where it exceeds all that the counted periods could add up to. "
        "An epoch's advantage is what its lies earned over a replay with that epoch made truthful."
    )
    return Section(
        "The paper's incentive bounds",
        [*words, guide],
        "lies_and_bound" if counted else None,
        [display.lies_table(*pair) for pair in bounds if brief],
        [display.bounds_table(*pair) for pair in bounds],
        brief,
    )


def _audit(results: Results) -> list[Section]:
    tuned = Table(
        "Tuned parameters",
        ["bidder", "parameters"],
        [
            [bidder["name"], ", ".join(f"{k} = {v:g}" for k, v in bidder["parameters"].items())]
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
        Section(
            "Gain per bidder", [same], "gains", [display.bidders_table(results)], [tuned], True
        ),
        Section("The seller's regret over time", [regret], "regret"),
        Section("Where the learned bidder lies", [_LIE], "lies"),
        Section("Its reserves beside the truthful buyer's", [], "reserves"),
        *_learning(results),
        _bounds(results, results["bounds_verdict"], False),
    ]


def _sweep(results: Results) -> list[Section]:
    if not results["cells"]:
        return []
    words = ["Each gain is a lower bound on what a strategic buyer can get. A dot is one seed."]
    return [
        Section(
            "Gain against gamma", words, "gain_by_gamma", [display.sweep_table(results)], brief=True
        ),
        Section("Regret against gamma", [], "regret_by_gamma"),
        Section("Lies against epoch length", [_LIE], "lies_by_length"),
    ]


def _regret(results: Results) -> list[Section]:
    words = ["Buyers are truthful. An exponent is the slope of log mean regret on log size."]
    return [
        Section(
            "Growth of regret", words, "regret_growth", [display.regret_table(results)], brief=True
        )
    ]


_BODIES: dict[str, Callable[[Results], list[Section]]] = {
    "audit": _audit,
    "bounds": lambda results: [_bounds(results, [], True), *_learning(results)],
    "evaluate": lambda results: [
        Section("Gain", [], "gains", [display.bidders_table(results)], brief=True)
    ],
    "regret": _regret,
    "sweep": _sweep,
}


def fit_section(fit: dict[str, Any]) -> Section:
    """The summary of a market fitted to a log."""
    words = [*fit["warnings"], *fit["assumptions"]]
    return Section(
        "The market, fitted to a log", words, "residuals", display.fit_tables(fit), brief=True
    )


def sections(results: Results) -> list[Section]:
    """All that a report shows, with the verdict first."""
    fit = results.get("fit")
    caveats = [*results.get("caveats", ()), *(fit["warnings"] if fit else ())]
    opening = {
        "Verdict": results.get("verdict"),
        "Failed cells": results.get("failures"),
        "Caveats": caveats,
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
        *(Section(title, words, brief=True) for title, words in opening.items() if words),
        *_BODIES[results["command"]](results),
        *([replace(fit_section(fit), words=fit["assumptions"], brief=False)] if fit else []),
        Section("To reproduce", folded=settings),
    ]


def figures(results: Results) -> dict[str, bytes]:
    """The report's figures as PNG files, by name."""
    from training import plots

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a user's name in another script
        return {
            name: plots.png(
                getattr(plots, name), results["fit"] if name == "residuals" else results
            )
            for section in sections(results)
            if (name := section.figure)
        }


def html(results: Results) -> str:
    """One page that needs no other file and runs no script."""
    pages = jinja2.Environment(loader=jinja2.PackageLoader("training"), autoescape=True)
    pictures = {name: base64.b64encode(data).decode() for name, data in figures(results).items()}
    return pages.get_template("report.html").render(
        command=results["command"], sections=sections(results), pictures=pictures
    )


def _printable(words: str) -> Text:
    return Text("".join(c if c.isprintable() else " " for c in words))


def show(parts: Sequence[Section]) -> None:
    """Print the brief sections, with the verdict last, where the eye lands."""
    console = Console(highlight=False)
    for section in sorted((s for s in parts if s.brief), key=lambda s: not s.tables):
        for table in section.tables:
            drawn = rich.table.Table(
                title=_printable(table.title),
                title_justify="left",
                box=rich.box.SIMPLE_HEAD,
                show_header=any(table.columns),
                collapse_padding=True,
                pad_edge=False,
            )
            for place, column in enumerate(table.columns):
                drawn.add_column(
                    column, justify="left" if place < table.labels else "right", overflow="fold"
                )
            for row in table.rows:
                drawn.add_row(*map(_printable, row))
            console.print(drawn)
        if not section.tables:
            console.print(Text(section.title, "bold"))
        for words in section.words:
            console.print(_printable(words))
        console.print()
