"""What a bidder does, for the seller's owner: his bid against his value, and the same in words."""

import numpy as np

from corp_env.arrays import Floats
from corp_env.market.bidder import Bidder
from corp_env.market.definition import Market
from corp_env.measuring.evaluation import batches, periods_until, play, truthful_bids
from training.learning.recipes import decision_rows
from training.learning.tuning import affordable_runs
from training.results.audit import BidCurve, Strategy

_BINS, _FAINT = 16, 0.05
_ALIKE = 0.02  # a bid within this share of the value counts as the value


def _stages(market: Market, rows: np.ndarray) -> dict[str, np.ndarray]:
    """Which of `rows` are early and which late: in their window, or else among themselves."""
    gone, length = market.schedule.progress[rows].T
    if np.mean(length >= 4) > 0.5:
        early = 2 * (gone + 1) <= length
        return {"early in a window": early, "late in a window": ~early & (length > 0)}
    early = 2 * np.arange(len(rows)) < len(rows)
    return {"early in the run": early, "late in the run": ~early}


def _curve(stage: str, values: Floats, bids: Floats) -> BidCurve:
    groups = np.array_split(np.argsort(values), min(_BINS, len(values)))
    low, middle, high = np.array([np.quantile(bids[g], (0.1, 0.5, 0.9)) for g in groups]).T.tolist()
    middles = [float(np.median(values[group])) for group in groups]
    return {"stage": stage, "value": middles, "bid": middle, "bid_low": low, "bid_high": high}


def _departure(values: Floats, bids: Floats) -> float:
    return float(bids.sum() / values.sum() - 1) if values.sum() > 0 else 0.0


def _phrase(change: float) -> str:
    if abs(change) < _ALIKE:
        return "about his value"
    return f"{abs(change):.0%} {'above' if change > 0 else 'below'} his value"


def _words(name: str, values: Floats, bids: Floats, stages: dict[str, np.ndarray]) -> str:
    thirds = np.array_split(np.argsort(values, axis=None), 3)
    changes = [_departure(values.ravel()[third], bids.ravel()[third]) for third in thirds]
    if np.ptp(changes) < 0.1:
        words = f"{name} bids on average {_phrase(_departure(values, bids))}."
    else:
        low, middle, high = map(_phrase, changes)
        words = f"{name} bids {low} when it is low, {middle} when it is middling, and {high} "
        words += "when it is high."
    timed = {stage: _departure(values[:, own], bids[:, own]) for stage, own in stages.items()}
    if len(timed) > 1 and np.ptp(list(timed.values())) >= _ALIKE:
        both = ", and ".join(f"{_phrase(change)} {stage}" for stage, change in timed.items())
        words += f" Timing matters: on average he bids {both}."
    return words


def strategy(name: str, bidder: Bidder, market: Market, runs: int, seed: int) -> Strategy | None:
    """Over the periods in which his bid can matter later, while the discount is above 5%. None if
    he bids his value in all of them."""
    rows = decision_rows(market)
    if not len(rows):
        return None
    rows = rows[rows <= rows[0] + periods_until(_FAINT, market.gamma)]
    draws = next(batches(market, affordable_runs(market, min(runs, 400), 2**21), seed))
    played = play(bidder, market, draws, int(rows[-1]) + 1)
    values, bids = truthful_bids(played)[:, rows], played.bids[:, rows, 0]
    if np.allclose(bids, values, rtol=1e-3):
        return None
    stages = {stage: own for stage, own in _stages(market, rows).items() if own.any()}
    capped = (values > 0) & (bids >= 1.99 * values) & (bids < market.known.max_bid)
    return {
        "bidder": name,
        "periods": int(rows[-1]) + 1,
        "curves": [_curve(s, values[:, o].ravel(), bids[:, o].ravel()) for s, o in stages.items()],
        "words": _words(name, values, bids, stages),
        "capped": 0.0 if market.action == "bid" else float(capped.mean()),
    }
