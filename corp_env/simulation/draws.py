"""The randomness of a batch of runs, drawn in full before the first bid.

Each run has a generator of its own, so its draws depend on neither the seller, the bids nor the
other runs of the batch.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from corp_env.arrays import Floats
from corp_env.checks import integer
from corp_env.compiling import compiled
from corp_env.errors import InputError
from corp_env.market.definition import Market, sample_features
from corp_env.sellers.floors import NoReserve

Seed = int | Sequence[int]
_TYPICAL = [0, 0, 2**31]
_PIECE = 2**15  # uniforms transformed at a time, so that temporaries stay in the processor's cache


@dataclass(frozen=True)
class Draws:
    """Arrays whose first axis is the run."""

    preferences: Floats
    """(runs, buyers, dim): those of the first period."""
    contexts: Floats
    """(runs, horizon, dim): the features phi(x)."""
    values: Floats
    """(runs, horizon, buyers)."""
    exploration: Floats
    """(runs, horizon): uniforms that decide whether a price is posted, and to whom."""
    lottery: Floats
    """(runs, horizon): uniforms that set a posted price, or break a tie in an auction."""
    drifting: Floats = field(default_factory=lambda: np.empty(0))
    """(runs, horizon, buyers, dim): each period's preferences. It has no periods without drift."""

    def __post_init__(self) -> None:
        if not self.drifting.size:
            none = np.empty((len(self.preferences), 0, *self.preferences.shape[1:]))
            object.__setattr__(self, "drifting", none)
        for name, array in vars(self).items():  # the compiled auction relies on this layout
            object.__setattr__(self, name, np.ascontiguousarray(array, dtype=np.float64))

    def tiled(self, times: int) -> "Draws":
        """These runs so many times over, one copy after another."""
        return Draws(*(np.concatenate([array] * times) for array in vars(self).values()))

    def preferences_in(self, rows: Any) -> Floats:
        """(runs, rows, buyers, dim). Without drift, one row stands for all."""
        return self.drifting[:, rows] if self.drifting.size else self.preferences[:, None]

    def mean_indices(self, buyer: int) -> Floats:
        """(runs, horizon): <x, beta> of one buyer."""
        if self.drifting.size:
            return np.einsum("rtd,rtd->rt", self.contexts, self.drifting[:, :, buyer])
        return (self.contexts @ self.preferences[:, buyer, :, None])[..., 0]


def empty_in_one_block(*shapes: tuple[int, ...]) -> list[Floats]:
    """Empty arrays in one block. NumPy asks for huge pages only for a large block, and a step,
    which visits every run, is much faster on them."""
    sizes = [math.prod(shape) for shape in shapes]
    block, ends = np.empty(sum(sizes)), itertools.accumulate(sizes)
    return [block[e - n : e].reshape(s) for e, n, s in zip(ends, sizes, shapes, strict=True)]


def generators(seed: Seed, runs: range) -> list[np.random.Generator]:
    """The generators of some runs. Different seeds share none, unlike with `seed + run`."""
    entropy = [integer("seed", n, 0) for n in (seed if isinstance(seed, list | tuple) else [seed])]
    return [np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=[r])) for r in runs]


@compiled
def _share_cubes(rows: Floats) -> None:
    """In place, replace each entry with its cube's share of its row's cubes."""
    for t in range(np.uint32(len(rows))):
        total = 0.0
        for i in range(np.uint32(rows.shape[1])):
            rows[t, i] = cube = rows[t, i] * rows[t, i] * rows[t, i]
            total += cube
        inverse = 1 / total
        for i in range(np.uint32(rows.shape[1])):
            rows[t, i] *= inverse


def _fill_contexts(market: Market, rngs: Sequence[np.random.Generator], contexts: Floats) -> None:
    known, source = market.known, market.contexts
    for rng, rows in zip(rngs, contexts, strict=True):
        if source is None:
            rng.standard_exponential(out=rows)
        elif callable(source):
            sample = sample_features(source, rng, market.horizon, known.valuation)
            if sample.shape != rows.shape:
                raise InputError(f"The sampler's contexts changed shape to {sample.shape}.")
            rows[:] = sample
        else:
            rows[:] = source[rng.integers(len(source), size=market.horizon)]
    if source is None:  # exponential draws to the power 1.5, scaled to norm 1
        _share_cubes(contexts.reshape(-1, known.dim))
        np.sqrt(contexts, out=contexts)


def _preferences(market: Market, rngs: Sequence[np.random.Generator]) -> Floats:
    known = market.known
    if market.preferences is not None:
        return np.tile(market.preferences, (len(rngs), 1, 1))
    return _drawn(market, np.array([rng.random((known.n_buyers, known.dim + 1)) for rng in rngs]))


def _drawn(market: Market, uniforms: Floats) -> Floats:
    """(..., dim) preferences from (..., dim + 1) uniforms."""
    known = market.known
    taste = np.log1p(-uniforms[..., 1:]) ** 2
    norm = 0.6 + 0.4 * uniforms[..., :1]
    taste *= norm / np.sqrt((taste * taste).sum(axis=-1, keepdims=True))
    return market.preference_shrink * (known.noise.bound + taste)


def _drifting(market: Market, rng: np.random.Generator, first: Floats) -> Floats:
    """(horizon, buyers, dim). Now and then a buyer's preferences are drawn anew, which keeps their
    distribution exactly, and leaves a correlation equal to the chance that none was."""
    known, horizon = market.known, market.horizon
    renewed = rng.random((horizon, known.n_buyers)) >= 0.5 ** (1 / (market.drift or math.inf))
    renewed[0] = True
    rows, buyers = np.nonzero(renewed)
    uniforms, found = rng.random((len(rows), known.dim + 1)), np.empty((horizon, *first.shape))
    if market.preferences is None:
        found[rows, buyers], found[0] = _drawn(market, uniforms), first
    else:
        found[rows, buyers] = first[buyers] + market.wander * (2 * uniforms[:, 1:] - 1)
    since = np.maximum.accumulate(renewed * np.arange(horizon)[:, None])
    return found[since, np.arange(known.n_buyers)]


def _noise(market: Market, uniforms: Floats, picks: Floats) -> Floats:
    """(runs, horizon, buyers). A random schedule reads `picks`, one uniform per period."""
    known, plan = market.known, market.noise_schedule
    if not market.noise_varies:
        return known.noise.ppf(uniforms)
    if not known.ambiguity:
        low, high = known.noise_range
        bounds = low + (high - low) * picks if isinstance(plan, str) else plan
        return known.noise.shape.ppf(uniforms) * bounds[..., None]
    places = np.floor(picks * len(known.ambiguity)) if isinstance(plan, str) else plan
    noise = np.empty_like(uniforms)
    for place, law in enumerate(known.ambiguity):
        chosen = np.broadcast_to(places == place, picks.shape)
        noise[chosen] = law.ppf(uniforms[chosen])
    return noise


def draw(market: Market, rngs: Sequence[np.random.Generator]) -> Draws:
    """One run from each generator."""
    runs, horizon, known = len(rngs), market.horizon, market.known
    market.check_size(runs)
    preferences, each = _preferences(market, rngs), (runs, horizon)
    contexts, values, exploration, lottery = empty_in_one_block(
        (*each, known.dim), (*each, known.n_buyers), each, each
    )
    drifting = np.empty((runs, horizon if market.drift else 0, known.n_buyers, known.dim))
    stride = max(1, _PIECE // values[0].size)
    for first in range(0, runs, stride):
        part = slice(first, first + stride)
        _fill_contexts(market, rngs[part], contexts[part])
        picks = np.empty(lottery[part].shape)
        for run, rng in enumerate(rngs[part], first):
            rng.random(out=values[run])
            rng.random(out=exploration[run])
            rng.random(out=lottery[run])
            if market.noise_varies:
                rng.random(out=picks[run - first])
            if market.drift:
                drifting[run] = _drifting(market, rng, preferences[run])
                preferences[run] = drifting[run, 0]
        index = _noise(market, values[part], picks)
        if market.drift:
            index += np.einsum("rtd,rtbd->rtb", contexts[part], drifting[part])
        else:
            index += contexts[part] @ preferences[part].transpose(0, 2, 1)
        values[part] = known.valuation.money(index)
    if known.cap < math.inf:
        np.minimum(values, known.cap, out=values)
    return Draws(preferences, contexts, values, exploration, lottery, drifting)


def _typical_generators(size: int) -> list[np.random.Generator]:
    """For as many runs of this size as are cheap to draw."""
    return generators(_TYPICAL, range(int(np.clip(2**22 // size, 1, 1024))))


def typical_draws(market: Market) -> Draws:
    """Many short runs that stand for the values of a whole run. No reported run is among them."""
    periods, plan, source = min(market.horizon, 64), market.noise_schedule, market.contexts
    if not isinstance(plan, str):  # sorted, since an even stride could miss one turn of a cycle
        plan = np.sort(plan)[np.linspace(0, market.horizon - 1, periods).astype(int)]
    if callable(source):  # its later contexts may be unlike its first ones
        rngs = _typical_generators(market.size)
        whole = np.empty((len(rngs), market.horizon, market.known.dim))
        _fill_contexts(market, rngs, whole)
        source = whole.reshape(-1, market.known.dim)
    short = replace(
        market, horizon=periods, noise_schedule=plan, contexts=source, seller=NoReserve()
    )
    return draw(short, _typical_generators(short.size))
