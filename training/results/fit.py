"""The summary of a market fitted to a log: the `[fit]` table of its file."""

from typing import NotRequired, TypedDict


class Dropped(TypedDict):
    """Rows of the log that were left out for one reason."""

    reason: str
    """With the first such line as an example."""
    rows: int
    """How many."""


class NoiseFit(TypedDict):
    """The residuals beside the fitted law."""

    law: str
    """Its name, as the keyword `noise` takes it."""
    bound: float
    """The law lies within this distance of 0."""
    scale: str
    """What the residuals are measured in."""
    distance: float
    """Kolmogorov's, between the residuals and the law."""
    outside: float
    """The share of the residuals that lie past the law's ends."""
    levels: list[float]
    """The probabilities at which `observed` and `fitted` are quantiles."""
    observed: list[float]
    """Of the residuals."""
    fitted: list[float]
    """Of the law."""
    edges: list[float]
    """Of the bins of `histogram` and `expected`."""
    histogram: list[float]
    """The share of the residuals in each bin."""
    expected: list[float]
    """The law's share in each bin."""


class Amounts(TypedDict):
    """One kind of amount in the market and, if it shows them, in the log. All are money."""

    simulated: list[float]
    """The market's quantiles, at the check's `levels`."""
    simulated_mean: float
    """The market's mean."""
    logged: NotRequired[list[float]]
    """The log's quantiles."""
    logged_mean: NotRequired[float]
    """The log's mean."""
    distance: NotRequired[float]
    """Kolmogorov's, between the two."""


class Pair(TypedDict):
    """One figure of the market, and of the log if it shows it."""

    simulated: float
    """In the market."""
    logged: NotRequired[float]
    """In the log."""


class Check(TypedDict):
    """The log beside truthful bids in the fitted market: all, or those that clear a floor."""

    levels: list[float]
    """The probabilities of all quantiles in this table."""
    bids: Amounts
    """Every bid."""
    winning_bid: Amounts
    """The highest bid of each auction."""
    bidders: Pair
    """The mean number in an auction."""
    learner_wins: Pair
    """The share of his auctions in which the learner bids highest."""
    learner_median: NotRequired[float]
    """His median bid in the market."""
    negative: float
    """The share of the market's values that lie under 0."""
    capped: float
    """The share that are cut to `max_bid`."""


class Floor(TypedDict):
    """The floors under which the log was taken. All amounts are money."""

    varies: bool
    """Whether the log has more than one."""
    lowest: float
    """The log says nothing of a reserve under this one."""
    baseline: float
    """The one floor, or a flat one that stands for those that vary."""
    baseline_note: str
    """A sentence that says how `baseline` was chosen."""
    under: NotRequired[float]
    """The share of the market's values that lie under their floor."""
    revenue: NotRequired[Pair]
    """Per auction, under the logged floors. It is missing without `--auction`, as is `sold`."""
    sold: NotRequired[Pair]
    """The share of the auctions in which a bid clears its floor."""
    unseen: NotRequired[float]
    """The market's share of unsold auctions, if those left no row in the log. `revenue` and `sold`
    then leave them out."""


class FitSummary(TypedDict):
    """How a market was fitted, and how well it resembles its log."""

    mismatch: NotRequired[str]
    """Why the market is not to be trusted. It is missing where nothing is wrong."""
    log: str
    """The name of the log's file."""
    bid: str
    """The name of its column of bids."""
    rows_read: int
    """All rows of the log."""
    rows_used: int
    """Those that were not dropped."""
    dropped: list[Dropped]
    """The others, by reason."""
    buyers: list[str]
    """Who takes the seats, the learner first."""
    features: list[str]
    """The names of the contexts' columns."""
    valuation: str
    """The model that was chosen."""
    r2: dict[str, float]
    """The held-out R^2 of each model that was tried, on its own scale."""
    r2_features: float
    """That of the chosen model against each buyer's own mean."""
    mean_bid: float
    """Of the bids that were used."""
    highest_bid: NotRequired[float]
    """Of the same."""
    max_bid: NotRequired[float]
    """The market's cap on bids, as it was fitted."""
    warnings: list[str]
    """What is doubtful about this fit, a sentence or two each."""
    assumptions: list[str]
    """What the fit takes for granted, and which assumptions of a seller the market breaks."""
    noise: NoiseFit
    """How well the noise law fits."""
    check: NotRequired[Check]
    """How well the market resembles the log."""
    floor: NotRequired[Floor]
    """It is missing unless the log was fitted with `--floor`."""
