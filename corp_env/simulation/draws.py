"""The randomness of a batch of runs, drawn in full before the first bid.

Each run has a generator of its own, so its draws depend on neither the seller, the bids nor the
other runs of the batch.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from corp_env.arrays import Bools, Floats
from corp_env.checks import integer
from corp_env.compiling import compiled
from corp_env.errors import InputError
from corp_env.market.contexts import sample_features
from corp_env.market.definition import Market
from corp_env.sellers.floors import NoReserve

Seed = int | Sequence[int]
_TYPICAL_SEED = [0, 0, 2**31]  # of `typical_draws`; no user's seed gives the same runs
_VALUES_AT_A_TIME = 2**15  # so few that temporaries stay in the processor's cache
_TYPICAL_PERIODS = 64  # the length of a run in `typical_draws`
_MOST_TYPICAL_RUNS = 1024
_MOST_TYPICAL_NUMBERS = 2**22  # in all those runs together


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
    absent: Bools = field(default_factory=lambda: np.empty(0, dtype=bool))
    """(runs, horizon, buyers): who stays away, and has a value of 0. No periods if all attend."""
    floors: Floats = field(default_factory=lambda: np.empty(0))
    """(runs, horizon): the least reserve of each auction. No periods if the market has none."""
    table_rows: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    """(runs, horizon): the row of the residuals that each period drew. No periods without them."""

    def __post_init__(self) -> None:
        runs, n_buyers, dim = self.preferences.shape
        shapes_if_unused = {
            "drifting": (runs, 0, n_buyers, dim),
            "absent": (runs, 0, n_buyers),
            "floors": (runs, 0),
            "table_rows": (runs, 0),
        }
        dtypes = {"absent": np.bool_, "table_rows": np.int64}
        for name, array in vars(self).items():
            if name in shapes_if_unused and not array.size:
                array = array.reshape(shapes_if_unused[name])
            dtype = dtypes.get(name, np.float64)
            # The compiled auction relies on this layout.
            object.__setattr__(self, name, np.ascontiguousarray(array, dtype=dtype))

    @property
    def present(self) -> Bools:
        """(runs, horizon, buyers): who attends."""
        return ~self.absent if self.absent.size else np.ones(self.values.shape, dtype=bool)

    def tiled(self, times: int) -> "Draws":
        """These runs so many times over, one copy after another."""
        return Draws(*(np.concatenate([array] * times) for array in vars(self).values()))

    def repeated(self, times: int) -> "Draws":
        """Each of these runs so many times in a row."""
        return Draws(*(array.repeat(times, axis=0) for array in vars(self).values()))

    def with_buyers(self, order: Sequence[int]) -> "Draws":
        """The same runs, with buyer `order[i]` in seat i."""
        return replace(
            self,
            preferences=self.preferences[:, order],
            values=self.values[:, :, order],
            drifting=self.drifting[:, :, order],
            absent=self.absent[:, :, order],
        )

    def preferences_in(self, rows: slice | Sequence[int]) -> Floats:
        """(runs, rows, buyers, dim): the preferences. Without drift, one row stands for all."""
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
    block = np.empty(sum(sizes))
    arrays = []
    start = 0
    for shape, size in zip(shapes, sizes, strict=True):
        arrays.append(block[start : start + size].reshape(shape))
        start += size
    return arrays


def generators(seed: Seed, runs: range) -> list[np.random.Generator]:
    """The generators of some runs. Different seeds share none, unlike with `seed + run`."""
    words: Any = seed if isinstance(seed, list | tuple) else [seed]
    entropy = [integer("seed", word, 0) for word in words]
    return [np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=[run])) for run in runs]


@compiled
def _normalise_cubes(rows: Floats) -> None:
    """In place, replace each entry with its cube, divided by the sum of its row's cubes."""
    for row in range(np.uint32(len(rows))):
        total = 0.0
        for column in range(np.uint32(rows.shape[1])):
            entry = rows[row, column]
            cube = entry * entry * entry
            rows[row, column] = cube
            total += cube
        inverse = 1 / total
        for column in range(np.uint32(rows.shape[1])):
            rows[row, column] *= inverse


def _fill_contexts(
    market: Market, rngs: Sequence[np.random.Generator], contexts: Floats
) -> NDArray[np.int64]:
    """Draw each run's contexts from its generator, into `contexts`.

    Returns (runs, horizon): the rows that were drawn from a table of contexts, if there is one.
    """
    known = market.known
    source = market.contexts
    table_rows = []
    for rng, run_contexts in zip(rngs, contexts, strict=True):
        if source is None:
            rng.standard_exponential(out=run_contexts)
        elif callable(source):
            sample = sample_features(source, rng, market.horizon, known.valuation)
            if sample.shape != run_contexts.shape:
                raise InputError(f"The sampler's contexts changed shape to {sample.shape}.")
            run_contexts[:] = sample
        else:
            table_rows.append(rng.integers(len(source), size=market.horizon))
            run_contexts[:] = source[table_rows[-1]]
    if source is None:  # raise the exponential draws to the power 1.5, and scale to norm 1
        _normalise_cubes(contexts.reshape(-1, known.dim))
        np.sqrt(contexts, out=contexts)
    return np.array(table_rows, dtype=np.int64)


def _first_preferences(market: Market, rngs: Sequence[np.random.Generator]) -> Floats:
    """(runs, buyers, dim): the given preferences, or else each run's own draw."""
    if market.preferences is not None:
        return np.tile(market.preferences, (len(rngs), 1, 1))
    shape = (market.known.n_buyers, market.known.dim + 1)
    uniforms = np.array([rng.random(shape) for rng in rngs])
    return _preferences_from_uniforms(market, uniforms)


def _preferences_from_uniforms(market: Market, uniforms: Floats) -> Floats:
    """(..., dim) preferences of the default market, from (..., dim + 1) uniforms.

    They are the noise bound in each coordinate, plus a random taste of a norm from 0.6 to 1.
    """
    norm = 0.6 + 0.4 * uniforms[..., :1]
    taste = np.log1p(-uniforms[..., 1:]) ** 2  # squares of exponential draws
    taste *= norm / np.sqrt((taste * taste).sum(axis=-1, keepdims=True))
    return market.preference_shrink * (market.known.noise.bound + taste)


def _drifting_preferences(market: Market, rng: np.random.Generator, first: Floats) -> Floats:
    """(horizon, buyers, dim): one run's preferences in each period.

    Now and then a buyer's preferences are drawn anew. Given ones are where the run starts, and the
    centre of every later draw. The correlation between two periods is then the chance that none was
    drawn in between.
    """
    known = market.known
    horizon = market.horizon
    chance_to_stay = 0.5 ** (1 / (market.drift or math.inf))
    renewed = rng.random((horizon, known.n_buyers)) >= chance_to_stay
    renewed[0] = True
    rows, buyers = np.nonzero(renewed)
    uniforms = rng.random((len(rows), known.dim + 1))

    renewals = np.empty((horizon, *first.shape))
    if market.preferences is None:
        renewals[rows, buyers] = _preferences_from_uniforms(market, uniforms)
    else:
        renewals[rows, buyers] = first[buyers] + market.wander * (2 * uniforms[:, 1:] - 1)
    renewals[0] = first
    latest_renewal = np.maximum.accumulate(renewed * np.arange(horizon)[:, None])
    return renewals[latest_renewal, np.arange(known.n_buyers)]


def _noise_from_uniforms(market: Market, uniforms: Floats, law_uniforms: Floats) -> Floats:
    """(runs, horizon, buyers): the noise whose quantiles are `uniforms`.

    Under a random schedule, the (runs, horizon) `law_uniforms` pick each period's law.
    """
    known = market.known
    schedule = market.noise_schedule
    if not market.noise_varies:
        return known.noise.ppf(uniforms)
    if not known.ambiguity:
        low, high = known.noise_range
        bounds = low + (high - low) * law_uniforms if isinstance(schedule, str) else schedule
        return known.noise.shape.ppf(uniforms) * bounds[..., None]
    laws = known.ambiguity
    law_numbers = np.floor(law_uniforms * len(laws)) if isinstance(schedule, str) else schedule
    noise = np.empty_like(uniforms)
    for law_number, law in enumerate(laws):
        chosen = np.broadcast_to(law_numbers == law_number, law_uniforms.shape)
        noise[chosen] = law.ppf(uniforms[chosen])
    return noise


def _fill_runs(
    market: Market, rngs: Sequence[np.random.Generator], draws: Draws, runs: slice
) -> None:
    """Draw all but the first preferences of some runs, into the arrays of `draws`."""
    contexts = draws.contexts[runs]
    table_rows = _fill_contexts(market, rngs[runs], contexts)
    if market.floors is not None:
        draws.floors[runs] = market.floors[table_rows] if market.floors.ndim else market.floors

    noise_uniforms = draws.values[runs]  # the values will take their place
    law_uniforms = np.empty(draws.lottery[runs].shape)
    for position, rng in enumerate(rngs[runs]):
        run = runs.start + position
        rng.random(out=noise_uniforms[position])
        rng.random(out=draws.exploration[run])
        rng.random(out=draws.lottery[run])
        if market.noise_varies:
            rng.random(out=law_uniforms[position])
        if market.drift:
            draws.drifting[run] = _drifting_preferences(market, rng, draws.preferences[run])

    if market.residuals is None:
        indices = _noise_from_uniforms(market, noise_uniforms, law_uniforms)
    else:
        indices = market.residuals[table_rows]
        draws.table_rows[runs] = table_rows
    if market.drift:
        indices += np.einsum("rtd,rtbd->rtb", contexts, draws.drifting[runs])
    else:
        indices += contexts @ draws.preferences[runs].transpose(0, 2, 1)
    draws.values[runs] = market.known.valuation.money(indices)
    if market.has_absences:
        draws.absent[runs] = np.isnan(indices)
        draws.values[runs][draws.absent[runs]] = 0.0


def draw(market: Market, rngs: Sequence[np.random.Generator]) -> Draws:
    """Draw one run of the market from each generator."""
    known = market.known
    runs = len(rngs)
    horizon = market.horizon
    market.check_size(runs)
    preferences = _first_preferences(market, rngs)
    contexts, values, exploration, lottery = empty_in_one_block(
        (runs, horizon, known.dim),
        (runs, horizon, known.n_buyers),
        (runs, horizon),
        (runs, horizon),
    )
    drifting = np.empty((runs, horizon if market.drift else 0, known.n_buyers, known.dim))
    absent = np.empty((runs, horizon if market.has_absences else 0, known.n_buyers), dtype=bool)
    floors = np.empty((runs, 0 if market.floors is None else horizon))
    table_rows = np.empty((runs, 0 if market.residuals is None else horizon), dtype=np.int64)
    draws = Draws(
        preferences, contexts, values, exploration, lottery, drifting, absent, floors, table_rows
    )

    runs_at_a_time = max(1, _VALUES_AT_A_TIME // values[0].size)
    for first in range(0, runs, runs_at_a_time):
        _fill_runs(market, rngs, draws, slice(first, first + runs_at_a_time))
    if known.cap < math.inf:
        np.minimum(values, known.cap, out=values)
    return draws


def _typical_generators(run_size: int) -> list[np.random.Generator]:
    """The generators of as many runs of this size as are cheap to draw."""
    runs = int(np.clip(_MOST_TYPICAL_NUMBERS // run_size, 1, _MOST_TYPICAL_RUNS))
    return generators(_TYPICAL_SEED, range(runs))


def typical_draws(market: Market) -> Draws:
    """Many short runs that stand for the values of a whole run. No reported run is among them."""
    periods = min(market.horizon, _TYPICAL_PERIODS)
    schedule = market.noise_schedule
    if not isinstance(schedule, str):  # sorted, since an even stride could miss one turn of a cycle
        schedule = np.sort(schedule)[np.linspace(0, market.horizon - 1, periods).astype(int)]
    contexts = market.contexts
    if callable(contexts):  # a sampler's later contexts may be unlike its first ones
        rngs = _typical_generators(market.size)
        whole_runs = np.empty((len(rngs), market.horizon, market.known.dim))
        _fill_contexts(market, rngs, whole_runs)
        contexts = whole_runs.reshape(-1, market.known.dim)
    short = replace(
        market, horizon=periods, noise_schedule=schedule, contexts=contexts, seller=NoReserve()
    )
    return draw(short, _typical_generators(short.size))
