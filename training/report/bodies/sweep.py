"""The summary of a sweep."""

from training.report.parts import LIE, Section, Table, amount, gain_of, percent
from training.results.sweep import CellRow, SweepResults

_LABELS = ["market", "seller", "learner", "gamma"]


def _labels(cell: CellRow) -> list[str]:
    learner = f"{cell['algorithm']} {cell['seed']}"
    return [cell["market"], cell["seller"], learner, f"{cell['gamma']:g}"]


def sweep_table(results: SweepResults) -> Table:
    """Each cell's learner, beside the best analytic bidder and the ceiling."""
    capped = any("ceiling" in cell for cell in results["cells"])
    rows = [
        [
            *_labels(cell),
            gain_of(cell),
            percent(cell["analytic_gain"]),
            *[gain_of(top) if (top := cell.get("ceiling")) else "none"] * capped,
            amount(cell["regret"]),
        ]
        for cell in results["cells"]
    ]
    columns = [*_LABELS, "gain", "analytic", *["ceiling"] * capped, "regret"]
    return Table("Cells, with each learner's algorithm and seed", columns, rows, 3)


def strongest_tables(cells: list[CellRow]) -> list[Table]:
    """What each cell's strongest bidder and its seller earn, beside truthful bidding."""
    buyers, sellers = [], []
    for cell in cells:
        best = cell["strongest"]
        labels = [*_labels(cell), best["name"]]
        utilities = amount(best["utility"]), amount(best["truthful_utility"])
        buyers.append([*labels, percent(best["gain"]), *utilities])
        sellers.append([*labels, amount(best["revenue"]), amount(best["truthful_revenue"])])
    columns = [*_LABELS, "bidder"]
    return [
        Table("The strongest bidder", [*columns, "gain", "utility", "truthful"], buyers, 5),
        Table("The seller's revenue under him", [*columns, "revenue", "truthful"], sellers, 5),
    ]


def sweep_sections(results: SweepResults) -> list[Section]:
    """Gain and regret against gamma, and what the strongest bidders earn."""
    cells, failed = results["cells"], Section("Failed cells", results["failures"], opens=True)
    if not cells:
        return [failed]
    words = ["Each gain is a lower bound on what a strategic buyer can get. A dot is one seed."]
    if "ceiling" in cells[0]:
        words.append(
            "A ceiling is an upper bound for its own market and gamma. Where there is none, the "
            "cell's audit says why."
        )
    if any(None in cell["gain_ci"] for cell in cells):
        words.append("A hollow dot has no interval, since its runs are too few to give one.")
    shares = (
        "Gains against different sellers are shares of different truthful utilities, so compare "
        "sellers by these amounts too. Utility is discounted, and the seller's revenue is not."
    )
    counted = any(epoch["periods"] for cell in cells for epoch in cell["epochs"])
    money = [strongest_tables(cells)] if "strongest" in cells[0] else []
    return [
        failed,
        Section("Gain against gamma", words, "gain_by_gamma", [sweep_table(results)], brief=True),
        *(Section("Utility and revenue", [shares], None, one, brief=True) for one in money),
        Section("Regret against gamma", [], "regret_by_gamma"),
        *[Section("Lies against epoch length", [LIE], "lies_by_length")] * counted,
    ]
