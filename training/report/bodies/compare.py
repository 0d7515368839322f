"""The sections of a comparison of sellers."""

from training.report.parts import Section, Table, amount, gain_of, percent, span, verdict
from training.results.compare import Candidate, CompareResults


def _was_set_aside(row: Candidate) -> bool:
    """Whether the seller learns, and trailed so plainly that it was not attacked."""
    return row.get("learns", True) and not row.get("attacked", True)


def _revenue_cells(row: Candidate) -> list[str]:
    """A seller's cells in the columns "one liar", "all strategic" and "lift"."""
    lift = gain_of({"gain": row["lift"], "gain_ci": row["lift_ci"]})
    if row["lift"] is not None and None in row["lift_ci"]:  # more runs need not help on a log
        lift = f"{percent(row['lift'])}, no interval"
    if _was_set_aside(row):
        return ["", "not attacked", lift]
    return [amount(row["one_liar_revenue"]), amount(row["revenue"]), lift]


def _how_play_ended(row: Candidate) -> str:
    """In a word or two, whether the buyers' best responses to a seller settled. A seller that met
    only weak attackers was "only screened"."""
    if not row["thorough"]:
        return "only screened"
    return "settled" if row["settled"] else "not settled"


def _revenue_section(results: CompareResults) -> Section:
    """Each seller's revenue from truthful buyers, with one liar, and with all strategic."""
    columns = [
        "seller",
        "gamma",
        "truthful",
        "one liar",
        "all strategic",
        "lift",
        "sold",
        "surplus",
    ]
    rows = [
        [
            row["seller"],
            f"{row['gamma']:g}",
            amount(row["truthful_revenue"]),
            *_revenue_cells(row),
            f"{row['sold']:.0%}",
            amount(row["surplus"]),
        ]
        for row in results["candidates"]
    ]
    title = f"Revenue per run, over {results['config']['runs']:,} shared runs"
    explanation = (
        f"The lift is the extra revenue over {results['baseline']}. The last four columns are for "
        "all buyers strategic. The recommendation was chosen on other runs than these."
    )
    if any(_was_set_aside(row) for row in results["candidates"]):
        explanation += (
            " A seller is not attacked if it trails even with truthful buyers, and its figures are "
            "then for those."
        )
    return Section(
        "Revenue as the buyers adapt",
        [explanation],
        figure="revenue_falls",
        tables=[Table(title, columns, rows, labels=2)],
        brief=True,
    )


def _settling_section(candidates: list[Candidate]) -> Section:
    """Whether play settled against each of these sellers, and what a deviator still gains."""
    columns = ["seller", "gamma", "play", "revenue may be", "a deviator gains"]
    rows = [
        [
            row["seller"],
            f"{row['gamma']:g}",
            _how_play_ended(row),
            span(row["revenue_range"]),
            gain_of({"gain": row["deviator_gain"], "gain_ci": row["deviator_gain_ci"]}),
        ]
        for row in candidates
    ]
    explanation = (
        "The buyers adapt in rounds. Play has settled once a deviator, a buyer who is trained "
        "afresh against the others, surely gains under 2%."
    )
    if not all(row["thorough"] for row in candidates):
        explanation += (
            " A seller that was only screened met weaker attackers, so its revenue may be too "
            "high, and it is never recommended."
        )
    table = Table("Where play ended", columns, rows, labels=3)
    return Section("Did play settle?", [explanation], tables=[table], brief=True)


def compare_sections(results: CompareResults) -> list[Section]:
    """The report of `corp-env compare`: each seller's revenue as the buyers adapt, and whether
    their play settled."""
    sections = [
        verdict(results),
        Section("Failed cells", results["failures"], opens=True),
        Section("Caveats on the sellers", results["skipped"], opens=True),
        _revenue_section(results),
    ]
    attacked = [row for row in results["candidates"] if row.get("attacked", True)]
    if any("grid" in row and not _was_set_aside(row) for row in results["candidates"]):
        words = ["With all buyers strategic. A hollow dot was only screened, or not attacked."]
        sections.append(Section("Revenue against the parameter", words, "revenue_by_parameter"))
    # A simple seller that nobody gains by lying to has nothing to settle.
    contested = [
        row for row in attacked if row["seller"] not in results["simple"] or row["deviator_gain"]
    ]
    if contested:
        sections.append(_settling_section(contested))
    return sections
