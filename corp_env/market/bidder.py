"""The interface of a bidder, and the base class of the bidders that ship with the project."""

from typing import TYPE_CHECKING, Any, ClassVar, Protocol, Self, TypeGuard, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from corp_env.sellers.schedule import Schedule

if TYPE_CHECKING:
    from corp_env.market.definition import Market


class Bidder(Protocol):
    """Anything with Stable-Baselines3's `predict`, on one observation or a batch.

    A bidder may make two promises, as attributes. A subclass with methods of its own must repeat
    them.

    - `reacts = False`: as a rival, it bids the same whatever the other buyers have bid. So it
      ignores both its own past and the seller's estimate of it.
    - `memoryless = True`: its action depends on the observation alone, so a replay may take over
      from any period.

    A bidder with a method `for_market(market)` is replaced by what that returns. That is how
    baselines and policies convert to another action mode.
    """

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """Bid in one period of each run.

        Args:
            observation: (runs, entries), or one observation.
            state: What the last call returned, or None at first.
            episode_start: For each run, whether this is its first period.
            deterministic: Whether to give the policy's likeliest action, and not a draw.

        Returns:
            The action for each observation, and the state to pass back next period.
        """


@runtime_checkable
class MarketAwareBidder(Bidder, Protocol):
    """A bidder that can convert itself to another market."""

    def for_market(self, market: "Market") -> Bidder:
        """The same bidder in the action mode and over the horizon of `market`."""


@runtime_checkable
class SeatAwareBidder(Bidder, Protocol):
    """A bidder that uses what it knows of its own buyer, and so must be told its seat."""

    def for_seat(self, market: "Market", seat: int) -> Bidder:
        """The same bidder for the buyer in `seat`."""


class BuiltInBidder(Bidder):
    """The base class of the project's own baselines and policies.

    Their promises are trusted, so they skip the trial that a user's bidder gets. Each class opts in
    with `class Shade(Baseline, built_in=True)`, and so a user's subclass is not trusted.
    """

    _built_in: ClassVar[bool] = False

    def __init_subclass__(cls, built_in: bool = False, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        cls._built_in = built_in

    def active(self, schedule: Schedule) -> NDArray[np.bool_]:
        """By row: whether it may bid anything but its value. Scoring skips the other rows."""
        return np.ones(schedule.horizon + 1, dtype=bool)

    def for_market(self, market: "Market") -> Self:
        """The same bidder in the action mode and over the horizon of `market`."""
        raise NotImplementedError


def is_built_in(bidder: object) -> TypeGuard[BuiltInBidder]:
    """Whether this is one of the project's baselines or policies, and not a user's bidder."""
    return isinstance(bidder, BuiltInBidder) and bidder._built_in
