"""The sections on bidders: their gains, their learning and their bounds."""

from collections.abc import Sequence

from training.report.parts import LIE, Section, Table, verdict
from training.report.tables import bidders_table, bounds_table, lies_table
from training.results.audit import AuditResults, Scored
from training.results.bounds import Checked

_BOUNDS_GUIDE = (
    f"{LIE} A bound bites where a buyer could exceed it. It is vacuous where even lying in every "
    "period would stay within it. An epoch's advantage is what its lies earned: we replay the runs "
    "with that epoch made truthful, and take the difference."
)
_GAINS_GUIDE = (
    "All bidders meet the same contexts, values and explorations, on runs that none was trained or "
    "tuned on. Gain is in discounted utility. The column revenue is the change from a truthful "
    "buyer's run; it and regret are undiscounted."
)
_BOUNDS_TITLE = "The paper's incentive bounds"


def _regret_guide(results: Scored) -> str:
    """The paragraph that defines regret. Results before format 4 do not name their benchmark."""
    opening = "Regret is the revenue that the seller misses against its benchmark"
    benchmark = results.get("benchmark")
    if benchmark is None:
        return (
            f"{opening}: usually a seller who knows the preferences, and always one who meets "
            "truthful buyers."
        )
    words = f"{opening}, the seller '{benchmark}' with truthful buyers in the same market."
    if benchmark != "clairvoyant":
        return words
    words += " It knows the preferences, and asks the best lazy reserves for the noise law."
    config = results["config"]
    if config.get("clearing", "lazy") != "lazy" or "residuals" in config:
        words += " In this market other reserves may earn more, so regret can be negative."
    return words


def learning_sections(results: Checked) -> list[Section]:
    """The section with the learning curves, or none if nothing was learned."""
    trainings = results["learning"]
    if not any(training["curve"] for training in trainings):
        return []
    kept = "; ".join(
        f"{training['name']} after {training['kept_steps']:,}" for training in trainings
    )
    words = f"Validation runs are neither trained on nor reported. Checkpoints kept: {kept} bids."
    return [Section("Learning curve", [words], figure="learning")]


def bounds_section(results: Checked, words: Sequence[str], brief: bool) -> Section:
    """The section on the checks of the paper's bounds, which opens with the paragraphs `words`.

    With `brief` the terminal shows it too, and each bidder's lies get a table that is not folded.
    """
    if not results["bounds"]:
        return Section(_BOUNDS_TITLE, words, brief=brief)
    open_tables = []
    folded_tables = []
    has_lies_to_plot = False
    for name, epochs in results["bounds"].items():
        if brief:
            open_tables.append(lies_table(name, epochs))
        folded_tables.append(bounds_table(name, epochs))
        has_lies_to_plot |= any(epoch["periods"] for epoch in epochs)
    return Section(
        _BOUNDS_TITLE,
        [*words, _BOUNDS_GUIDE],
        figure="lies_and_bound" if has_lies_to_plot else None,
        tables=open_tables,
        folded=folded_tables,
        brief=brief,
    )


def evaluate_sections(results: Scored) -> list[Section]:
    """The report of `corp-env evaluate`: one bidder's gain."""
    table = bidders_table(results)
    return [Section("Gain", [_regret_guide(results)], figure="gains", tables=[table], brief=True)]


def _parameters_table(results: AuditResults) -> Table:
    """The parameters that each analytic bidder was tuned to."""
    rows = []
    for bidder in results["bidders"]:
        settings = [f"{name} = {value}" for name, value in bidder["parameters"].items()]
        if settings:
            rows.append([bidder["name"], ", ".join(settings)])
    return Table("Tuned parameters", ["bidder", "parameters"], rows, labels=2)


def _gains_section(results: AuditResults) -> Section:
    """Each bidder's gain, and how the figures came about."""
    return Section(
        "Gain per bidder",
        [_GAINS_GUIDE, *results.get("details", ())],
        figure="gains",
        tables=[bidders_table(results)],
        folded=[_parameters_table(results)],
        brief=True,
    )


def _strategy_sections(results: AuditResults) -> list[Section]:
    """The section on how the strongest bidder bids, or none if he bids his value."""
    strategy = results.get("strategy")
    if not strategy:
        return []
    scope = (
        f"This covers the periods up to {strategy['periods']:,} in which his bid can matter later. "
        "Each line is the median bid, and its band holds the middle 80% of the bids."
    )
    return [Section("How the strongest bidder bids", [strategy["words"], scope], figure="strategy")]


def audit_sections(results: AuditResults) -> list[Section]:
    """The report of an audit: each bidder's gain, and how the strongest ones earn it."""
    return [
        verdict(results),
        _gains_section(results),
        *_strategy_sections(results),
        Section("The seller's regret over time", [_regret_guide(results)], figure="regret"),
        Section("Where the learned bidder lies", [LIE], figure="lies"),
        Section("Its reserves beside the truthful buyer's", figure="reserves"),
        *learning_sections(results),
        bounds_section(results, results["bounds_verdict"], brief=False),
    ]
