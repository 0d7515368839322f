"""The ways in which a user's seller can break its interface, each with its cause and its fix."""

from dataclasses import dataclass

from corp_env.findings import Finding

_OR_ONLINE = "or write it as a corp_env.OnlineSeller"


@dataclass(frozen=True)
class SellerFault(Finding):
    """A fault that would silently falsify a result."""

    seller: str
    """The seller's name."""


@dataclass(frozen=True)
class WrongBenchmark(SellerFault):
    """The seller's `benchmark` cannot be built."""

    cause: str

    def sentence(self) -> str:
        return f"The benchmark of the seller {self.seller} is wrong. {self.cause}"


@dataclass(frozen=True)
class KeepsState(SellerFault):
    """A `Seller` that has played answers the same calls differently."""

    def sentence(self) -> str:
        return (
            f"The seller {self.seller} keeps state between calls, but one object serves all runs "
            "and buyers in no fixed order. Put what it must remember into the estimate that fit() "
            f"returns, {_OR_ONLINE}."
        )


@dataclass(frozen=True)
class NotRepeatable(SellerFault):
    """Two new copies of a `Seller` play the same run differently."""

    def sentence(self) -> str:
        return (
            f"The seller {self.seller} answers differently when a new copy plays the same run, so "
            "it draws unseeded random numbers or keeps state outside the object. Seed a generator "
            f"afresh in each call and remember through the estimate alone, {_OR_ONLINE}, which is "
            "given a seeded generator."
        )


@dataclass(frozen=True)
class MixesRuns(SellerFault):
    """A `Seller` lets one run of a batch affect another."""

    def sentence(self) -> str:
        return (
            f"The seller {self.seller} mixes the runs of a batch: one run's reserves change with "
            "another's bids. The first axis of every array is the run, so never sum or average "
            f"over it, {_OR_ONLINE}."
        )


@dataclass(frozen=True)
class LooksAhead(SellerFault):
    """A `Seller` prices an item from the items that come after it."""

    def sentence(self) -> str:
        return (
            f"The seller {self.seller} prices from later contexts: a reserve changes with an item "
            "that has not yet arrived. In reserves(), let each period depend on its own context "
            f"alone, {_OR_ONLINE}."
        )


@dataclass(frozen=True)
class ObjectsShareState(SellerFault):
    """The objects of an `OnlineSeller` depend on something besides their own run."""

    def sentence(self) -> str:
        return (
            f"The seller {self.seller} answers differently when new objects play the same run, so "
            "it keeps state on the class or in the module, or draws unseeded random numbers. Set "
            "up all state on self in __init__, and take random numbers, and any model's "
            "random_state, from rng."
        )
