"""The warnings about a finished fit: what is doubtful, but does not make its market wrong."""

from dataclasses import dataclass

import numpy as np

from corp_env.findings import Finding
from training.fitting.attendance import MANY_BUYERS, ROWS_FOR_A_SEAT, Attendance
from training.fitting.candidate import Candidate
from training.fitting.reading.names import listing, quoted
from training.fitting.replay.item_features import features_varying_within_auctions
from training.fitting.resemblance import critical_distance
from training.results.fit import NoiseFit

_FEW = 20
"""Of auctions, or of one buyer's bids."""
_BUYERS_WHO_MAY_ALL_MEET = 5
_LEAST_R2 = 0.2
_NOISE_DISTANCE_LIMIT = 0.03
_ROWS_FOR_A_DEVIATION = 50
_DEVIATION_RATIO_LIMIT = 1.5
_SHARED_VARIANCE_LIMIT = 0.3
_HEAP_SHARE = 0.05


@dataclass(frozen=True)
class MeetingsUnknown(Finding):
    """The number of seats is a guess, since no column names the auctions."""

    buyers: int
    seats: int

    def sentence(self) -> str:
        return (
            f"The log has {self.buyers:,} buyers and does not say who meets whom, so {self.seats} "
            "bid in every auction. With too many rivals nobody can gain. Pass --auction COLUMN, or "
            "--n-buyers."
        )


@dataclass(frozen=True)
class BuyersWithoutSeat(Finding):
    """Some of a few buyers have too few bids for a seat."""

    names: tuple[str, ...]

    def sentence(self) -> str:
        return f"With under {ROWS_FOR_A_SEAT} bids, {listing(self.names)} took no seat."


@dataclass(frozen=True)
class LearnerBidsAlone(Finding):
    """The market has one seat."""

    def sentence(self) -> str:
        return "The learner seldom meets a rival, so he bids alone."


@dataclass(frozen=True)
class LearnersAuctionsDiffer(Finding):
    """The learner's auctions have another mean number of bidders than all auctions."""

    own: float
    overall: float

    def sentence(self) -> str:
        return (
            f"The learner's auctions have {self.own:.3g} bidders, and the log's "
            f"{self.overall:.3g}. The market has the seats of his."
        )


@dataclass(frozen=True)
class BusiestBuyerPassedOver(Finding):
    """The default learner is not the buyer with most rows."""

    busiest: str
    learner: str

    def sentence(self) -> str:
        return (
            f"{quoted(self.busiest)} has most rows but seldom bids highest, so the learner is "
            f"{quoted(self.learner)}. --learner picks another."
        )


@dataclass(frozen=True)
class FewAuctions(Finding):
    """The market has few distinct contexts."""

    count: int

    def sentence(self) -> str:
        return f"The log has few auctions ({self.count}), each with one context."


@dataclass(frozen=True)
class LearnerHasFewBids(Finding):
    """Shrinkage decides most of the learner's preferences."""

    count: int

    def sentence(self) -> str:
        return (
            f"The learner has few bids ({self.count}), so his preferences are largely those of all "
            "buyers together."
        )


@dataclass(frozen=True)
class FeaturesExplainLittle(Finding):
    """The held-out R^2 within a buyer is low."""

    r2: float

    def sentence(self) -> str:
        return (
            f"The features explain little: {max(0, self.r2):.1%} of the variance of a buyer's "
            "held-out bids, on the model's scale. The seller has little to learn from them, and "
            "the audit mostly reflects the noise."
        )


@dataclass(frozen=True)
class NoiseLawFitsBadly(Finding):
    """Even the best named law is far from the residuals."""

    law: str
    distance: float
    share_outside: float

    def sentence(self) -> str:
        return (
            f"The residuals depart from the fitted {self.law} law: the two cdfs differ by up to "
            f"{self.distance:.2f}, and {self.share_outside:.1%} lie past its bound."
        )


@dataclass(frozen=True)
class UnequalNoise(Finding):
    """The seats' residuals have clearly different deviations."""

    def sentence(self) -> str:
        return "Some buyers' bids are much noisier than others', but the market has one law."


@dataclass(frozen=True)
class LearnerKeepsToSomeItems(Finding):
    """The learner's median bid in the market lies outside most of his logged bids."""

    logged: float
    simulated: float

    def sentence(self) -> str:
        return (
            f"The learner's median bid is {self.logged:,.4g} in the log and {self.simulated:,.4g} "
            "in the market, where he bids on everyone's items. If he keeps to one kind, fit its "
            "rows."
        )


@dataclass(frozen=True)
class HeapOfBids(Finding):
    """Many bids have one amount."""

    share: float
    amount: float

    def sentence(self) -> str:
        return (
            f"{self.share:.0%} of the bids are exactly {self.amount:g}, which suggests a floor or "
            "a cap rather than values."
        )


@dataclass(frozen=True)
class NoiseIsShared(Finding):
    """The logged bids of one auction are correlated, and the simulated ones are not."""

    share: float

    def sentence(self) -> str:
        return (
            f"Bids in one auction share {self.share:.0%} of what the features leave unexplained. "
            "The market draws each buyer's noise by itself, so its bids lie further apart than the "
            "log's, and winners keep more. Features that describe the item would help."
        )


@dataclass(frozen=True)
class FeaturesVaryWithinAuctions(Finding):
    """Some features describe a bid, and the market treats them as the item's."""

    features: tuple[str, ...]

    def sentence(self) -> str:
        return (
            f"Within an auction the rows differ in {listing(self.features)}, but the market has "
            "one context for all bidders, taken from a random row. Features should describe the "
            "item."
        )


@dataclass(frozen=True)
class ManyRowsDropped(Finding):
    """A large share of the log's rows is not in use."""

    share: float

    def sentence(self) -> str:
        return f"{self.share:.0%} of the rows were dropped."


@dataclass(frozen=True)
class ContextsSampled(Finding):
    """The market keeps only some of the log's items."""

    count: int

    def sentence(self) -> str:
        return f"The contexts are a random sample of {self.count:,} of the log's."


@dataclass(frozen=True)
class UnsoldLotsMissing(Finding):
    """A replayed log has no rows for the lots that went unsold."""

    def sentence(self) -> str:
        return (
            "Every lot of the log sold. Any that drew no bid left no row and are not replayed, so "
            "a lower floor may sell more than the market shows."
        )


def log_cautions(model: Candidate) -> list[Finding]:
    """What is doubtful about the log and its features, whether or not the market replays it."""
    attendance = model.attendance
    roles = attendance.roles
    found: list[Finding] = []
    if roles.learner is None and attendance.learner != 0:
        learner_name = attendance.names[attendance.learner]
        found.append(BusiestBuyerPassedOver(attendance.names[0], learner_name))
    if attendance.n_auctions < _FEW:
        found.append(FewAuctions(attendance.n_auctions))
    learner_bids = int(attendance.bid_counts[attendance.learner])
    if roles.buyer and learner_bids < _FEW:
        found.append(LearnerHasFewBids(learner_bids))
    if not model.score.r2_features >= _LEAST_R2:  # which NaN is not either
        found.append(FeaturesExplainLittle(model.score.r2_features))
    amounts, counts = np.unique(model.log.bids[attendance.rows], return_counts=True)
    if counts.max() > 10 + _HEAP_SHARE * counts.sum():
        found.append(HeapOfBids(counts.max() / counts.sum(), amounts[counts.argmax()]))
    return found


def seat_cautions(attendance: Attendance) -> list[Finding]:
    """How far the log supports the seats of a market that does not replay it."""
    roles = attendance.roles
    found: list[Finding] = []
    if roles.n_buyers is not None:
        return found
    if roles.auction:
        mean_size = float(attendance.auction_sizes.mean())
        if attendance.n_seats == 1:
            found.append(LearnerBidsAlone())
        elif abs(attendance.bidders_met - mean_size) > 0.5:
            found.append(LearnersAuctionsDiffer(attendance.bidders_met, mean_size))
    elif roles.buyer:
        counts = attendance.bid_counts[attendance.bid_counts > 0]
        are_uneven = len(counts) > 2 and counts.min() < counts.max() / 2
        if len(counts) > _BUYERS_WHO_MAY_ALL_MEET or are_uneven:
            found.append(MeetingsUnknown(len(counts), attendance.n_seats))
        unseated = [
            attendance.names[buyer]
            for buyer, count in enumerate(attendance.bid_counts)
            if 0 < count < ROWS_FOR_A_SEAT and buyer != attendance.learner
        ]
        if unseated and len(counts) <= MANY_BUYERS:
            found.append(BuyersWithoutSeat(tuple(unseated)))
    return found


def _seats_differ_in_noise(model: Candidate) -> bool:
    """Whether one seat's residuals spread far wider than another's, among seats with many rows."""
    deviations = []
    for seat in range(model.row_seats.max() + 1):
        residuals = model.residuals[model.row_seats == seat]
        if len(residuals) >= _ROWS_FOR_A_DEVIATION:
            deviations.append(residuals.std())
    return bool(deviations and max(deviations) > _DEVIATION_RATIO_LIMIT * min(deviations))


def simulation_cautions(model: Candidate, noise: NoiseFit) -> list[Finding]:
    """What a market loses by drawing its values from the model, and not from the log."""
    attendance = model.attendance
    roles = attendance.roles
    found: list[Finding] = []
    if noise["distance"] > _NOISE_DISTANCE_LIMIT + critical_distance(len(attendance.rows)):
        found.append(NoiseLawFitsBadly(noise["law"], noise["distance"], noise["outside"]))
    if _seats_differ_in_noise(model):
        found.append(UnequalNoise())

    learner_bids = model.log.bids[attendance.rows[attendance.row_buyers == attendance.learner]]
    simulated_median = model.market.check["learner_median"]
    has_many_bids = roles.buyer and len(learner_bids) >= _FEW
    if has_many_bids and not 0.05 < np.mean(learner_bids < simulated_median) < 0.95:
        found.append(LearnerKeepsToSomeItems(float(np.median(learner_bids)), simulated_median))

    if roles.auction:
        shared_variance = attendance.shared_variance(model.residuals)
        if shared_variance > _SHARED_VARIANCE_LIMIT:
            found.append(NoiseIsShared(shared_variance))
        varying = features_varying_within_auctions(model.log, model.features, roles.auction)
        if varying:
            found.append(FeaturesVaryWithinAuctions(tuple(varying)))
    if len(model.context_positions) < attendance.n_auctions:
        found.append(ContextsSampled(len(model.context_positions)))
    return found
