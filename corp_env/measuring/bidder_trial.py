"""A short play of users' bidders, so that a fault of theirs shows before any work is done.

One object plays every batch of runs. What it carries from one batch to the next, or from one seat
to another, would silently falsify the comparison with its truthful twin.
"""

import contextlib
from collections import Counter
from dataclasses import replace
from inspect import ismodule, isroutine
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

from corp_env.arrays import Floats
from corp_env.copying import tolerant_deepcopy
from corp_env.errors import InputError, describe_error_location
from corp_env.market.bidder import Bidder, is_built_in
from corp_env.market.definition import Market
from corp_env.measuring.bidder_faults import (
    ActionsOutOfRange,
    BidderFault,
    BidderFaultError,
    FunctionKeepsMemory,
    PredictRaised,
    RemembersEarlierRuns,
    SharesMemoryBetweenSeats,
)
from corp_env.measuring.held_models import checking_held_models, is_sb3_model_or_policy
from corp_env.measuring.random_state import held_generators, rewinder, seeded_global_generators
from corp_env.simulation.bidder_proxy import BidderProxy, FunctionBidder, behind_proxies, name_of
from corp_env.simulation.caller_warning import warn_caller
from corp_env.simulation.draws import Draws, draw, generators
from corp_env.simulation.object_graph import sb3_objects
from corp_env.simulation.sb3_checks import NormalisationError
from corp_env.simulation.simulator import Simulator
from corp_env.simulation.spaces import MULTIPLIERS

BiddersBySeat = dict[int, Bidder]

_RUNS = 3
"""Enough for a batch, and few enough for a bidder that is called run by run."""
_PERIODS = 511
"""The default horizon. A longer run is cut short here."""
_MAX_SIZE = 2**22
"""The limit on runs x the market's size. A very large market gets fewer runs."""
_BID_TOLERANCE = 1e-5
"""Relative. A network's rounding can depend on the size of its batch."""
_FAR_OUTSIDE = 0.5
"""An action this far outside its space is no exploration noise around a valid one."""
_TOLERATED_SHARE_FAR_OUTSIDE = 0.25

_CAUGHT_REMEMBERING: WeakValueDictionary[int, Bidder] = WeakValueDictionary()
"""By id, the bidders that `warn_of_bidders` has found to remember earlier runs. A memory such as
"lie in my first ten calls" is spent after one evaluation, and no later trial could show it."""


def check_bidders(bidder: Bidder | None, market: Market) -> None:
    """Give `bidder` and the market's rivals a trial, and refuse the first that has a fault.

    Raises:
        InputError: If one raises, gives a malformed answer, remembers earlier runs, has one memory
            for several seats, or shows a model raw observations that it was not trained on.
    """
    bidders = dict(market.rivals)
    if bidder is not None:
        bidders[0] = bidder
    if not all(is_built_in(seated) for seated in bidders.values()):
        _Trial(bidders, market).run()


def warn_of_bidders(bidder: Bidder, market: Market) -> None:
    """Give `bidder` and the market's rivals a trial, and warn of the first fault that it finds.

    Only a `NormalisationError` is raised, since the score would then surely be wrong. Copies play,
    and every generator is put back, so that the trial changes no later number.
    """
    bidders = market.rivals | {0: bidder}
    if not any(_runs_users_code(seated) for seated in bidders.values()):
        return
    problems = [
        RemembersEarlierRuns(name_of(seated), seat).sentence()
        for seat, seated in bidders.items()
        if id(behind_proxies(seated)) in _CAUGHT_REMEMBERING
    ]
    try:
        _try_copies(bidders, market)
    except NormalisationError:
        raise
    except BidderFaultError as error:
        problems.append(str(error))
        if isinstance(error.fault, RemembersEarlierRuns):
            _note_caught_remembering(bidders[error.fault.seat])
    except Exception as error:  # it may yet play the real batch
        problems.append(str(error))
    if problems:
        warn_caller(
            f"These numbers may be wrong, since a short trial of the bidders failed. {problems[0]}"
        )


def _note_caught_remembering(bidder: Bidder) -> None:
    """Add the user's object behind this bidder to `_CAUGHT_REMEMBERING`, if that is possible."""
    users_object = behind_proxies(bidder)
    with contextlib.suppress(TypeError):  # an object with slots allows no weak reference
        _CAUGHT_REMEMBERING[id(users_object)] = users_object


def _runs_users_code(bidder: Bidder) -> bool:
    """Whether a bidder has any code that is neither this project's nor Stable-Baselines3's."""
    module = type(behind_proxies(bidder)).__module__
    return not (is_built_in(bidder) or module.startswith(("stable_baselines3.", "sb3_contrib.")))


def _try_copies(bidders: BiddersBySeat, market: Market) -> None:
    """Run the trial on copies of the users' bidders, and then rewind all generators.

    An object that takes several seats is copied once, so that its copy takes the same seats.
    """
    originals = {id(bidder): bidder for bidder in bidders.values()}
    copies = {
        key: _copy_bidder(bidder, {}) if _runs_users_code(bidder) else bidder
        for key, bidder in originals.items()
    }
    with contextlib.ExitStack() as restore:
        for generator in held_generators(*bidders.values(), market).values():
            restore.callback(rewinder(generator))
        _Trial({seat: copies[id(bidder)] for seat, bidder in bidders.items()}, market).run()


def _copy_bidder(bidder: Bidder, shared: dict[int, object]) -> Bidder:
    """Copy a bidder, but not its SB3 models, its modules and functions, or the objects `shared`."""
    attributes = getattr(bidder, "__dict__", {}).values()
    code = {id(part): part for part in attributes if ismodule(part) or isroutine(part)}
    return tolerant_deepcopy(bidder, code | sb3_objects(bidder) | shared)


class _RecordedBidder(BidderProxy):
    """Keeps a bidder's actions, and turns its exception into one line that names it."""

    def __init__(self, bidder: Bidder, seat: int) -> None:
        super().__init__(bidder)
        self.seat = seat
        self.actions: list[Floats] = []
        self.last_observations: NDArray[np.float32] | None = None

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        self.last_observations = observation.copy()
        try:
            answer = self.bidder.predict(
                observation, state=state, episode_start=episode_start, deterministic=deterministic
            )
        except InputError:
            raise
        except Exception as error:
            location = describe_error_location(error, type(behind_proxies(self)))
            raise BidderFaultError.of(PredictRaised(name_of(self), self.seat, location)) from error
        with contextlib.suppress(Exception):  # the simulator names a malformed answer
            self.actions.append(np.array(answer[0], float).ravel())
        return answer

    def actions_out_of_range(self, mode: str) -> ActionsOutOfRange | None:
        """The finding, if many of its actions so far were far outside the space of `mode`."""
        low, high = (0, len(MULTIPLIERS) - 1) if mode == "discrete" else (-1, 1)
        actions = np.concatenate(self.actions)
        far = actions[(actions <= low - _FAR_OUTSIDE) | (actions >= high + _FAR_OUTSIDE)]
        if len(far) <= _TOLERATED_SHARE_FAR_OUTSIDE * len(actions):
            return None
        return ActionsOutOfRange(
            bidder=name_of(self),
            seat=self.seat,
            share=len(far) / len(actions),
            example=float(far[0]),
            mode=mode,
            bounds=(low, high),
            likely_modes=_likely_modes(actions, mode),
        )


def _likely_modes(actions: Floats, mode: str) -> tuple[str, ...]:
    """The action modes, other than `mode`, in which all these actions would be valid."""
    if mode != "discrete" and np.isin(actions, range(len(MULTIPLIERS))).all():
        return ("discrete",)
    if mode == "discrete" and np.abs(actions).max() <= 1:
        return ("multiplier", "bid")
    return ()


def _recorded(bidders: BiddersBySeat) -> dict[int, _RecordedBidder]:
    """The same bidders by seat, each behind a new `_RecordedBidder`."""
    return {seat: _RecordedBidder(bidder, seat) for seat, bidder in bidders.items()}


class _Trial:
    """Plays a few runs, and plays them again in ways that must not change any bid."""

    def __init__(self, bidders: BiddersBySeat, market: Market) -> None:
        self._bidders = bidders
        self._market = market
        self._generators = held_generators(*bidders.values())
        self._rewinders = [rewinder(generator) for generator in self._generators.values()]
        runs = range(min(_RUNS, max(1, _MAX_SIZE // market.size)))
        with seeded_global_generators(0, None):  # a user's sampler of contexts may draw from them
            self._draws = draw(market, generators(0, runs))
            self._other_draws = draw(market, generators(1, runs))

    def run(self) -> None:
        """Raise `InputError` for the first fault, and warn of actions far outside their space."""
        first_bids = self._play_first_time()
        self._play(_recorded(self._bidders), self._other_draws)  # gives a memory something to keep
        if held_generators(*self._bidders.values()).keys() - self._generators.keys():
            return  # a generator was made during the play, so the run cannot be repeated
        self._expect_same_bids(first_bids, self._bidders, self._draws, RemembersEarlierRuns)
        self._check_shared_objects(first_bids)
        self._check_functions(first_bids)

    def _play_first_time(self) -> Floats:
        """Return the bids, after a look at the bidders' actions and at the models inside them."""
        recorded = _recorded(self._bidders)
        may_hold_models = [
            player
            for player in recorded.values()
            if _runs_users_code(player.bidder)
            and not is_sb3_model_or_policy(behind_proxies(player))
        ]
        with checking_held_models(may_hold_models, self._market):
            bids = self._play(recorded, self._draws)
        for player in recorded.values():
            finding = player.actions_out_of_range(self._market.action)
            if finding is not None:
                warn_caller(finding.sentence())
        return bids

    def _check_shared_objects(self, first_bids: Floats) -> None:
        """An object that takes several seats must bid as a copy of it in each would."""
        seats_taken = Counter(id(bidder) for bidder in self._bidders.values())
        copies = {
            # The copies draw from the same generators, and so get the same numbers.
            seat: _copy_bidder(bidder, self._generators)
            for seat, bidder in self._bidders.items()
            if seats_taken[id(bidder)] > 1 and not is_built_in(bidder)
        }
        if copies:
            separate = self._bidders | copies
            self._expect_same_bids(first_bids, separate, self._draws, SharesMemoryBetweenSeats)

    def _check_functions(self, first_bids: Floats) -> None:
        """A plain function must bid the same in a run that is played without the others."""
        users_objects = [behind_proxies(bidder) for bidder in self._bidders.values()]
        if not any(isinstance(bidder, FunctionBidder) for bidder in users_objects):
            return
        with_other_luck = self._play(_recorded(self._bidders), self._draws, global_seed=1)
        if not np.array_equal(first_bids, with_other_luck):
            return  # somebody draws random numbers, and would get others in a smaller batch
        first_run_alone = draw(self._market, generators(0, range(1)))
        self._expect_same_bids(first_bids, self._bidders, first_run_alone, FunctionKeepsMemory)

    def _expect_same_bids(
        self, expected: Floats, bidders: BiddersBySeat, draws: Draws, fault: type[BidderFault]
    ) -> None:
        """Rewind the generators and play `draws`. Blame `fault` on the first whose bid differs."""
        for rewind in self._rewinders:
            rewind()
        bids = self._play(_recorded(bidders), draws)
        same = np.isclose(expected[: len(bids)], bids, rtol=_BID_TOLERANCE, atol=0).all(axis=0)
        if not same.all():
            _, seat = np.argwhere(~same)[0].tolist()
            raise BidderFaultError.of(fault(name_of(self._bidders[seat]), seat))

    def _play(
        self, players: dict[int, _RecordedBidder], draws: Draws, global_seed: int = 0
    ) -> Floats:
        """(runs, horizon, buyers): the bids with these players in their seats."""
        rivals: BiddersBySeat = {seat: players[seat] for seat in self._market.rivals}
        market = replace(self._market, rivals=rivals)
        with seeded_global_generators(global_seed, None):
            played = Simulator(market, draws)
            return played.play(players.get(0), min(market.horizon, _PERIODS)).bids
