"""The summary of a market fitted to a log: the `[fit]` table of its file."""

from typing import TYPE_CHECKING, Literal, NotRequired, TypedDict

from training.results.encoding import Encoding

if TYPE_CHECKING:
    _StoredEncoding = Encoding
else:  # msgspec cannot tell the kinds of feature apart, so `checked_fit` checks them one by one
    _StoredEncoding = dict

NoReplayCode = Literal[
    "no_auction_column",
    "winners_only",
    "prices_only",
    "amounts_at_floor",
    "floors_differ",
    "n_buyers",
    "turned_off",
]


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
    """The log beside truthful bids drawn from the fitted model: all, or those that clear a floor.

    If the market replays the log, this describes only what its sellers believe.
    """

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
    """The model's share of unsold auctions, if those left no row in the log. `revenue` and `sold`
    then leave them out, as does a market that replays the log."""


class ReplaySeat(TypedDict):
    """One seat of a market that replays its log."""

    shared: bool
    """Whether it holds the bids of many buyers. A bid goes to one of the shared seats at random, so
    a rule that can be shipped gives them all one reserve."""
    buyer: NotRequired[str]
    """The buyer's name in the log. It is missing if the seat is shared."""
    revenue_share: float
    """The share of the revenue that it paid, under the logged floors."""
    attendance: float
    """The share of the auctions in which it has a bid, counting those under the floor."""


class Replay(TypedDict):
    """The auctions that a market replays.

    Its `contexts`, `residuals` and `floors` have a row for each, from the earliest to the latest.
    """

    auctions: int
    """How many rows those have."""
    log_auctions: int
    """How many auctions the log has. The market has fewer if it keeps a sample of a long log, or
    leaves out auctions whose price is wild."""
    revenue: float
    """Per replayed auction, from truthful bids under the logged floors."""
    log_revenue: float
    """The same of all the log's auctions."""
    sold: float
    """The share of the replayed auctions that sell under those floors."""
    log_sold: float
    """The same of all the log's auctions."""
    seats: list[ReplaySeat]
    """In the market's order: the learner, the other single buyers, and then the shared seats."""


class NoReplay(TypedDict):
    """Why a market draws its values from the fitted model, and does not replay its log."""

    code: NoReplayCode
    """The cause, for a program."""
    reason: str
    """The same as a sentence."""
    remedy: str
    """A sentence or two on what would let the log be replayed."""


class LogColumns(TypedDict):
    """The columns of the log that were fitted. A key is missing if it was not given."""

    bid: str
    """The column of bids."""
    features: list[str]
    """Those that describe an item, less any that a replay left out."""
    buyer: NotRequired[str]
    """The column that names the buyer."""
    auction: NotRequired[str]
    """The column that names the auction."""
    floor: NotRequired[str | float]
    """The column of floors, or the one amount."""


class FitSummary(TypedDict):
    """How a market was fitted, and how well it resembles its log."""

    mismatch: NotRequired[str]
    """Why the market is not to be trusted. It is missing where nothing is wrong. A market that
    replays its log has one only if the log itself is doubtful."""
    log: str
    """The name of the log's file."""
    bid: str
    """The name of its column of bids."""
    rows_read: int
    """All rows of the log."""
    rows_used: int
    """Those that the model was fitted to. A replay also has the bids that it dropped as wild."""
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
    replay: NotRequired[Replay]
    """It is missing unless the market replays the log."""
    no_replay: NotRequired[NoReplay]
    """It is missing if the market does. A file of an earlier format has neither."""
    columns: NotRequired[LogColumns]
    """Which column of the log had which role."""
    encoding: NotRequired[_StoredEncoding]
    """How an item's features become one of the market's contexts: an `Encoding`."""
