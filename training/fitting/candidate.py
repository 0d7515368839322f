"""A model of a log's bids under one kind of valuation, and the market that draws from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from corp_env.arrays import Floats
from corp_env.errors import InputError
from corp_env.findings import Finding
from corp_env.market.keywords import make_market
from corp_env.values.noise import Noise
from training.fitting import outliers, regression, resemblance
from training.fitting.attendance import Attendance, Roles
from training.fitting.faults import BidsTooFarApart, Fault, ManyWildBids
from training.fitting.forms import choose_forms
from training.fitting.noise_laws import nearest_laws
from training.fitting.reading.names import listing
from training.fitting.reading.rows import Encoder, Log
from training.fitting.scaling import ScaledModel, scale_model, usual_max_bid
from training.fitting.seats import assign_seats
from training.results.fit import Check, Floor

MAX_CONTEXTS = 50_000
"""Of a log with more auctions, a market keeps a random sample of this many."""
_LEAST_ROWS = 20
_ROWS_PER_COLUMN = 3
_LAWS_TRIED = 5
_SHARED_VARIANCE_LIMIT = 0.75
"""With more of their noise in common, logged bids lie under half as far apart as simulated ones."""
_WILD_SHARE_LIMIT = 0.05
_LONG_TAIL_LIMIT = 0.01
_NOTABLE_SHRINKAGE = 0.9
"""The user is told of a seat that keeps a smaller share of its departure from the pooled fit."""
_RANGE_ALLOWANCE = 0.05
"""A seat's mean target may lie outside the logged targets' range by this share of its width."""
_ITEMS_OUT_OF_RANGE = 0.005
"""On this share of the items it may lie further out, so that no one item sets the shrinkage."""


@dataclass(frozen=True)
class DrawnTowardsPooled(Finding):
    """Some seats' preferences were shrunk, since they extrapolate badly to others' items."""

    seats: tuple[str, ...]

    def sentence(self) -> str:
        return (
            f"The preferences of {listing(self.seats)} were drawn towards those of all buyers: on "
            "others' items they gave values far outside the log."
        )


@dataclass(frozen=True)
class CheckedMarket:
    """The market that draws its values from a model under one noise law, beside the log."""

    scaled: ScaledModel
    noise: Noise
    """On the regression's scale."""
    check: Check
    faults: list[Fault]

    @property
    def distance(self) -> float:
        """The larger of the Kolmogorov distances of all bids and of the winning ones."""
        return max(self.check["bids"]["distance"], self.check["winning_bid"].get("distance", 0.0))


def require_rows(log: Log, columns: int = 1) -> None:
    """Refuse a log with too few usable rows, and say where the others went."""
    left = int(log.used.sum())
    needed = max(_LEAST_ROWS, _ROWS_PER_COLUMN * columns)
    if left < needed:
        largest_losses = sorted(log.dropped, key=lambda drop: -drop["rows"])[:2]
        losses = "".join(f" Dropped {drop['rows']:,}: {drop['reason']}." for drop in largest_losses)
        raise InputError(f"Too few rows are left: {left}, and this fit needs {needed}.{losses}")


class Candidate:
    """One model of the log's bids.

    The constructor drops the outliers and scores the model on held-out bids, which is enough to
    rank it. `build` then fits it to all rows, and makes and checks its market.

    Attributes:
        log: The rows that are regressed. Under a floor they include bids that the log lacks, after
            the log's own rows.
        own_log: The log's own rows alone.
        targets: What is regressed, for each row of `log`: the bid, or its logarithm.
        encode: Turns rows of `log` into encoded features, with the intercept first.
        wild: The rows of `log` that were dropped as outliers.
        filled_in: The rows of `log` whose bid was drawn from the model.
        notes: What the user should know about the model's market.

    Attributes set by `build`:
        preferences: Every buyer's, on the regression's scale.
        seat_names: Who takes the market's seats.
        context_positions: Which of `attendance.rows` gave the market's contexts.
        row_seats: For each of `attendance.rows`, the seat that stands for its buyer.
        predictions: For each of those rows, the mean target of its seat.
        residuals: For each of those rows, its target less that mean.
        market: The market under the best noise law.
        faults: All the ways in which it departs from the log.
    """

    floor_table: Floor | None = None

    def __init__(self, log: Log, features: Sequence[str], roles: Roles, valuation: str) -> None:
        self.features = features
        self.roles = roles
        self.valuation = valuation
        self.semilog = valuation == "semilog"
        self.log = log.fork()
        self.own_log = self.log
        self.filled_in = np.zeros(len(log.used), bool)
        self.notes: list[Finding] = []
        self.targets = regression.targets_of(log.bids, self.semilog)

        self.zeros_dropped = 0
        if self.semilog:
            self.zeros_dropped = int(np.sum(log.used & (log.bids == 0)))
            self.log.drop(log.bids == 0, f"{log.bid} is 0, which has no logarithm")
        self._encode_rows_in_use()
        self.wild = outliers.drop_wild_bids(self.log, self.encode, self.targets, self.attendance)
        self.wild_share = float(self.wild.sum() / len(self.attendance.rows))
        if self.wild.any():
            self._encode_rows_in_use()
        self.score = regression.held_out(
            self.encode, log.bids, self.attendance.folds(), self.attendance.buyers, self.semilog
        )

    def _encode_rows_in_use(self) -> None:
        """Set the attendance, the features' forms and their encoder from the rows now in use."""
        log = self.log
        require_rows(log)
        self.attendance = Attendance(log, self.roles)
        far_outliers = outliers.far_outliers(self.targets, log.used)
        folds = [fold[~far_outliers[fold]] for fold in self.attendance.folds()]
        forms, self.form_notes = choose_forms(log, self.features, self.targets, folds)
        self.encode = Encoder(log, self.features, forms)
        require_rows(log, len(self.encode.names))

    def build(self) -> None:
        """Fit the preferences and the noise, and check the market that they give."""
        attendance = self.attendance
        self.preferences = regression.solve(
            self.encode, self.targets, attendance.rows, attendance.buyers
        )
        self.context_positions = attendance.one_row_per_auction(MAX_CONTEXTS)
        encoded = self.encode(attendance.rows[self.context_positions])
        seat_preferences = self._seat_buyers(encoded)
        coefficients = self._shrink_seats(seat_preferences, encoded)
        self.market = self._market_under_best_noise(encoded, coefficients)
        self.faults = list(self.market.faults)
        if attendance.shared_variance(self.residuals) > _SHARED_VARIANCE_LIMIT:
            self.faults.append(BidsTooFarApart())
        if self._drops_too_many_as_wild():
            self.faults.append(ManyWildBids(self.wild_share))

    def _seat_buyers(self, encoded: Floats) -> list[Floats]:
        """Assign the buyers to seats, and return each seat's regression coefficients.

        It sets `seat_names`, `row_seats`, `predictions` and `residuals`. A row is predicted from
        its seat. What sets a buyer apart from the seat that stands for him thus counts as noise.
        """
        rows = self.attendance.rows
        seating = assign_seats(self.attendance, self.preferences.strengths(encoded.mean(axis=0)))
        seat_preferences = [self.preferences.average(weights) for weights in seating.weights]
        self.seat_names = seating.names
        self.row_seats = seating.seat_of[self.attendance.row_buyers]
        self.predictions = regression.predict(
            self.encode, self.preferences, rows, self.attendance.buyers
        )
        for seat, preferences in enumerate(seat_preferences):
            in_seat = self.row_seats == seat
            self.predictions[in_seat] = self.encode.times(preferences, rows[in_seat])
        self.residuals = self.targets[rows] - self.predictions
        return seat_preferences

    def shrink_into_range(self, preferences: Floats, encoded: Floats) -> tuple[Floats, float]:
        """Draw a seat's preferences towards the pooled ones until, on all but a few of the items,
        its mean target stays near the range of the logged ones.

        Returns:
            The preferences, and the share of their departure from the pooled ones that is left.
        """
        pooled = self.preferences.pooled
        targets = self.targets[self.attendance.rows]
        pooled_means = encoded @ pooled
        departures = encoded @ (preferences - pooled)
        room_above = np.maximum(targets.max() - pooled_means, 0)
        room_below = np.maximum(pooled_means - targets.min(), 0)
        room = np.where(departures > 0, room_above, room_below) + _RANGE_ALLOWANCE * np.ptp(targets)
        shares_that_fit = room / np.maximum(np.abs(departures), room)
        share = float(np.quantile(shares_that_fit, _ITEMS_OUT_OF_RANGE))
        return pooled + share * (preferences - pooled), share

    def _shrink_seats(self, seat_preferences: list[Floats], encoded: Floats) -> Floats:
        """Every seat's preferences after `shrink_into_range`, (seats, columns).

        The seats that it changes much are named in a note, which is added to `notes`.
        """
        coefficients = []
        changed_names = []
        for seat, preferences in enumerate(seat_preferences):
            shrunk, share_left = self.shrink_into_range(preferences, encoded)
            coefficients.append(shrunk)
            name = self.seat_names[min(seat, len(self.seat_names) - 1)]  # the bands share one name
            if share_left < _NOTABLE_SHRINKAGE and name not in changed_names:
                changed_names.append(name)
        if changed_names:
            self.notes.append(DrawnTowardsPooled(tuple(changed_names)))
        return np.array(coefficients)

    def _noise_deviation(self, n_coefficients: int) -> float:
        """The residuals' standard deviation, corrected for the parameters that were fitted."""
        n_rows = len(self.residuals)
        parameters = min(self.preferences.parameters, n_coefficients, n_rows / 2)
        deviation = math.sqrt(np.mean(self.residuals**2) / (1 - parameters / n_rows))
        if deviation <= 1e-7 * np.abs(self.targets[self.attendance.rows]).mean():
            raise InputError(
                "The features fix the bids exactly, which leaves no noise to fit. "
                "Is the bid among --features under another name?"
            )
        return deviation

    def _market_under_best_noise(self, encoded: Floats, coefficients: Floats) -> CheckedMarket:
        """Try the noise laws nearest to the residuals, and return the first market without faults.

        If all have faults, return the one that is least unlike the log.
        """
        laws = nearest_laws(self.residuals, self._noise_deviation(coefficients.size))
        max_bid = usual_max_bid(self.log.bids[self.log.used])
        best = None
        for noise in laws[:_LAWS_TRIED]:
            scaled = self.scale(encoded, coefficients, noise, max_bid)
            scaled.keywords["max_bid"] = min(max_bid, _largest_value(scaled.keywords))
            market = CheckedMarket(scaled, noise, *self._check(scaled.keywords))
            if not market.faults:
                return market
            if best is None or _unlikeness(market) < _unlikeness(best):
                best = market
        assert best is not None
        return best

    def scale(
        self, encoded: Floats, coefficients: Floats, noise: Noise, max_bid: float
    ) -> ScaledModel:
        """The environment's keywords for these items, seats and noise: see `scale_model`."""
        mean_bid = float(self.log.bids[self.log.used].clip(0).mean())
        return scale_model(
            self.valuation, encoded, coefficients, noise, mean_bid=mean_bid, max_bid=max_bid
        )

    def _check(self, keywords: dict[str, Any]) -> tuple[Check, list[Fault]]:
        """The market of these keywords beside the log, and how it departs from it."""
        values = resemblance.simulate(keywords)
        check = resemblance.compare(values, keywords["max_bid"], self.log.bids, self.attendance)
        return check, resemblance.find_faults(check, self.log.bids, self.attendance)

    def _drops_too_many_as_wild(self) -> bool:
        """Whether so many bids were dropped as outliers that the rest misrepresent the log."""
        n_rows = len(self.residuals)
        if self.wild_share > max(_WILD_SHARE_LIMIT, 3 / n_rows):
            return True
        if self.semilog:
            return False
        # What is wild only on the scale of money is a long tail, and part of the log.
        wild_on_any_scale = outliers.far_outliers(self.log.bids, self.log.used | self.wild)
        long_tail = self.wild & ~wild_on_any_scale
        return bool(long_tail.sum() > 3 + _LONG_TAIL_LIMIT * n_rows)


def _largest_value(keywords: dict[str, Any]) -> float:
    """The largest value that a market's ball and noise allow, whatever its `max_bid`."""
    known = make_market(**keywords).known
    return float(known.valuation.money(np.array(known.index_bound)))


def _unlikeness(market: CheckedMarket) -> tuple[int, float]:
    """A sort key that puts first the market with fewest faults, and then the nearest to the log."""
    return len(market.faults), market.distance
