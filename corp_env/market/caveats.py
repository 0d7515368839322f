"""The assumptions of a seller's analysis that a market breaks, as findings."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from corp_env.findings import Finding
from corp_env.market.value_range import allows_negative_values, caps_values, starves_corp
from corp_env.sellers.catalogue import built_in_label, seller_name
from corp_env.sellers.online import Online, OnlineSeller
from corp_env.sellers.others import LEAP
from corp_env.sellers.paper import CORP, CORP2, SCORP, Clairvoyant, Naive
from corp_env.sellers.static import Static

if TYPE_CHECKING:
    from corp_env.market.definition import Market


@dataclass(frozen=True)
class NegativeValues(Finding):
    """Values can fall below 0."""

    biased_seller: str | None
    """The seller whose estimates this biases, if it is one that regresses on accepted prices."""

    def sentence(self) -> str:
        if self.biased_seller:
            effect = f"which biases {self.biased_seller}'s estimates"
        else:
            effect = "where even a truthful bid is 0"
        return f"Values can fall below 0 in this market, {effect}."


@dataclass(frozen=True)
class VaryingNoise(Finding):
    """The noise law changes over time, and the seller assumes one."""

    seller: str

    def sentence(self) -> str:
        return f"The noise varies over time, but {self.seller} and its benchmark fix one law."


@dataclass(frozen=True)
class NarrowNoise(Finding):
    """CORP sees too few refusals to learn from."""

    def sentence(self) -> str:
        return (
            "The noise is so narrow beside the values that the best reserves are almost never "
            "refused. CORP learns from refusals, so even with truthful buyers its regret can grow "
            "like a power of the horizon, and varies widely between runs."
        )


@dataclass(frozen=True)
class NoiseOutsideAmbiguitySet(Finding):
    """The seller does not think the true noise law possible."""

    def sentence(self) -> str:
        return "The noise law is not in the seller's ambiguity set."


@dataclass(frozen=True)
class NoiseNotLogConcave(Finding):
    """The noise law breaks the paper's first assumption."""

    def sentence(self) -> str:
        return "The noise law is not log-concave, as the paper's proofs require."


@dataclass(frozen=True)
class CollinearContexts(Finding):
    """The table of contexts has less than full rank."""

    def sentence(self) -> str:
        return "The contexts are collinear, so preferences cannot be identified."


@dataclass(frozen=True)
class CappedValues(Finding):
    """`max_bid` is below the largest value that the market could otherwise have."""

    max_bid: float

    def sentence(self) -> str:
        return (
            f"A value above max_bid, {self.max_bid:.4g}, counts as max_bid. Where many do, "
            "ties and the cut bias the sellers' estimates."
        )


@dataclass(frozen=True)
class SellerObservesNothing(Finding):
    """An `OnlineSeller` lacks the method by which it would learn."""

    seller: str

    def sentence(self) -> str:
        return f"{self.seller} has no method observe, so it learns nothing from any bid."


@dataclass(frozen=True)
class DriftingPreferences(Finding):
    """The buyers' preferences change within a run."""

    half_life: float
    reach: float
    """How far each coordinate of given preferences moves, or 0 if they are drawn."""

    def sentence(self) -> str:
        words = f"Preferences drift with a half-life of {self.half_life:g} periods"
        if self.reach:
            words += f", within {self.reach:.3g} of the given ones in each coordinate"
        return f"{words}, and the paper's guarantees need them fixed."


@dataclass(frozen=True)
class DefaultsFilledIn(Finding):
    """The seller's name leaves out parameters that were chosen for this market."""

    seller: str
    in_full: str

    def sentence(self) -> str:
        return f"In this market {self.seller} stands for {self.in_full}."


@dataclass(frozen=True)
class NoDiscounting(Finding):
    """Gamma is 1."""

    def sentence(self) -> str:
        return "The buyer does not discount, and the paper's guarantees need him to."


@dataclass(frozen=True)
class NoiseIsOnlyABelief(Finding):
    """Residuals take the place of the noise law."""

    def sentence(self) -> str:
        return (
            "Values come from a table of residuals. The noise law is only what the seller and its "
            "benchmark believe, so regret can be negative."
        )


@dataclass(frozen=True)
class ReservesStayAboveFloors(Finding):
    """The market has floors of its own, which hold whatever the seller asks."""

    def sentence(self) -> str:
        return (
            "No reserve is under this market's floors, whatever the seller asks. To lift them, "
            "set floors to 0."
        )


@dataclass(frozen=True)
class MissingBidsAreZero(Finding):
    """A user's seller is handed 0 for the bids that it cannot see."""

    seller: str
    absences: bool
    censored: bool

    def sentence(self) -> str:
        causes = []
        if self.absences:
            causes.append("for an absent buyer")
        if self.censored:
            causes.append("for a bid under its reserve")
        return (
            f"{self.seller} is handed a bid of 0 {' and '.join(causes)}. If it takes those for "
            "real bids, its reserves are too low."
        )


def _seller_biased_by_negative_values(market: "Market") -> str | None:
    """The name of the market's seller if it regresses on accepted prices, and else None."""
    for kind in (SCORP, LEAP):
        if isinstance(market.seller, kind):
            return kind.__name__
    return None


def market_caveats(market: "Market") -> list[Finding]:
    """What a reader must know to judge a result in this market."""
    known = market.known
    seller = market.seller
    name = seller_name(seller)
    contexts = market.contexts
    found: list[Finding] = []
    if allows_negative_values(market):
        found.append(NegativeValues(_seller_biased_by_negative_values(market)))
    if market.noise_varies and isinstance(seller, CORP | CORP2 | Naive | Clairvoyant):
        found.append(VaryingNoise(name))
    if starves_corp(market):
        found.append(NarrowNoise())
    if known.ambiguity and not market.noise_varies and known.noise not in known.ambiguity:
        found.append(NoiseOutsideAmbiguitySet())
    if not known.noise.shape.log_concave:
        found.append(NoiseNotLogConcave())
    if isinstance(contexts, np.ndarray) and np.linalg.matrix_rank(contexts) < known.dim:
        found.append(CollinearContexts())
    if caps_values(market):
        found.append(CappedValues(known.max_bid))
    if isinstance(seller, Online) and seller.kind.observe is OnlineSeller.observe:
        found.append(SellerObservesNothing(name))
    if market.drift:
        found.append(DriftingPreferences(market.drift, market.wander))
    if market.residuals is not None:
        found.append(NoiseIsOnlyABelief())
    if market.floors is not None:
        found.append(ReservesStayAboveFloors())
    in_full = built_in_label(seller)
    misses_bids = market.has_absences or market.censored
    if misses_bids and not in_full and market.reads != "outcomes":
        found.append(MissingBidsAreZero(name, market.has_absences, market.censored))
    if in_full and in_full != name and not isinstance(seller, Static):  # its weights are too long
        found.append(DefaultsFilledIn(name, in_full))
    if market.gamma == 1:
        found.append(NoDiscounting())
    return found
