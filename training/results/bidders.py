"""The rows on a bidder: what it earned, and how it was trained."""

from typing import Any, Literal, NotRequired, TypedDict

from training.results.schema import Interval, Number, Parameters

Kind = Literal["analytic", "learned", "exact", "user"]


class Gain(TypedDict):
    """A gain with its interval."""

    gain: Number
    """Mean discounted utility over that of a truthful buyer on the same draws, less 1."""
    gain_ci: Interval


class Earnings(Gain):
    """What a bidder and the seller earn in a mean run, beside truthful bidding."""

    name: str
    utility: float
    """The bidder's, discounted."""
    truthful_utility: float
    revenue: float
    """The seller's, from all buyers and undiscounted."""
    truthful_revenue: float


class BidderRow(Earnings):
    """One bidder's means over the reported runs."""

    kind: Kind
    parameters: Parameters
    """Those that it was tuned to or given."""
    utility_ci: Interval
    regret: float
    """The benchmark seller's revenue from truthful buyers, less `revenue`."""
    regret_ci: Interval
    revenue_change: Number
    """`revenue` over `truthful_revenue`, less 1."""
    revenue_change_ci: Interval
    share_of_optimal: NotRequired[Number]
    """Its gain over the exact best response's, where that is known."""
    share_of_optimal_ci: NotRequired[Interval]


class Start(TypedDict):
    """The analytic bidder to whose bids a learner adds."""

    name: str
    parameters: Parameters


class Checkpoint(Gain):
    """A learner's gain on validation runs, during training."""

    steps: int
    """The bids that it had made by then."""


class Saved(TypedDict):
    """A learner whose policy lies beside the results."""

    name: str
    """The policy's file has this name too."""
    curve: list[Checkpoint]


class Learning(Saved):
    """How a learner was trained."""

    algorithm: str
    steps: int
    """The most bids that it was allowed."""
    kept_steps: int
    """The checkpoint that was kept."""
    start: NotRequired[Start | None]
    rising: NotRequired[bool | None]
    """Whether the curve was still rising at its end."""


class Effort(TypedDict):
    """The arguments and the recipe that would repeat a training."""

    steps: int
    seed: int
    replica: int
    recipe: Parameters


class PolicySettings(TypedDict):
    """The JSON in a policy file. Its other keys are as in `Learning`."""

    format: int
    name: str
    algorithm: str
    network: Parameters
    """The keywords that rebuild the network."""
    dead_zone: float
    """Actions within this distance of 0 bid exactly the value."""
    every_period: NotRequired[bool]
    """Whether it also bids for itself in periods that the seller does not read."""
    observation_names: list[str]
    market: Parameters
    """The keywords of the market that it was trained in."""
    training: Effort
    versions: dict[str, str]
    start: NotRequired[Start | None]
    start_knowledge: NotRequired[Any]
    """What the start knows of the market, such as the law of the buyer's values."""
    curve: list[Checkpoint]
    kept_steps: int
    rising: NotRequired[bool]
