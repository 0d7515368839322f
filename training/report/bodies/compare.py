"""The sections of a comparison of sellers."""

from training.report.parts import Section, Table, amount, gain_of, span, verdict
from training.results.compare import Candidate, CompareResults


def _play(row: Candidate) -> str:
    return (
        "only screened" if not row["thorough"] else "settled" if row["settled"] else "not settled"
    )


def compare_sections(results: CompareResults) -> list[Section]:
    """Each seller's revenue as the buyers adapt, and how sure that is."""
    rows, runs = results["candidates"], results["config"]["runs"]
    money = [
        [
            row["seller"],
            f"{row['gamma']:g}",
            *map(amount, (row["truthful_revenue"], row["one_liar_revenue"], row["revenue"])),
            gain_of({"gain": row["lift"], "gain_ci": row["lift_ci"]}),
            f"{row['sold']:.0%}",
            amount(row["surplus"]),
        ]
        for row in rows
    ]
    ends = [
        [
            row["seller"],
            f"{row['gamma']:g}",
            _play(row),
            span(row["revenue_range"]),
            gain_of({"gain": row["deviator_gain"], "gain_ci": row["deviator_gain_ci"]}),
        ]
        for row in rows
        if row["seller"] not in results["simple"] or row["deviator_gain"]
    ]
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
    revenue = Table(f"Revenue per run, over {runs:,} shared runs", columns, money, 2)
    columns = ["seller", "gamma", "play", "revenue may be", "a deviator gains"]
    lift = (
        f"The lift is the extra revenue over {results['baseline']}. The last four columns are for "
        "all buyers strategic. The recommendation was chosen on other runs than these."
    )
    settling = (
        "The buyers adapt in rounds. Play has settled once a deviator, a buyer who is trained "
        "afresh against the others, surely gains under 2%."
    ) + (
        " A seller that was only screened met weaker attackers, so its revenue may be too high, "
        "and it is never recommended."
    ) * any(not row["thorough"] for row in rows)
    parts = [
        verdict(results),
        Section("Failed cells", results["failures"], opens=True),
        Section("Caveats on the sellers", results["skipped"], opens=True),
        Section("Revenue as the buyers adapt", [lift], "revenue_falls", [revenue], brief=True),
    ]
    if any("grid" in row for row in rows):
        words = ["With all buyers strategic. A hollow dot was only screened."]
        parts.append(Section("Revenue against the parameter", words, "revenue_by_parameter"))
    if ends:
        table = Table("Where play ended", columns, ends, 3)
        parts.append(Section("Did play settle?", [settling], None, [table], brief=True))
    return parts
