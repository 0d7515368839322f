"""A market fitted to a log under one valuation model."""

import contextlib
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from corp_env.arrays import Floats
from corp_env.errors import InputError
from corp_env.market.keywords import MAX_CAPPED_INDEX, MAX_INDEX, make_market
from corp_env.values.noise import Noise
from training.fitting import regression, resemblance, screening
from training.fitting.reading.names import listing
from training.fitting.reading.rows import Encoder, Log, Rows
from training.fitting.seats import Attendance, Roles, seat
from training.results.fit import Check, Floor, NoiseFit

MAX_CONTEXTS = 50_000
"""A log with more auctions gives its contexts as a random sample of this many."""
_ROOM = 1.25  # the seller's ball over the longest preferences, and max_bid over the top bids
_TOP = 0.999  # the quantile that stands for the top bids, which no one row can move far
_LEAST_ROWS = 20
_LAWS_TRIED = 5
_TOGETHER = 0.75  # with more of their noise shared, bids lie under half as far apart
_LEVELLED = (
    "The bids of one auction share a level that the features miss. It was made a feature of its "
    "own, as if the seller knew it beforehand. If yours does not, add features that describe the "
    "item."
)


class TooWideError(InputError):
    """Semi-log values would span more than the environment can hold."""


class _Trial(NamedTuple):
    keywords: dict[str, Any]
    noise: NoiseFit
    check: Check
    faults: list[str]

    @property
    def distance(self) -> float:
        return max(self.check["bids"]["distance"], self.check["winning_bid"].get("distance", 0.0))


def require_rows(log: Log, columns: int = 1) -> None:
    """Refuse a log with too few usable rows, and say where the others went."""
    if (left := int(log.used.sum())) < (least := max(_LEAST_ROWS, 3 * columns)):
        worst = sorted(log.dropped, key=lambda drop: -drop["rows"])[:2]
        losses = "".join(f" Dropped {drop['rows']:,}: {drop['reason']}." for drop in worst)
        raise InputError(f"Too few rows are left: {left}, and this fit needs {least}.{losses}")


def _reined(taste: Floats, pooled: Floats, contexts: Floats, seen: Floats) -> tuple[Floats, bool]:
    """Preferences drawn towards the pooled ones until, on all but a few contexts, the mean value
    stays near the range of the `seen` bids."""
    base, step = contexts @ pooled, contexts @ (taste - pooled)
    slack = 0.05 * np.ptp(seen)
    room = np.where(step > 0, np.maximum(seen.max() - base, 0), np.maximum(base - seen.min(), 0))
    share = float(np.quantile((room + slack) / np.maximum(np.abs(step), room + slack), 0.005))
    return pooled + share * (taste - pooled), share < 0.9


def _compact(contexts: Floats, preferences: Floats) -> tuple[Floats, Floats]:
    """The same mean values from centred columns, each weighted by how much it matters."""
    centre = np.r_[0, contexts[:, 1:].mean(axis=0)]
    preferences = preferences.copy()
    preferences[:, 0] += preferences @ centre
    sizes = np.abs(preferences[:, 1:]).max(axis=0, initial=0) / (contexts[:, 1:].std(axis=0) + 0.01)
    scales = np.r_[1, np.sqrt(np.maximum(sizes / sizes.max(initial=1e-9), 0.01))]
    return (contexts - centre) * scales, preferences / scales


def _semilog(
    contexts: Floats, preferences: Floats, noise: Noise, top: float
) -> tuple[Floats, Floats, float]:
    """Balanced contexts and preferences, and the unit.

    The unit is the lowest value, so that the seller's first estimate, 0, sells whatever the log's
    currency. Columns are weighted only where that shrinks a very large ball.
    """

    def reach(pair: tuple[Floats, Floats]) -> float:
        return _ROOM * float(np.linalg.norm(pair[1], axis=1).max()) + noise.bound

    lowest = float((contexts @ preferences.T).min() + noise.low)
    preferences = preferences - lowest * np.eye(1, contexts.shape[1])
    pair = regression.balance(contexts, preferences)
    if reach(pair) > MAX_INDEX:
        pair = min(pair, regression.balance(*_compact(contexts, preferences)), key=reach)
    if reach(pair) <= MAX_CAPPED_INDEX and math.log(top) - lowest < MAX_INDEX:
        return *pair, math.exp(lowest)
    raise TooWideError(
        "Semi-log valuations would need an absurdly large ball. Use fewer features, or "
        "--valuation linear."
    )


class Candidate:
    """Screens the rows and scores the model on held-out bids. `build` then makes its market."""

    floor_table: Floor | None = None

    def __init__(self, log: Log, features: Sequence[str], roles: Roles, valuation: str) -> None:
        self.log, self.valuation, self.semilog = log.fork(), valuation, valuation == "semilog"
        self._features, self._roles, self.logged = features, roles, self.log
        """`logged` has the log's own rows, and `log` any that were added for a floor too."""
        self._targets = regression.targets_of(log.bids, self.semilog)
        self.zeros = int(np.sum(log.used & (log.bids == 0))) * self.semilog
        if self.semilog:
            self.log.drop(log.bids == 0, f"{log.bid} is 0, which has no logarithm")
        self._encode()
        before, sample = self.log.used.copy(), np.concatenate(self.who.folds())
        screening.drop_wild_bids(self.log, self.encode, self._targets, sample, self.who)
        wild = before & ~self.log.used
        self.wild = float(wild.sum() / before.sum())
        # What is wild only on the scale of money is a long tail, and part of the log.
        self._tail = 0 if self.semilog else (wild & ~screening.strays(log.bids, before)).sum()
        if self.wild:
            self._encode()
        self.score = regression.held_out(
            self.encode, log.bids, self.who.folds(), self.who.buyers, self.semilog
        )

    def _encode(self) -> None:
        log = self.log
        require_rows(log)
        self.who, stray = Attendance(log, self._roles), screening.strays(self._targets, log.used)
        folds = [fold[~stray[fold]] for fold in self.who.folds()]
        self.forms, self.form_notes = screening.choose_forms(
            log, self._features, self._targets, folds
        )
        self.encode = Encoder(log, self._features, self.forms)
        require_rows(log, len(self.encode.names))

    def _seat(self, contexts: Floats) -> Floats:
        """The seats' preferences. Sets the seats' names and the residuals."""
        who, encode, seen = self.who, self.encode, self._targets[self.who.rows]
        tastes = regression.solve(encode, self._targets, who.rows, who.buyers)
        strengths, centre = tastes.levels.copy(), contexts.mean(axis=0)
        for buyer, tilt in tastes.tilts.items():
            strengths[buyer] += centre @ tilt
        seating = seat(who, strengths)
        seated = [tastes.blend(weights) for weights in seating.weights]
        # What sets a buyer apart from the seat that stands for him is noise in the market.
        means = regression.predict(encode, tastes, who.rows, who.buyers)
        self.row_seats = seating.seat_of[who.buyers[who.rows]]
        for place, taste in enumerate(seated):
            means[self.row_seats == place] = encode.times(taste, who.rows[self.row_seats == place])
        self.means, self.residuals, self.seat_names = means, seen - means, seating.names
        self._parameters = min(tastes.parameters, len(seated) * len(centre), len(seen) / 2)
        reined = [_reined(taste, tastes.pooled, contexts, seen) for taste in seated]
        if places := [place for place, (_, much) in enumerate(reined) if much]:
            names = {seating.names[min(place, len(seating.names) - 1)]: None for place in places}
            self.log.notes.append(
                f"The preferences of {listing(list(names))} were drawn towards those of all "
                "buyers: on others' items they gave values far outside the log."
            )
        return np.array([taste for taste, _ in reined])

    def _laws(self, residuals: Floats) -> list[Noise]:
        deviation = math.sqrt(np.mean(residuals**2) / (1 - self._parameters / len(self.residuals)))
        if deviation <= 1e-7 * np.abs(self._targets[self.who.rows]).mean():
            raise InputError(
                "The features fix the bids exactly, which leaves no noise to fit. "
                "Is the bid among --features under another name?"
            )
        return regression.near_laws(residuals, deviation)

    def _keywords(self, contexts: Floats, preferences: Floats, noise: Noise) -> dict[str, Any]:
        bids = self.log.bids[self.log.used]
        top = _ROOM * float(np.quantile(bids[bids > 0], _TOP, method="lower"))
        if self.semilog:
            contexts, preferences, unit = _semilog(contexts, preferences, noise, top)
        else:
            unit = float(bids.clip(0).mean())
            contexts, preferences = regression.balance(contexts, preferences / unit)
        keywords = {
            "valuation": self.valuation,
            "unit": unit,
            "noise": noise.shape.name,
            "noise_bound": noise.bound if self.semilog else noise.bound / unit,
            "preference_bound": _ROOM * float(np.linalg.norm(preferences, axis=1).max()),
            "preferences": preferences,
            "contexts": contexts,
        }
        known = make_market(**keywords, max_bid=top).known
        uncapped = float(known.valuation.money(np.array(known.index_bound)))
        return keywords | {"max_bid": min(top, uncapped)}

    def _checked(self, keywords: dict[str, Any]) -> tuple[Check, list[str]]:
        """The market beside the log, and how it departs from it."""
        values, bids = resemblance.simulate(keywords), self.log.bids
        check = resemblance.compare(values, keywords["max_bid"], bids, self.who)
        return check, resemblance.differences(check, bids, self.who)

    def _trial(self, contexts: Floats, preferences: Floats, residuals: Floats) -> _Trial:
        """The market under the nearest law that makes it resemble the log, or else least unlike."""
        trials = []
        for law in self._laws(residuals)[:_LAWS_TRIED]:
            keywords = self._keywords(contexts, preferences, law)
            check, faults = self._checked(keywords)
            noise = regression.fit_noise(residuals, law, self.semilog)
            trials.append(_Trial(keywords, noise, check, faults))
            if not faults:
                return trials[-1]
        return min(trials, key=lambda trial: (len(trial.faults), trial.distance))

    def _with_levels(self, rows: Rows, contexts: Floats, preferences: Floats) -> _Trial:
        """The market in which what an auction's bids share is one more feature of its context."""
        auctions, sizes = self.who.auctions[self.who.rows], self.who.sizes
        means = np.bincount(auctions, self.residuals) / sizes
        rest = (self.residuals - means[auctions]) * np.sqrt(sizes / np.maximum(sizes - 1, 1))[
            auctions
        ]
        rest = rest[sizes[auctions] > 1]
        # A mean of few bids holds noise too. Shrunk so, the levels have their own variance.
        spread = self.who.shared(self.residuals) * self.residuals.var()
        levels = (means * np.sqrt(spread / (spread + rest.var() / sizes)))[self.who.auctions[rows]]
        preferences = np.c_[preferences, np.full(len(preferences), np.ptp(levels))]
        preferences[:, 0] += levels.min()
        return self._trial(
            np.c_[contexts, (levels - levels.min()) / np.ptp(levels)], preferences, rest
        )

    def build(self) -> None:
        """Set the `keywords`, the `noise`'s summary, the `check` against the log and its `faults`.

        The seller is shown each auction's level only if that brings the market nearer to the log.
        """
        self.context_rows = rows = self.who.context_rows(MAX_CONTEXTS)
        contexts = self.encode(rows)
        preferences = self._seat(contexts)
        trial, self.levelled = self._trial(contexts, preferences, self.residuals), False
        if (shared := self.who.shared(self.residuals)) > _TOGETHER:
            trial.faults.append("an auction's bids lie much further apart than in the log")
        if trial.faults and len(rows) >= _LEAST_ROWS and shared > 0.1:
            with contextlib.suppress(InputError):  # an auction's bids may be all the same
                other = self._with_levels(rows, contexts, preferences)
                if not other.faults or other.distance < 0.7 * trial.distance:
                    trial, self.levelled = other, True
                    self.log.notes.append(_LEVELLED)
        self.keywords, self.noise, self.check, self.faults = trial
        if (
            self.wild > max(0.05, 3 / len(self.residuals))
            or self._tail > 3 + len(self.residuals) / 100
        ):
            self.faults.append(f"it leaves out {self.wild:.0%} of the bids as wild")
