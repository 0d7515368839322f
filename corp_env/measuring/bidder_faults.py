"""What a short trial can find wrong with a user's bidder or rival, each with its fix."""

from dataclasses import dataclass
from typing import Self

from corp_env.errors import InputError
from corp_env.findings import Finding


@dataclass(frozen=True)
class BidderFault(Finding):
    """A fault of the bidder in one seat."""

    bidder: str
    """The name of the user's class or function."""
    seat: int


class BidderFaultError(InputError):
    """A bidder is refused for a fault that its trial found."""

    fault: BidderFault

    @classmethod
    def of(cls, fault: BidderFault) -> Self:
        """The error for this fault, with its sentence as the message."""
        error = cls(fault.sentence())
        error.fault = fault
        return error


@dataclass(frozen=True)
class PredictRaised(BidderFault):
    """The bidder's `predict` raised an exception."""

    error: str
    """From `describe_error_location`: the place in the user's code, and the exception."""

    def sentence(self) -> str:
        return (
            f"The bidder {self.bidder} failed{self.error}. He is called as predict(observation, "
            "state, episode_start, deterministic), on a batch of runs."
        )


@dataclass(frozen=True)
class RemembersEarlierRuns(BidderFault):
    """The bidder bids differently when it plays the same runs a second time."""

    def sentence(self) -> str:
        return (
            f"The bidder {self.bidder} bids differently when he plays the same run again, so he "
            "probably remembers earlier runs. Clear his memory where episode_start is true, or "
            "return it as the state. If he draws random numbers, keep a seeded generator on self."
        )


@dataclass(frozen=True)
class SharesMemoryBetweenSeats(BidderFault):
    """One object in several seats bids differently from a copy of it in each."""

    def sentence(self) -> str:
        return (
            f"The bidder {self.bidder} has one memory for several seats. Give each seat an object "
            "of its own, or return his memory as the state."
        )


@dataclass(frozen=True)
class FunctionKeepsMemory(BidderFault):
    """A plain function bids differently in a run when that is played without the others."""

    def sentence(self) -> str:
        return (
            f"The bidder {self.bidder} seems to keep a memory, which a plain function cannot do, "
            "since it is called for many runs in turn. Write a class with a predict method."
        )


@dataclass(frozen=True)
class ActionsOutOfRange(BidderFault):
    """Many of the bidder's actions lie far outside the action space, and are clipped."""

    share: float
    example: float
    mode: str
    """The market's action mode."""
    bounds: tuple[int, int]
    """Of that mode's actions."""
    likely_modes: tuple[str, ...]
    """The modes that the bidder seems to be made for, if any."""

    def sentence(self) -> str:
        low, high = self.bounds
        if self.likely_modes:
            hint = f"He seems to be made for action={' or '.join(map(repr, self.likely_modes))}."
        else:
            hint = "An action is not a bid in money or a factor: see the action modes."
        return (
            f"{self.share:.0%} of the actions of {self.bidder}, such as {self.example:g}, are far "
            f"outside the range {low} to {high} of action={self.mode!r}, and are clipped. {hint}"
        )


@dataclass(frozen=True)
class RivalReacts(BidderFault):
    """A rival declares `reacts = False`, and yet its bids change with the buyer's."""

    def sentence(self) -> str:
        return (
            f"The rival {self.bidder} says reacts = False, but his bids depend on the buyer's, "
            "through his own past or the seller's estimate of him. He is treated as reacting."
        )
