"""The sections on bidders: their gains, their learning and their bounds."""

from collections.abc import Sequence

from training.report.parts import LIE, Section, Table, verdict
from training.report.tables import bidders_table, bounds_table, lies_table
from training.results.audit import AuditResults, Scored
from training.results.bounds import Checked


def learning_sections(results: Checked) -> list[Section]:
    """The learning curve, if anything was learned."""
    if not any(run["curve"] for run in results["learning"]):
        return []
    kept = "; ".join(f"{run['name']} after {run['kept_steps']:,}" for run in results["learning"])
    words = f"Validation runs are neither trained on nor reported. Checkpoints kept: {kept} bids."
    return [Section("Learning curve", [words], "learning")]


def bounds_section(results: Checked, words: Sequence[str], brief: bool) -> Section:
    """The checks of the paper's bounds."""
    bounds = results["bounds"].items()
    counted = any(epoch["periods"] for _, epochs in bounds for epoch in epochs)
    guide = (
        f"{LIE} A bound bites where a buyer could exceed it. It is vacuous where even lying in "
        "every period would stay within it. An epoch's advantage is what its lies earned: we "
        "replay the runs with that epoch made truthful, and take the difference."
    )
    return Section(
        "The paper's incentive bounds",
        [*words, guide],
        "lies_and_bound" if counted else None,
        [lies_table(*pair) for pair in bounds if brief],
        [bounds_table(*pair) for pair in bounds],
        brief,
    )


def evaluate_sections(results: Scored) -> list[Section]:
    """One bidder's gain."""
    return [Section("Gain", [], "gains", [bidders_table(results)], brief=True)]


def _strategy(results: AuditResults) -> list[Section]:
    if not (found := results.get("strategy")):
        return []
    scope = (
        f"This covers the periods up to {found['periods']:,} in which his bid can matter later. "
        "Each line is the median bid, and its band holds the middle 80% of the bids."
    )
    return [Section("How the strongest bidder bids", [found["words"], scope], "strategy")]


def audit_sections(results: AuditResults) -> list[Section]:
    """Each bidder's gain, and how the strongest ones earn it."""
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
        "trained or tuned on. Gain is in discounted utility. The column revenue is the change from "
        "a truthful buyer's run; it and regret are undiscounted."
    )
    regret = (
        "Regret is the revenue that the seller misses against its benchmark: usually a seller who "
        "knows the preferences, and always one who meets truthful buyers."
    )
    return [
        verdict(results),
        Section(
            "Gain per bidder",
            [same, *results.get("details", ())],
            "gains",
            [bidders_table(results)],
            [tuned],
            True,
        ),
        *_strategy(results),
        Section("The seller's regret over time", [regret], "regret"),
        Section("Where the learned bidder lies", [LIE], "lies"),
        Section("Its reserves beside the truthful buyer's", [], "reserves"),
        *learning_sections(results),
        bounds_section(results, results["bounds_verdict"], False),
    ]
