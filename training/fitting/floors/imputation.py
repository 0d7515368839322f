"""A floored log made whole, with what it lacks drawn from the model that fits it."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from corp_env.errors import InputError
from training.fitting.floors.model import Model
from training.fitting.reading.rows import Log
from training.fitting.regression import unit_laws
from training.fitting.seats import Roles

_MOST_ADDED = 3_000_000


class Completed(NamedTuple):
    """The log's own rows come first, and then those that were added."""

    log: Log
    shared: float
    """How far the bids that were seen in one auction move together: a correlation, less
    what chance could give."""


def completed(model: Model, roles: Roles) -> Completed:
    """Give each hidden bid an amount, and add the bids and the unsold auctions that left no row."""
    log, layout, chances = model.log, model.layout, model.layout.chances
    point, means = model.final()
    rng, law = np.random.default_rng(0), unit_laws()[point.law]
    edges = (model.indices.floors[chances.rows] - means) / point.deviation
    under, weights = 1 - law.survival(edges), chances.weights(point.seats).round().astype(int)
    presence, odds = chances.presence(point), chances.unsold(point, under)
    attended = np.where(
        presence < 1, presence * under / (1 - presence * (1 - under)).clip(1e-12), 1
    ).clip(0, 1)
    order = np.argsort(odds, kind="stable")
    copies = np.empty(len(odds), int)
    copies[order] = np.diff(np.floor(0.5 + np.cumsum(odds[order])), prepend=0)
    if (weights * attended) @ (copies[chances.auctions] + ~chances.seen) > _MOST_ADDED:
        raise InputError(
            f"The floor hides over {_MOST_ADDED:,} bids of this log. Fit a sample of its auctions."
        )
    repeats = copies[chances.auctions]
    copied = np.repeat(np.arange(len(repeats)), repeats)
    turn = np.arange(len(copied)) - np.repeat(np.cumsum(repeats) - repeats, repeats)
    lots = (np.cumsum(copies) - copies)[chances.auctions[copied]] + turn
    hidden = np.flatnonzero(~chances.seen)
    which, lots = np.r_[hidden, copied], np.r_[np.full(len(hidden), -1), lots]
    counts = rng.binomial(weights[which], attended[which])
    which, lots = np.repeat(which, counts), np.repeat(lots, counts)

    # Evenly spread draws add less noise of their own than independent ones.
    levels = (rng.permutation(len(which)) + 0.5) / max(len(which), 1)
    noise = np.minimum(law.ppf(levels * under[which]), edges[which])
    drawn = means[which] + point.deviation * noise
    drawn, rows = np.exp(drawn) if model.semilog else drawn, chances.rows[which]
    own = (lots < 0) & layout.logged
    whole, count = log.part(np.r_[np.arange(len(log.used)), rows[~own]]), len(log.used)
    whole.bids[rows[own]], whole.bids[count:] = drawn[own], drawn[~own]
    if roles.auction:
        codes = whole.codes(roles.auction)
        codes[count:] = np.where(lots < 0, codes[rows], codes.max() + 1 + lots)[~own]
    seen = chances.rows[chances.seen]
    if roles.buyer:
        codes, named = whole.codes(roles.buyer), chances.buyers[which[~own]]
        codes[count:] = (
            layout.names[named] if len(layout.names) else codes[rng.choice(seen, len(named))]
        )
    if not layout.logged:
        unseen = np.ones(len(whole.used), bool)
        unseen[seen], unseen[count:] = False, False
        whole.drop(unseen, f"{log.bid} is under the floor, and most such bids have no row")

    z = (model.amounts[seen] - means[chances.seen]) / point.deviation
    ranks = law.survival(z) / (1 - under[chances.seen]).clip(1e-9)
    scores = pd.Series(special.ndtri(ranks.clip(0.01, 0.99)))
    pairs = scores.groupby(chances.auctions[chances.seen]).shift()
    margin = 2.5 / np.sqrt(max(pairs.count(), 1))
    return Completed(whole, float(scores.corr(pairs) - margin) if pairs.count() > 50 else 0.0)
