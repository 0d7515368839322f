"""The forms, noise law and attendance under which a floored log is likeliest."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from corp_env.arrays import Floats
from corp_env.values.noise import NOISES, SKEWED_NOISES
from training.fitting import outliers, regression
from training.fitting.attendance import MANY_BUYERS, Roles
from training.fitting.floors.layout import FlooredRows, Layout
from training.fitting.floors.likelihood import Estimate, Indices, Likelihood, Opportunities
from training.fitting.forms import Forms, choose_forms
from training.fitting.noise_laws import unit_laws
from training.fitting.reading.rows import Encoder, Log, block

PLAUSIBLE_GAP = 2
"""In log likelihood: a fit this close to the best is within sampling error of it."""
_CLEAR_LEAD = 5
"""In log likelihood: a fit this far ahead is clearly better."""
_HOPELESS_GAP = 50
"""In log likelihood: a law this far behind the normal one is not worth polishing."""
_MISFIT_PER_BID = 0.005
"""No named law is exact, so a smaller lead for each bid does not rule one out."""
_OPPORTUNITIES_TO_CHOOSE = 8_000
_OPPORTUNITIES_TO_ESTIMATE = 40_000
_SMOOTH_FORMS = ("plain", "log", "sqrt")
_FORMS_REVISITED = 8
"""So many numbers at most have their form chosen anew under the floor, as each costs two fits."""
_LAWS_REVISITED = 5
_MOST_BUYERS_TOLD_APART = 30
"""Only so many of the busiest buyers get coefficients of their own, which keeps the fit quick."""
_BIDS_PER_OWN_COEFFICIENT = 15
_PROFILE_STEP = 0.15
"""The share by which the mean value is moved, to probe the profile likelihood."""
_NOISE_QUANTILES = (np.arange(20) + 0.5) / 20
_STARTING_PRESENCE = 0.8
"""The probability of attending from which a search starts. It lies inside the search's bounds."""
_LARGEST_EXPONENT = 100
"""A semi-log index is cut to this before it becomes money, so that nothing overflows."""


class TruncatedFit(NamedTuple):
    """What a model makes of the bids above the floor alone."""

    log_likelihood: float
    share_under_floor: float
    """Of the values, by that model."""


def clearly_positive(leads: Floats) -> bool:
    """Whether the mean of one model's leads in log likelihood is two standard errors above 0."""
    return bool(len(leads) and leads.sum() > 2 * leads.std() * math.sqrt(len(leads)))


def _ranking_score(estimate: Estimate) -> float:
    """The log likelihood, with a handicap for a skewed law."""
    if estimate.law in SKEWED_NOISES:
        return estimate.total - PLAUSIBLE_GAP
    return estimate.total


def _bid_ranges_and_floors(log: Log, semilog: bool) -> Indices:
    """For each row, on the regression's scale: the values that round to its bid, and the lowest
    value that clears its floor once rounded. The step is the least gap between two bids."""
    distinct_bids = np.unique(log.bids[log.used & (log.bids > 0)])
    step = np.diff(distinct_bids, prepend=0).min()
    lowest_clearing_values = (np.ceil(log.floors / step - 1e-6) - 0.5) * step
    amounts = Indices(log.bids - step / 2, log.bids + step / 2, lowest_clearing_values)
    if not semilog:
        return amounts
    tiny = 1e-6 * distinct_bids[0]
    return Indices(*(np.log(amount.clip(tiny)) for amount in amounts))


class FloorModel:
    """A regression of a floored log by maximum likelihood, under one valuation and one layout.

    The constructor chooses the noise law, the features' forms and whether buyers stay away, on a
    sample of the log. `final_estimate` then fixes the numbers on more of it.

    An index is an amount on the regression's scale: the bid itself, or its logarithm. Buyers are
    numbered from 0, the busiest first.

    Attributes:
        targets: For each row of the log, its bid as an index.
        bid_ranges_and_floors: For each row, the indices that round to its bid, and its floor.
        best: The estimate under the chosen law, on the sample.
    """

    def __init__(self, log: Log, features: Sequence[str], layout: Layout, valuation: str) -> None:
        self.log = log
        self.layout = layout
        self.valuation = valuation
        self.semilog = valuation == "semilog"
        self.targets = regression.targets_of(log.bids, self.semilog)
        self.bid_ranges_and_floors = _bid_ranges_and_floors(log, self.semilog)
        self._features = features
        self._sample = layout.opportunities.sample(_OPPORTUNITIES_TO_CHOOSE)
        self._sample_blocks: dict[tuple[str, str], Floats] = {}
        self._auctions_reveal_missing_bids = not layout.every_bid_has_a_row and layout.most_bids > 1

        self._buyers_may_stay_away = False
        self._forms = self._forms_of_seen_bids()
        self._likelihood = self._sample_likelihood(self._forms)
        self._rank_laws(self._likelihood.start, NOISES)
        if self._adopt_absences():
            self._rank_laws(self.best, NOISES)
        if self._adopt_better_forms():
            leading_laws = [estimate.law for estimate in self._estimates[-_LAWS_REVISITED:]]
            self._rank_laws(self.best, leading_laws)

    def _forms_of_seen_bids(self) -> Forms:
        """The forms that least squares chooses, as if there were no floor."""
        rows = self._sample.rows[self._sample.seen]
        rows = rows[~outliers.far_outliers(self.targets[rows], np.ones(len(rows), bool))]
        folds = [rows[fold :: regression.FOLDS] for fold in range(regression.FOLDS)]
        forms, _ = choose_forms(self.log, self._features, self.targets, folds)
        return forms

    def _n_own_columns(self, n_columns: int) -> int:
        """In how many columns a busy buyer has coefficients of his own.

        It is all of them if the buyers are few and have many bids, and else the intercept alone.
        """
        seen_bids = np.bincount(self._sample.buyers, self._sample.seen)
        enough_bids = seen_bids.min() >= _BIDS_PER_OWN_COEFFICIENT * n_columns
        return n_columns if len(seen_bids) <= MANY_BUYERS and enough_bids else 1

    def _likelihood_of(self, opportunities: Opportunities, contexts: Floats) -> Likelihood:
        """The likelihood of these opportunities to bid, given a row of `contexts` for each.

        Its design starts with the contexts, whose coefficients are those of the busiest buyer. A
        block of columns follows for each of the next busiest, for his departure from those.
        """
        own_contexts = contexts[:, : self._n_own_columns(contexts.shape[1])]
        n_busy_buyers = min(
            self._sample.buyers.max() + 1,
            _MOST_BUYERS_TOLD_APART,
            len(self._sample.rows) // _BIDS_PER_OWN_COEFFICIENT,
        )
        blocks = [contexts]
        for buyer in range(1, n_busy_buyers):
            blocks.append(own_contexts * (opportunities.buyers == buyer)[:, None])
        return Likelihood(
            opportunities, np.hstack(blocks), self.bid_ranges_and_floors, self.layout.most_bids
        )

    def _sample_likelihood(self, forms: Forms) -> Likelihood:
        """The sample's likelihood with the features in these forms. Their columns are cached."""
        rows = self._sample.rows
        blocks = [np.ones((len(rows), 1))]
        for name, form in forms.items():
            if (name, form) not in self._sample_blocks:
                self._sample_blocks[name, form] = block(self.log, name, form)(rows)
            blocks.append(self._sample_blocks[name, form])
        return self._likelihood_of(self._sample, np.hstack(blocks))

    def _rank_laws(self, start: Estimate, laws: Sequence[str]) -> None:
        """Fit each of the laws, keep the estimates with the best last, and set `best`."""
        normal = self._likelihood.maximum(replace(start, law="normal"), self._buyers_may_stay_away)
        goal = normal.total - _HOPELESS_GAP
        estimates = [
            self._likelihood.maximum(
                replace(normal, law=law), self._buyers_may_stay_away, goal=goal
            )
            for law in laws
        ]
        self._estimates = sorted(estimates, key=_ranking_score)
        self.best = self._estimates[-1]

    def _adopt_absences(self) -> bool:
        """Let buyers stay away if more bids are missing than the floor accounts for.

        In that case `best` becomes the estimate with absences, and the result is true.
        """
        if not self._auctions_reveal_missing_bids:
            return False
        start = replace(self._likelihood.start, presence=np.array([_STARTING_PRESENCE]))
        laws = sorted({"normal", "uniform", "gumbel", self.best.law})
        estimates = [
            self._likelihood.maximum(replace(start, law=law), absences=True) for law in laws
        ]
        with_absences = max(estimates, key=_ranking_score)
        if with_absences.total > self.best.total + _CLEAR_LEAD + len(with_absences.presence):
            self._buyers_may_stay_away = True
            self.best = with_absences
        return self._buyers_may_stay_away

    def _adopt_form_if_better(self, name: str, form: str) -> None:
        """Give one feature another form if that is likelier, and update the likelihood and `best`.

        Against "plain", any other form needs a clear lead.
        """
        forms = self._forms | {name: form}
        likelihood = self._sample_likelihood(forms)
        present_means = self._likelihood.design @ self.best.slopes
        design = likelihood.design
        nearest_slopes = regression.least_norm(design.T @ np.c_[design, present_means])
        estimate = likelihood.maximum(
            replace(self.best, slopes=nearest_slopes), self._buyers_may_stay_away
        )
        lead_needed = 0
        if form != "plain":
            lead_needed += _CLEAR_LEAD
        if self._forms[name] != "plain":
            lead_needed -= _CLEAR_LEAD
        if estimate.total > self.best.total + lead_needed:
            self._forms = forms
            self._likelihood = likelihood
            self.best = estimate

    def _adopt_better_forms(self) -> bool:
        """Choose the numbers' forms anew, and say if any changed.

        A floor bends the bids that are left, so their shape may not be that of the values.
        """
        before = self._forms
        smooth_features = [name for name in self.log.numbers if before[name] in _SMOOTH_FORMS]
        for name in smooth_features[:_FORMS_REVISITED]:
            for form in sorted(set(_SMOOTH_FORMS) - {before[name]}):
                self._adopt_form_if_better(name, form)
        return self._forms != before

    @property
    def log_likelihood(self) -> Floats:
        """Of each auction of the sample, with its bids as money, so that models can be compared."""
        if not self.semilog:
            return self.best.log_likelihood
        sample = self._sample
        jacobians = np.bincount(sample.auctions, self.targets[sample.rows] * sample.seen)
        return np.asarray(self.best.log_likelihood - jacobians)

    def _index_quantiles(self, estimate: Estimate) -> Floats:
        """Evenly spaced quantiles of the index, in a row for each of the sample's opportunities."""
        noise = estimate.deviation * unit_laws()[estimate.law].ppf(_NOISE_QUANTILES)
        return np.asarray((self._likelihood.design @ estimate.slopes)[:, None] + noise)

    def _mean_value(self, estimate: Estimate) -> tuple[float, float]:
        """The mean value, counting the auctions that left no row, and the standard error that
        comes from guessing their number."""
        sample = self._sample
        indices = self._index_quantiles(estimate)
        values = np.exp(indices.clip(max=_LARGEST_EXPONENT)) if self.semilog else indices.clip(0)
        opportunity_means = values.mean(axis=1)

        floors = self.bid_ranges_and_floors.floors[sample.rows]
        floor_gaps = floors - self._likelihood.design @ estimate.slopes
        under_floor = 1 - unit_laws()[estimate.law].survival(floor_gaps / estimate.deviation)
        unsold_odds = sample.unsold_odds(estimate, under_floor)
        buyer_counts = sample.buyer_counts(estimate.seats)
        weights = buyer_counts * (1 + unsold_odds)[sample.auctions]
        mean = float(np.average(opportunity_means, weights=weights))

        deviations = buyer_counts * (opportunity_means - mean)
        auction_influences = np.bincount(sample.auctions, deviations) / weights.sum()
        count_variances = unsold_odds * (1 + unsold_odds)  # of a geometric count
        return mean, math.sqrt(count_variances @ auction_influences**2)

    def _end_of_interval(self, shift: float) -> Estimate:
        """The point at one end of a 95% interval for the mean index, by the profile likelihood.

        The profile is taken to be a parabola through the fit whose mean is held `shift` away, in
        which buyers may stay away. The end lies no further off than that fit.
        """
        best = self.best
        moved = self._likelihood.maximum(best, self._auctions_reveal_missing_bids, shift)
        share = math.sqrt(PLAUSIBLE_GAP / max(best.total - moved.total, PLAUSIBLE_GAP))
        return replace(
            moved,
            slopes=best.slopes + share * (moved.slopes - best.slopes),
            deviation=best.deviation + share * (moved.deviation - best.deviation),
            seats=best.seats + share * (moved.seats - best.seats),
        )

    def plausible_mean_values(self) -> list[float]:
        """The mean value by the best fit, and then by other fits that the log cannot rule out.

        Those are the laws that are about as likely, and the ends of a 95% interval. Each is moved
        further off for the doubt about the number of unsold auctions.
        """
        best_mean, standard_error = self._mean_value(self.best)
        least_log_likelihood = (
            self.best.total - PLAUSIBLE_GAP - _MISFIT_PER_BID * self._sample.seen.sum()
        )
        plausible = [
            estimate for estimate in self._estimates if estimate.total > least_log_likelihood
        ]
        step = _PROFILE_STEP if self.semilog else _PROFILE_STEP * best_mean
        plausible += [self._end_of_interval(-step), self._end_of_interval(step)]
        means = [best_mean]
        for estimate in plausible:
            gap = self._mean_value(estimate)[0] - best_mean
            widened_gap = math.copysign(math.hypot(gap, 2 * standard_error), gap)
            means.append(best_mean + widened_gap)
        return means

    def truncated_fits(self) -> list[TruncatedFit]:
        """Score two fits on the bids above the floor alone: `best`, then one refitted to those."""
        sample = self._sample
        above = sample.seen & self.log.cleared[sample.rows]
        rows = sample.rows[above]
        opportunities = Opportunities.of_lone_bids(rows, sample.buyers[above])
        likelihood = Likelihood(
            opportunities, self._likelihood.design[above], self.bid_ranges_and_floors, least_seats=1
        )
        every_other_law = self._estimates[1::2]
        refitted = max(
            (likelihood.maximum(start, absences=False) for start in every_other_law),
            key=_ranking_score,
        )

        jacobian = self.targets[rows].sum() if self.semilog else 0.0
        floors = self.bid_ranges_and_floors.floors[rows, None]
        fits = []
        for estimate in (self.best, refitted):
            log_likelihood = likelihood.at(estimate)[0].sum() - jacobian
            share_under_floor = float(np.mean(self._index_quantiles(estimate)[above] < floors))
            fits.append(TruncatedFit(log_likelihood, share_under_floor))
        return fits

    def final_estimate(self) -> tuple[Estimate, Floats]:
        """Refit `best` on a larger sample, with a whole number of seats.

        Returns:
            That estimate, and under it the mean index of each of the layout's opportunities.
        """
        opportunities = self.layout.opportunities
        encode = Encoder(self.log, self._features, self._forms)
        sample = opportunities.sample(_OPPORTUNITIES_TO_ESTIMATE)
        likelihood = self._likelihood_of(sample, encode(sample.rows))
        estimate = likelihood.maximum(
            self.best, self._buyers_may_stay_away, seats=round(self.best.seats)
        )

        n_columns = len(encode.names)
        means = encode.times(estimate.slopes[:n_columns], opportunities.rows)
        departures = estimate.slopes[n_columns:].reshape(-1, self._n_own_columns(n_columns))
        for buyer, departure in enumerate(departures, start=1):
            own = opportunities.buyers == buyer
            padded = np.pad(departure, (0, n_columns - len(departure)))
            means[own] += encode.times(padded, opportunities.rows[own])
        return estimate, means


def ranked_models(
    log: Log, features: Sequence[str], layout: Layout, valuation: str | None
) -> list[FloorModel]:
    """The model of that valuation, or else both with the likelier first. A tie goes to linear."""
    if valuation is not None:
        return [FloorModel(log, features, layout, valuation)]
    linear = FloorModel(log, features, layout, "linear")
    semilog = FloorModel(log, features, layout, "semilog")
    if clearly_positive(semilog.log_likelihood - linear.log_likelihood):
        return [semilog, linear]
    return [linear, semilog]


def semilog_leads_if_truncated(log: Log, features: Sequence[str]) -> bool:
    """Whether semi-log valuations are likelier even if a floor hid all under the lowest bid."""
    log = log.fork()
    log.floors = np.full(len(log.bids), log.bids[log.used].min())
    layout = FlooredRows(log, Roles()).truncated_layout()
    return ranked_models(log, features, layout, None)[0].semilog


def lacks_rows(models: list[FloorModel]) -> bool:
    """Whether the bids above the floor point to far more under it than the log has rows for.

    The models take it to have them all, and the likeliest comes first.
    """
    fits = [fit for model in models for fit in model.truncated_fits()]
    if_no_row_is_missing = fits[0]
    likeliest_other = max(fits[1:])
    lead = likeliest_other.log_likelihood - if_no_row_is_missing.log_likelihood
    n_slopes = len(models[0].best.slopes)
    lead_by_luck = n_slopes + math.sqrt(n_slopes)
    log = models[0].log
    logged_share = 1 - log.cleared[log.used].mean()
    implies_many_more = likeliest_other.share_under_floor > 1.5 * logged_share + 0.02
    return bool(lead > _CLEAR_LEAD + lead_by_luck and implies_many_more)
