"""The content of rule.json: a seller, and all that it needs to price new items."""

from typing import TYPE_CHECKING, Annotated, TypedDict

import msgspec

from training.results.encoding import Encoding
from training.results.fit import LogColumns

if TYPE_CHECKING:
    _StoredEncoding = Encoding
else:  # msgspec cannot tell the kinds of feature apart, so they are checked one by one
    _StoredEncoding = dict

RULE_FORMAT = 1
RULE_KIND = "corp-env rule"
_Positive = Annotated[float, msgspec.Meta(gt=0)]


class StoredKnowledge(TypedDict):
    """What the seller knew of the market in which it was judged: the fields of its `Knowledge`."""

    dim: Annotated[int, msgspec.Meta(ge=1)]
    """The length of a context."""
    preference_bound: _Positive
    """The radius of the ball that holds the preferences."""
    index_bound: _Positive
    """The largest index of a value."""
    max_bid: _Positive
    """In the log's money."""
    valuation: str
    """How an index becomes money: "linear" or "semilog"."""
    unit: _Positive
    """The valuation's unit of money."""
    noise: str
    """The name of the noise law."""
    noise_bound: _Positive
    """The noise lies within this distance of 0."""


class RuleSeat(TypedDict):
    """One seat of the market, for a seller whose reserves differ between seats."""

    buyer: str | None
    """The buyer's name in the log. It is None if the seat stands for all the unnamed."""
    attendance: Annotated[float, msgspec.Meta(ge=0, le=1)]
    """The share of the log's auctions in which it bid, counting bids under the floor."""
    preferences: list[float]
    """As fitted to the log. With `attendance`, they tell how likely it is that a buyer who is
    missing from a floored history was there, and bid under the floor."""


class RuleFile(TypedDict):
    """A rule for setting reserves. It holds only data, and needs no other file."""

    format: int
    """The version of the file's layout."""
    kind: str
    """Always "corp-env rule", which tells it from other JSON files."""
    label: str
    """What the comparison called the seller."""
    seller: str
    """A built-in seller's name, with all its parameters."""
    seller_for_others: str | None
    """If every seat of `static(personal=True)` has a name, the seller for all other buyers."""
    clearing: str
    """The rule of the auction for which the reserves were chosen, such as "eager"."""
    least_reserve: Annotated[float, msgspec.Meta(ge=0)]
    """No reserve is lower. If the log had a column of floors, none is under its item's either."""
    knowledge: StoredKnowledge
    """What the seller's formulas need."""
    seats: list[RuleSeat]
    """In the market's order. There are none if the seller asks the same of every buyer."""
    columns: LogColumns | None
    """Which column of the log had which role. None if the market file did not record it."""
    encoding: _StoredEncoding | None
    """How an item becomes a context: an `Encoding`. None if the market file had none."""
