"""The seats of a market that is not replayed, in which every seat bids in every auction."""

from dataclasses import dataclass

import numpy as np

from corp_env.arrays import Floats
from training.fitting.attendance import MANY_BUYERS, Attendance
from training.fitting.reading.rows import Rows

NO_SEAT = -1
_NEARLY_ALWAYS = 0.9
"""Rivals who make this share of the bids that the learner meets keep seats of their own."""


@dataclass(frozen=True)
class Seating:
    """The learner's seat comes first. A rival's holds one buyer, or the mean of a band of them."""

    names: list[str]
    """A name for each buyer with a seat of his own, and then one for all the bands."""
    weights: list[Floats]
    """For each seat, the share of each buyer in it."""
    seat_of: Rows
    """For each buyer, the seat that stands for him, or `NO_SEAT`."""


def only_buyer(buyer: int, n_buyers: int) -> Floats:
    """Weights over all buyers that pick out one of them."""
    weights = np.zeros(n_buyers)
    weights[buyer] = 1
    return weights


def _usual_rivals(attendance: Attendance, rival_weights: Floats) -> list[int]:
    """The rivals for the other seats if the learner nearly always meets the same ones, or none."""
    n_rivals = attendance.n_seats - 1
    commonest = np.argsort(-rival_weights, kind="stable")[:n_rivals]
    if len(commonest) < n_rivals or not rival_weights[commonest].all():
        return []
    roles = attendance.roles
    seats_count_buyers = not roles.auction and roles.n_buyers is None
    all_are_seated = seats_count_buyers and np.count_nonzero(rival_weights) < MANY_BUYERS
    if all_are_seated or rival_weights[commonest].sum() >= _NEARLY_ALWAYS:
        return commonest.tolist()
    return []


def _bands(rival_weights: Floats, strengths: Floats, n_bands: int) -> tuple[list[Floats], Rows]:
    """Sort the rivals by strength, and cut them into bands that the learner meets equally often.

    Returns:
        For each band the share of each buyer in it, and for each buyer the band of his middle.
    """
    strongest_first = np.argsort(-strengths, kind="stable")
    # Buyers lie end to end along [0, n_bands], each as long as he is frequent.
    ends = np.r_[0, np.cumsum(rival_weights[strongest_first])] * n_bands
    band_weights = []
    for band in range(n_bands):
        weights = np.zeros(len(rival_weights))
        weights[strongest_first] = np.diff(np.clip(ends, band, band + 1))
        band_weights.append(weights)
    middles = (ends[:-1] + ends[1:]) / 2
    band_of = np.empty(len(rival_weights), np.int64)
    band_of[strongest_first] = np.minimum(middles, n_bands - 1).astype(int)
    return band_weights, band_of


def assign_seats(attendance: Attendance, strengths: Floats) -> Seating:
    """Seat the learner, and then his usual rivals or else bands of rivals of like `strengths`."""
    rival_weights = attendance.rival_weights()
    n_buyers = len(attendance.names)
    seated = [attendance.learner, *_usual_rivals(attendance, rival_weights)]
    names = [attendance.names[buyer] for buyer in seated]
    weights = [only_buyer(buyer, n_buyers) for buyer in seated]
    seat_of = np.full(n_buyers, NO_SEAT)

    n_bands = attendance.n_seats - len(seated)
    if n_bands:
        band_weights, band_of = _bands(rival_weights, strengths, n_bands)
        weights += band_weights
        names.append(f"{n_bands} standing for {np.count_nonzero(rival_weights):,} rivals")
        shares_of_log = attendance.bid_counts / attendance.bid_counts.sum()
        hardly_met = rival_weights < shares_of_log / 3
        seat_of = np.where(hardly_met, NO_SEAT, 1 + band_of)
    seat_of[seated] = np.arange(len(seated))
    if not attendance.roles.buyer:
        names = [f"{attendance.n_seats} who share one fit"]
    return Seating(names, weights, seat_of)
