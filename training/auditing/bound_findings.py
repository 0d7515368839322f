"""The findings on the paper's incentive bounds, which an audit and `corp-env bounds` share."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from corp_env.findings import Finding
from corp_env.market.definition import Market
from corp_env.measuring.bound_checks import COUNTS, HOLDS, SUBOPTIMAL, VIOLATED
from corp_env.measuring.paper_bounds import bounds_obstacle, horizon_for_bounds
from corp_env.sellers.paper import CORP, CORP2, SCORP
from training.report.tables import QUANTITIES, bites
from training.results.bounds import EpochRow

EpochsByQuantity = Mapping[str, Sequence[int]]
"""For some keys of `QUANTITIES`, the numbers of the epochs concerned."""


def _list_epochs(epochs: Iterable[int]) -> str:
    return ", ".join(str(epoch) for epoch in epochs)


def _list_quantities(found: EpochsByQuantity) -> str:
    return "; ".join(
        f"{QUANTITIES[quantity]} (epoch {_list_epochs(epochs)})"
        for quantity, epochs in found.items()
    )


def _epoch_count_in_words(count: int) -> str:
    if count == 0:
        return "no epoch"
    if count == 1:
        return "1 epoch"
    return f"{count} epochs"


@dataclass(frozen=True)
class BidderBounds(Finding):
    """How one bidder's play compares with the bounds. A bound bites where he could exceed it."""

    bidder: str
    biting: Sequence[int]
    """The epochs in which the bounds on lies and on large deviations both bite."""
    hold: bool
    """Whether there are such epochs, and those two bounds hold in all of them."""
    paid: Sequence[int]
    """The biting epochs in which his lies are shown to pay."""
    violated: EpochsByQuantity
    """Where a bound was surely exceeded, although the paper claims it for such play."""
    exceeded: EpochsByQuantity
    """Exceeded by lies that are not shown to pay, of which the paper claims nothing."""

    def sentence(self) -> str:
        opening = (
            f"{self.bidder}: the bounds on lies and large deviations bite in "
            f"{_epoch_count_in_words(len(self.biting))}"
        )
        parts = [f"{opening}."]
        if self.hold:
            parts = [f"{opening}, and hold there.", self._support_in_words()]
        if self.violated:
            parts.append(f"Violated: {_list_quantities(self.violated)}.")
        else:
            parts.append("No bound is violated.")
        if self.exceeded:
            parts.append(
                "Exceeded, but not surely by lies that pay, which refutes nothing: "
                f"{_list_quantities(self.exceeded)}."
            )
        return " ".join(parts)

    def _support_in_words(self) -> str:
        """In words, how far it speaks for the paper that the bounds hold."""
        if not self.paid:
            return "That is no test of the paper, since his lies there are not shown to pay."
        return (
            f"That supports the paper only in epoch {_list_epochs(self.paid)}, where his lies are "
            "shown to pay."
        )


@dataclass(frozen=True)
class BoundsNeverBite(Finding):
    """The buyer is so patient that the bounds are vacuous at every horizon."""

    gamma: float

    def sentence(self) -> str:
        return f"At gamma {self.gamma:g} no horizon makes the bounds bite."


@dataclass(frozen=True)
class HorizonTooShort(Finding):
    """The bounds would bite in three epochs only in a longer run."""

    gamma: float
    horizon: int
    needed: int
    """The horizon at which they would."""

    def sentence(self) -> str:
        return (
            f"At gamma {self.gamma:g} a horizon of {self.needed:,} is needed for the bounds to "
            f"bite in three epochs. This one has {self.horizon:,} periods."
        )


@dataclass(frozen=True)
class NotThePapersSeller(Finding):
    """The seller is none of the three for which the paper proves its bounds."""

    def sentence(self) -> str:
        return "The paper claims no bound for this seller; they are shown for comparison."


@dataclass(frozen=True)
class NotThePapersAuction(Finding):
    """The market's rules are not those for which the paper proves its bounds."""

    reason: str
    """As `bounds_obstacle` gives it."""

    def sentence(self) -> str:
        return (
            "The bounds were not checked. The paper proves them only for its own auction, with "
            "lazy clearing, no floors, and buyers who always attend and have noise of their own. "
            f"Here {self.reason}."
        )


def _epochs_with_verdict(epochs: list[EpochRow], verdict: str) -> EpochsByQuantity:
    """For each quantity whose check ever came to this verdict, the epochs in which it did."""
    found: dict[str, list[int]] = {}
    for quantity in QUANTITIES:
        for epoch in epochs:
            if epoch["checks"][quantity]["verdict"] == verdict:
                found.setdefault(quantity, []).append(epoch["epoch"])
    return found


def _lie_bounds_hold(epoch: EpochRow) -> bool:
    """Whether the bounds on lies and on large deviations both hold in an epoch."""
    return all(epoch["checks"][quantity]["verdict"] == HOLDS for quantity in COUNTS)


def _bidder_bounds(bidder: str, epochs: list[EpochRow]) -> BidderBounds:
    """Sum up one bidder's checks over all epochs."""
    biting = [epoch for epoch in epochs if bites(epoch)]
    return BidderBounds(
        bidder,
        biting=[epoch["epoch"] for epoch in biting],
        hold=bool(biting) and all(_lie_bounds_hold(epoch) for epoch in biting),
        paid=[epoch["epoch"] for epoch in biting if epoch["paid"]],
        violated=_epochs_with_verdict(epochs, VIOLATED),
        exceeded=_epochs_with_verdict(epochs, SUBOPTIMAL),
    )


def bound_findings(
    bounds: dict[str, list[EpochRow]], market: Market, delta: float = 1.0
) -> list[Finding]:
    """Sum up each bidder's bound checks, and then say what limits their meaning in this market.

    `bounds` has each bidder's checks by epoch, and `delta` is the paper's parameter of that name.
    """
    reason = bounds_obstacle(market)
    if reason is not None:
        return [NotThePapersAuction(reason)]
    findings: list[Finding] = [_bidder_bounds(name, epochs) for name, epochs in bounds.items()]
    needed = horizon_for_bounds(market, delta=delta)
    if needed is None:
        findings.append(BoundsNeverBite(market.gamma))
    elif needed > market.horizon and market.influence.seller_learns:
        findings.append(HorizonTooShort(market.gamma, market.horizon, needed))
    if type(market.seller) not in (CORP, CORP2, SCORP):
        findings.append(NotThePapersSeller())
    return findings
