"""The sections of a sweep's report."""

from training.report.parts import LIE, Section, Table, amount, gain_of, percent
from training.results.sweep import CellRow, SweepResults

_LABEL_COLUMNS = ["market", "seller", "learner", "gamma"]


def market_label(cell: CellRow) -> str:
    """The market's name, with its rule of clearing unless that is the paper's."""
    clearing = cell.get("clearing", "lazy")
    if clearing == "lazy":
        return cell["market"]
    return f"{cell['market']} ({clearing})"


def _labels(cell: CellRow) -> list[str]:
    """The texts in `_LABEL_COLUMNS` for one cell of the sweep."""
    learner = f"{cell['algorithm']} {cell['seed']}"
    return [market_label(cell), cell["seller"], learner, f"{cell['gamma']:g}"]


def sweep_table(results: SweepResults) -> Table:
    """Each cell's learner, beside the best analytic bidder and the ceiling."""
    stores_ceilings = any("ceiling" in cell for cell in results["cells"])  # format 1 does not
    columns = [*_LABEL_COLUMNS, "gain", "analytic"]
    if stores_ceilings:
        columns.append("ceiling")
    columns.append("regret")
    rows = []
    for cell in results["cells"]:
        row = [*_labels(cell), gain_of(cell), percent(cell["analytic_gain"])]
        if stores_ceilings:
            ceiling = cell.get("ceiling")
            row.append(gain_of(ceiling) if ceiling else "none")
        row.append(amount(cell["regret"]))
        rows.append(row)
    return Table(
        "Cells, with each learner's algorithm and seed", columns, rows, labels=len(_LABEL_COLUMNS)
    )


def strongest_tables(cells: list[CellRow]) -> list[Table]:
    """What each cell's strongest bidder and its seller earn, beside truthful bidding."""
    buyer_rows = []
    seller_rows = []
    for cell in cells:
        strongest = cell["strongest"]
        labels = [*_labels(cell), strongest["name"]]
        utilities = [amount(strongest["utility"]), amount(strongest["truthful_utility"])]
        revenues = [amount(strongest["revenue"]), amount(strongest["truthful_revenue"])]
        buyer_rows.append([*labels, percent(strongest["gain"]), *utilities])
        seller_rows.append([*labels, *revenues])
    label_columns = [*_LABEL_COLUMNS, "bidder"]
    buyer_columns = [*label_columns, "gain", "utility", "truthful"]
    seller_columns = [*label_columns, "revenue", "truthful"]
    return [
        Table("The strongest bidder", buyer_columns, buyer_rows, len(label_columns)),
        Table("The seller's revenue under him", seller_columns, seller_rows, len(label_columns)),
    ]


def _gain_section(results: SweepResults) -> Section:
    """The section with the figure and the table of each learner's gain."""
    cells = results["cells"]
    words = ["Each gain is a lower bound on what a strategic buyer can get. A dot is one seed."]
    if "ceiling" in cells[0]:
        words.append(
            "A ceiling is an upper bound for its own market and gamma. Where there is none, the "
            "cell's audit says why."
        )
    if any(None in cell["gain_ci"] for cell in cells):
        words.append("A hollow dot has no interval, since its runs are too few to give one.")
    return Section("Gain against gamma", words, "gain_by_gamma", [sweep_table(results)], brief=True)


def _earnings_section(cells: list[CellRow]) -> Section:
    """The section on what each cell's strongest bidder and its seller earn, in money."""
    explanation = (
        "Gains against different sellers are shares of different truthful utilities, so compare "
        "sellers by these amounts too. Utility is discounted, and the seller's revenue is not."
    )
    return Section("Utility and revenue", [explanation], tables=strongest_tables(cells), brief=True)


def sweep_sections(results: SweepResults) -> list[Section]:
    """Gain and regret against gamma, and what the strongest bidders earn."""
    cells = results["cells"]
    sections = [Section("Failed cells", results["failures"], opens=True)]
    if not cells:
        return sections
    sections.append(_gain_section(results))
    if "strongest" in cells[0]:
        sections.append(_earnings_section(cells))
    sections.append(Section("Regret against gamma", figure="regret_by_gamma"))
    if any(epoch["periods"] for cell in cells for epoch in cell["epochs"]):
        sections.append(Section("Lies against epoch length", [LIE], "lies_by_length"))
    return sections
