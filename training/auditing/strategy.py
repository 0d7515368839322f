"""What a bidder does, for the seller's owner: his bid against his value, and the same in words."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from corp_env.arrays import Floats
from corp_env.findings import Finding
from corp_env.market.bidder import Bidder
from corp_env.market.definition import Market
from corp_env.measuring.evaluation import batches
from corp_env.measuring.playing import periods_until, play, truthful_bids
from training.learning.tuning import affordable_runs
from training.results.audit import BidCurve, Strategy

Mask = NDArray[np.bool_]

_CURVE_POINTS = 16
_BID_QUANTILES = (0.1, 0.5, 0.9)
"""The median bid, and the ends of the band that holds the middle 80% of the bids."""
_TRUTHFUL_TOLERANCE = 1e-3
"""A bidder is truthful if all his bids are within this share of his value."""
_LEAST_DISCOUNT = 0.05
"""Periods that are discounted below this hardly shape a strategy, and are left out."""
_MOST_RUNS = 400
_MOST_NUMBERS = 2**21
"""The limit on runs x the market's size. A picture needs fewer runs than an interval does."""
_NEGLIGIBLE_MARKUP = 0.02
"""A bid within this share of the value counts as the value."""
_NOTABLE_SPREAD = 0.1
"""Markups on low, middling and high values are told apart if they differ by this much."""
_SHORTEST_WINDOW = 4
"""A shorter window has no early and late part worth telling apart."""
_LIMIT_MULTIPLIER = 1.99
"""Just under the largest multiplier of his value that a buyer can bid, to allow for rounding."""


def _markup_in_words(markup: float) -> str:
    if abs(markup) < _NEGLIGIBLE_MARKUP:
        return "about his value"
    side = "above" if markup > 0 else "below"
    return f"{abs(markup):.0%} {side} his value"


@dataclass(frozen=True)
class BiddingPattern(Finding):
    """A bidder's markup: his total bids over his total values, less 1. Shading is negative."""

    bidder: str
    markup: float
    by_value: tuple[float, ...] | None
    """On the low, middle and high third of his values. None if the three are alike."""
    by_stage: dict[str, float] | None
    """The markup early and late in the run or in a window. None if the two are alike."""

    def sentence(self) -> str:
        if self.by_value is None:
            words = f"{self.bidder} bids on average {_markup_in_words(self.markup)}."
        else:
            low, middle, high = map(_markup_in_words, self.by_value)
            words = (
                f"{self.bidder} bids {low} when it is low, {middle} when it is middling, and "
                f"{high} when it is high."
            )
        if self.by_stage is not None:
            stages = ", and ".join(
                f"{_markup_in_words(markup)} {stage}" for stage, markup in self.by_stage.items()
            )
            words += f" Timing matters: on average he bids {stages}."
        return words


@dataclass(frozen=True)
class BidSample:
    """Buyer 0's values and bids in many auctions. Each array has one entry for each auction."""

    values: Floats
    bids: Floats
    stages: dict[str, Mask]
    """For each part of the run, such as "late in a window", a mask of its auctions. None of the
    masks is empty."""
    last_period: int
    """The last period that was sampled, counted from 1."""


def _early_and_late(market: Market, rows: NDArray[np.int64]) -> dict[str, Mask]:
    """Split `rows` into early and late ones: in the seller's windows if most of those are long
    enough, and otherwise in the run. Returns a mask over `rows` for each, under its label."""
    place_in_window, window_length = market.schedule.progress[rows].T
    if np.mean(window_length >= _SHORTEST_WINDOW) > 0.5:
        early = 2 * (place_in_window + 1) <= window_length
        return {"early in a window": early, "late in a window": ~early & (window_length > 0)}
    early = 2 * np.arange(len(rows)) < len(rows)
    return {"early in the run": early, "late in the run": ~early}


def sample_bids(bidder: Bidder, market: Market, runs: int, seed: int) -> BidSample | None:
    """Play a bidder, and keep the auctions that he attends and in which his bid can matter later,
    while the discount is above 5%. Returns None if he bids his value in all of them."""
    rows = market.influence.decision_rows
    if len(rows) == 0:
        return None
    rows = rows[rows <= rows[0] + periods_until(_LEAST_DISCOUNT, market.gamma)]
    last_period = int(rows[-1]) + 1
    runs = affordable_runs(market, min(runs, _MOST_RUNS), _MOST_NUMBERS)
    played = play(bidder, market, next(batches(market, runs, seed)), last_period)
    attends = played.draws.present[:, rows, 0]
    values = truthful_bids(played)[:, rows][attends]
    bids = played.bids[:, rows, 0][attends]
    if np.allclose(bids, values, rtol=_TRUTHFUL_TOLERANCE):
        return None
    stages = {}
    for stage, in_stage in _early_and_late(market, rows).items():
        auctions = np.broadcast_to(in_stage, attends.shape)[attends]
        if auctions.any():
            stages[stage] = auctions
    return BidSample(values, bids, stages, last_period)


def _markup(values: Floats, bids: Floats) -> float:
    """Total bids over total values, less 1. It is 0 unless the total value is positive."""
    if values.sum() <= 0:
        return 0.0
    return float(bids.sum() / values.sum() - 1)


def bidding_pattern(name: str, sample: BidSample) -> BiddingPattern:
    """Sum up a bidder's markup, and how it varies with his value and with time."""
    thirds = np.array_split(np.argsort(sample.values), 3)
    by_value = tuple(_markup(sample.values[third], sample.bids[third]) for third in thirds)
    by_stage = {
        stage: _markup(sample.values[auctions], sample.bids[auctions])
        for stage, auctions in sample.stages.items()
    }
    value_matters = np.ptp(by_value) >= _NOTABLE_SPREAD
    timing_matters = len(by_stage) > 1 and np.ptp(list(by_stage.values())) >= _NEGLIGIBLE_MARKUP
    return BiddingPattern(
        name,
        markup=_markup(sample.values, sample.bids),
        by_value=by_value if value_matters else None,
        by_stage=by_stage if timing_matters else None,
    )


def _bid_curve(stage: str, values: Floats, bids: Floats) -> BidCurve:
    """Sort the auctions by value into equal groups, and give the quantiles of each one's bids."""
    curve: BidCurve = {"stage": stage, "value": [], "bid": [], "bid_low": [], "bid_high": []}
    for group in np.array_split(np.argsort(values), min(_CURVE_POINTS, len(values))):
        low, median, high = np.quantile(bids[group], _BID_QUANTILES).tolist()
        curve["value"].append(float(np.median(values[group])))
        curve["bid"].append(median)
        curve["bid_low"].append(low)
        curve["bid_high"].append(high)
    return curve


def _share_at_limit(sample: BidSample, market: Market) -> float:
    """The share of the bids that are twice the value, where the action allows no more."""
    if market.action == "bid":
        return 0.0
    doubled = (sample.values > 0) & (sample.bids >= _LIMIT_MULTIPLIER * sample.values)
    could_be_higher = sample.bids < market.known.max_bid
    return float(np.mean(doubled & could_be_higher))


def strategy(name: str, bidder: Bidder, market: Market, runs: int, seed: int) -> Strategy | None:
    """The results' entry on how a bidder bids. None if he bids his value wherever it matters."""
    sample = sample_bids(bidder, market, runs, seed)
    if sample is None:
        return None
    return {
        "bidder": name,
        "periods": sample.last_period,
        "curves": [
            _bid_curve(stage, sample.values[auctions], sample.bids[auctions])
            for stage, auctions in sample.stages.items()
        ],
        "words": bidding_pattern(name, sample).sentence(),
        "capped": _share_at_limit(sample, market),
    }
