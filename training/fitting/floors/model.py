"""The forms, noise law and attendance under which a floored log is likeliest."""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from corp_env.arrays import Floats
from corp_env.values.noise import NOISES, SKEWED_NOISES
from training.fitting import regression, screening
from training.fitting.floors.layout import Layout
from training.fitting.floors.likelihood import Chances, Estimate, Indices, Likelihood
from training.fitting.reading.rows import Encoder, Log, block
from training.fitting.seats import MANY

_CHOOSING, _FINAL = 8_000, 40_000  # chances that choose the model, and that then fix its numbers
_PLAUSIBLE, _CLEAR = 2, 5  # in log likelihood: within chance of the best, and clearly ahead
_MISFIT = 0.005  # for each bid: no named law is exact, so a smaller lead does not rule one out
_SHAPES = ("plain", "log", "sqrt")
_RESHAPED = 8  # numbers whose shape is chosen anew under the floor
_LEVELS, _OWN_BIDS = 30, 15  # buyers with a level of their own, and bids for each own slope
_STEP = 0.15  # of the mean value, at which the profile likelihood is probed
_MIDDLES = (np.arange(20) + 0.5) / 20


def _merit(point: Estimate) -> float:
    return point.total - _PLAUSIBLE * (point.law in SKEWED_NOISES)


def _indices(log: Log, semilog: bool) -> Indices:
    """Bids in whole steps stand for the values that round to them, and clear a floor as rounded."""
    shown = np.unique(log.bids[log.used & (log.bids > 0)])
    step = np.diff(shown, prepend=0).min()
    floors = (np.ceil(log.floors / step - 1e-6) - 0.5) * step
    amounts = (log.bids - step / 2, log.bids + step / 2, floors)
    return Indices(*(np.log(one.clip(1e-6 * shown[0])) if semilog else one for one in amounts))


class Model:
    """Maximum likelihood under one valuation model and one reading of the log."""

    def __init__(self, log: Log, features: Sequence[str], layout: Layout, valuation: str) -> None:
        self.log, self.layout, self.valuation = log, layout, valuation
        self.semilog, self._features = valuation == "semilog", features
        self.amounts = regression.targets_of(log.bids, self.semilog)
        self.indices = _indices(log, self.semilog)
        self._sample = sample = layout.chances.sample(_CHOOSING)
        self._columns = functools.cache(lambda name, form: block(log, name, form)(sample.rows))
        seen = sample.rows[sample.seen]
        seen = seen[~screening.strays(self.amounts[seen], np.ones(len(seen), bool))]
        folds = [seen[part :: regression.FOLDS] for part in range(regression.FOLDS)]
        self._forms = screening.choose_forms(log, features, self.amounts, folds)[0]
        self._absences, self._counted = False, not layout.logged and layout.busiest > 1
        self._likelihood = self._under(self._forms)
        self._rank(self._likelihood.start)
        if self._try_absences():
            self._rank(self.best)
        if self._reshape():
            self._rank(self.best, [point.law for point in self._points[-5:]])

    def _likelihood_of(self, chances: Chances, contexts: Floats) -> Likelihood:
        """Busy buyers have their own level, and a few with many bids their own slopes too."""
        bids = np.bincount(self._sample.buyers, self._sample.seen)
        tilted = len(bids) <= MANY and bids.min() >= _OWN_BIDS * contexts.shape[1]
        own = contexts if tilted else contexts[:, :1]
        others = range(1, min(len(bids), _LEVELS, len(self._sample.rows) // _OWN_BIDS))
        design = np.hstack([contexts, *(own * (chances.buyers == i)[:, None] for i in others)])
        self._own = own.shape[1]
        return Likelihood(chances, design, self.indices, self.layout.busiest)

    def _contexts(self, forms: dict[str, str]) -> Floats:
        ones = np.ones((len(self._sample.rows), 1))
        return np.hstack([ones, *(self._columns(*key) for key in forms.items())])

    def _under(self, forms: dict[str, str]) -> Likelihood:
        return self._likelihood_of(self._sample, self._contexts(forms))

    def _rank(self, start: Estimate, laws: Sequence[str] = NOISES) -> None:
        maximum = functools.partial(self._likelihood.maximum, absences=self._absences)
        start = maximum(replace(start, law="normal"))
        points = (maximum(replace(start, law=law), goal=start.total - 50) for law in laws)
        self._points = sorted(points, key=_merit)
        self.best = self._points[-1]

    def _try_absences(self) -> bool:
        """Whether more buyers are missing than the floor accounts for."""
        if not self._counted:
            return False
        start = replace(self._likelihood.start, presence=np.array([0.8]))
        laws = {"normal", "uniform", "gumbel", self.best.law}
        tried = (self._likelihood.maximum(replace(start, law=law), True) for law in sorted(laws))
        if (best := max(tried, key=_merit)).total > self.best.total + _CLEAR + len(best.presence):
            self._absences, self.best = True, best
        return self._absences

    def _reshape(self) -> bool:
        """A floor bends the bids that are left, so their shape may not be that of the values."""
        before = self._forms
        shaped = [name for name in self.log.numbers if before[name] in _SHAPES]
        for name in shaped[:_RESHAPED]:
            for form in sorted(set(_SHAPES) - {self._forms[name]}):
                other = self._under(forms := self._forms | {name: form})
                means = self._likelihood.design @ self.best.slopes
                start = replace(
                    self.best,
                    slopes=regression.least_norm(other.design.T @ np.c_[other.design, means]),
                )
                point = other.maximum(start, self._absences)
                price = _CLEAR * ((form != "plain") - (self._forms[name] != "plain"))
                if point.total > self.best.total + price:
                    self._forms, self._likelihood, self.best = forms, other, point
        return self._forms != before

    @property
    def log_likelihood(self) -> Floats:
        """Of each auction of the sample, with its bids as money, so that models can be compared."""
        sample = self._sample
        jacobian = np.bincount(sample.auctions, self.amounts[sample.rows] * sample.seen)
        return np.asarray(self.best.log_likelihood - jacobian * self.semilog)

    def _values(self, point: Estimate) -> Floats:
        """A spread of indices for each of the sample's chances."""
        noise = point.deviation * regression.unit_laws()[point.law].ppf(_MIDDLES)
        return np.asarray((self._likelihood.design @ point.slopes)[:, None] + noise)

    def _mean(self, point: Estimate) -> tuple[float, float]:
        """The mean value with the auctions that left no row, and its standard error from guessing
        their number."""
        sample, values = self._sample, self._values(point)
        edges = self.indices.floors[sample.rows] - self._likelihood.design @ point.slopes
        under = 1 - regression.unit_laws()[point.law].survival(edges / point.deviation)
        weights, odds = sample.weights(point.seats), sample.unsold(point, under)
        money = (np.exp(values.clip(max=100)) if self.semilog else values.clip(0)).mean(axis=1)
        counts = weights * (1 + odds)[sample.auctions]
        mean = float(np.average(money, weights=counts))
        pulls = np.bincount(sample.auctions, weights * (money - mean)) / counts.sum()
        return mean, math.sqrt((odds * (1 + odds)) @ pulls**2)

    def mean_values(self) -> list[float]:
        """The mean value: by the best fit, under laws that are about as likely,
        and at the ends of a 95% interval from the profile likelihood, in which buyers may stay
        away."""
        best, (mean, error) = self.best, self._mean(self.best)
        least = best.total - _PLAUSIBLE - _MISFIT * self._sample.seen.sum()
        likely = [point for point in self._points if point.total > least]
        for step in (-_STEP, _STEP):
            moved = self._likelihood.maximum(best, self._counted, step * (self.semilog or mean))
            share = math.sqrt(_PLAUSIBLE / max(best.total - moved.total, _PLAUSIBLE))
            near = replace(
                moved,
                slopes=best.slopes + share * (moved.slopes - best.slopes),
                deviation=best.deviation + share * (moved.deviation - best.deviation),
                seats=best.seats + share * (moved.seats - best.seats),
            )
            likely.append(near)
        gaps = [self._mean(point)[0] - mean for point in likely]
        return [mean, *(mean + math.copysign(math.hypot(gap, 2 * error), gap) for gap in gaps)]

    def above_floor(self) -> list[tuple[float, float]]:
        """By the bids above the floor alone, their log likelihood and the share of values under
        it: at the best fit, and at the one that suits those bids most."""
        sample, rows = self._sample, self._sample.rows
        above = sample.seen & self.log.cleared[rows]
        count, rows = int(above.sum()), rows[above]
        alone = Chances(
            rows, sample.buyers[above], np.arange(count), above[above], sample.others[above], True
        )
        design = self._likelihood.design[above]
        cut = Likelihood(alone, design, self.indices, 1)
        best = max((cut.maximum(one, False) for one in self._points[1::2]), key=_merit)
        jacobian, floors = self.amounts[rows].sum() * self.semilog, self.indices.floors[rows, None]
        return [
            (cut.at(one)[0].sum() - jacobian, float(np.mean(self._values(one)[above] < floors)))
            for one in (self.best, best)
        ]

    def final(self) -> tuple[Estimate, Floats]:
        """The estimate from more of the log, with whole seats, and each chance's mean index."""
        chances, encode = self.layout.chances, Encoder(self.log, self._features, self._forms)
        sample, size = chances.sample(_FINAL), len(encode.names)
        likelihood = self._likelihood_of(sample, encode(sample.rows))
        point = likelihood.maximum(self.best, self._absences, seats=round(self.best.seats))
        means = encode.times(point.slopes[:size], chances.rows)
        for buyer, own in enumerate(point.slopes[size:].reshape(-1, self._own), 1):
            his = chances.buyers == buyer
            means[his] += encode.times(np.pad(own, (0, size - len(own))), chances.rows[his])
        return point, means


def lacks_rows(models: list[Model]) -> bool:
    """Whether the bids above the floor point to far more under it than the log has rows for.

    The models take it to have them all, and the likeliest comes first.
    """
    (taken, _), *others = (one for model in models for one in model.above_floor())
    (likeliest, implied), log, size = max(others), models[0].log, len(models[0].best.slopes)
    logged = 1 - log.cleared[log.used].mean()
    return bool(
        likeliest - taken > _CLEAR + size + math.sqrt(size) and implied > 1.5 * logged + 0.02
    )
