"""Objects of ours that bid on behalf of a user's bidder, and the name that messages give them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from corp_env.arrays import Floats
from corp_env.errors import InputError
from corp_env.market.bidder import Bidder


class BidderProxy(Bidder):
    """The base class of every bidder that passes the calls of `predict` on to another.

    A fault in a proxy's answer is that of the bidder behind it, so messages use that one's name.
    """

    def __init__(self, bidder: Bidder) -> None:
        self.bidder = bidder


class FunctionBidder(Bidder):
    """A function from one observation to one action, as a bidder. It is called for each run."""

    def __init__(self, function: Callable[[Any], ArrayLike]) -> None:
        self.function = function
        self.name: str = getattr(function, "__name__", type(function).__name__)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Floats, Any]:
        """The function's answers, batched if `observation` is."""
        try:
            answers = []
            for row in np.atleast_2d(observation):
                answers.append([np.asarray(self.function(row), float).item()])
        except Exception as error:
            raise InputError(
                f"The function {self.name} failed with {type(error).__name__}: {error}. It is "
                "called with one observation, and must return one number. For a batch of runs, "
                "or a memory, pass an object with a predict method."
            ) from error
        actions = np.array(answers)
        if np.ndim(observation) == 2:
            return actions, state
        return actions[0], state


def behind_proxies(bidder: Bidder) -> Bidder:
    """The bidder that does the bidding, however many proxies stand in front of it."""
    while isinstance(bidder, BidderProxy):
        bidder = bidder.bidder
    return bidder


def name_of(bidder: Bidder) -> str:
    """What a message calls a bidder: the name of the user's class or function, never a proxy's."""
    bidder = behind_proxies(bidder)
    if isinstance(bidder, FunctionBidder):
        return bidder.name
    return type(bidder).__name__
