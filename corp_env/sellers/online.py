"""Sellers written as ordinary objects with state, and their adaptation to the batched simulator."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from corp_env.arrays import Floats
from corp_env.errors import InputError, describe_error_location, one_line
from corp_env.promises import declared_attribute
from corp_env.sellers.interface import Knowledge, Seller, every_period

Results = Callable[[int], tuple[list[int | None], list[float]]]
"""From a row whose bids are final to each run's winner and payment."""


class OnlineSeller:
    """Subclass this, write `reserves` and `observe`, and pass the class as `seller`.

    One object is made for each run, and may hold any state or model. Further keywords of
    `__init__` can be set in the seller's name, as in "floor:Floor(memory=20)".

    An exception of yours becomes an `InputError` with the seller's name, the period and your own
    line. The step has then not happened: new objects are taken through the run so far. Before the
    seller is used, it plays the same runs twice beside other ones, and must ask the same reserves.

    It shows no estimate, so transparent information adds the reserve alone to an observation.

    Args:
        market: What the seller knows in advance. By default it becomes `self.market`.
        rng: A generator seeded from the run. By default it becomes `self.rng`. Draw random numbers
            from it alone: the truthful twin gets the same ones, and a seed repeats the run.
    """

    benchmark: Any = "clairvoyant"
    """The seller whose revenue from truthful buyers defines regret."""
    fit_delay = 0
    """`observe` hears of each auction this many periods late."""
    monotone = False
    """Whether a lower bid never raises a later reserve of the buyer who made it. The ceiling is
    then the gain at the reserves that he would meet if he always bid 0. A subclass with methods of
    its own must say it again."""

    def __init__(self, market: Knowledge, rng: np.random.Generator) -> None:
        self.market, self.rng = market, rng

    def reserves(self, context: Floats) -> Any:
        """Price the coming auction.

        Args:
            context: The item's features, (dim,); their logarithms under log-log valuations.

        Returns:
            One number for all buyers, or one each. A reserve is at least 0, and inf withholds the
            item.
        """
        raise NotImplementedError

    def observe(self, context: Floats, bids: Floats, winner: int | None, payment: float) -> None:
        """Hear an auction's result.

        Args:
            context: As in `reserves`.
            bids: (buyers,), those under the reserve included. An absent buyer's is 0, and under
                censored clearing so is a bid under its reserve.
            winner: His seat, or None if nothing sold.
            payment: What he paid, or 0 if nothing sold.
        """


@dataclass(frozen=True)
class Online(Seller):
    """An `OnlineSeller` class in a market: it reads every bid at once, and shows no estimate."""

    kind: type[OnlineSeller]
    parameters: dict[str, Any] = field(default_factory=dict, hash=False)
    """Further keywords of its `__init__`."""

    estimates_preferences = False

    @property
    def benchmark(self) -> Any:  # type: ignore[override]
        return self.kind.benchmark

    @property
    def fit_delay(self) -> Any:  # type: ignore[override]
        return self.kind.fit_delay

    @property
    def monotone(self) -> bool:  # type: ignore[override]
        return declared_attribute(self.kind, "monotone", False)

    def estimate_size(self, market: Knowledge) -> int:
        return 0

    def windows(self, horizon: int) -> list[tuple[int, int]]:
        return every_period(horizon)


class OnlineSellerBatch:
    """The user's objects for one batch of runs. Each is asked, then told, once for every row.

    After an exception they are made anew and taken through the past again, since some of them
    will have heard of a period that the others have not.
    """

    def __init__(
        self, seller: Online, known: Knowledge, seeds: Floats, contexts: Floats, bids: Floats
    ) -> None:
        """The bits of `seeds`, one number for each run, seed the generators."""
        self._kind, self._known, self._seeds = seller.kind, known, seeds.view(np.uint64).tolist()
        self._contexts, self._bids, self._parameters = contexts, bids, seller.parameters
        self._objects: list[OnlineSeller] = []
        self._reserves, self._calls = np.empty((0, 0)), 0

    def reserves(self, row: int, results: Results) -> Floats:
        """(runs, buyers), for the first row that is not yet settled for everyone."""
        self._catch_up(2 * row + 1, results)
        return self._reserves

    def tell(self, until: int, results: Results) -> None:
        """Report the rows before `until`."""
        self._catch_up(2 * until, results)

    def _catch_up(self, calls: int, results: Results) -> None:
        try:
            while self._calls < calls:
                row, asked = divmod(self._calls, 2)
                if not asked:
                    self._ask(row)
                else:
                    outcome = results(row)  # every seat must take its reserve before the next ask
                    if (heard := row - self._kind.fit_delay) >= 0:
                        self._tell(heard, *(outcome if heard == row else results(heard)))
                self._calls += 1
        except BaseException:
            self._calls = 0
            raise

    def _ask(self, row: int) -> None:
        contexts = self._contexts[:, row].copy()
        try:
            if row == 0:
                rngs = map(np.random.default_rng, self._seeds)
                self._objects = [
                    self._kind(self._known, rng, **copy.deepcopy(self._parameters)) for rng in rngs
                ]
            answers = [one.reserves(x) for one, x in zip(self._objects, contexts, strict=True)]
        except Exception as error:
            raise self._blamed(error, row) from error
        self._reserves = self._checked(answers, row)

    def _tell(self, row: int, winners: list[int | None], payments: list[float]) -> None:
        contexts, bids = self._contexts[:, row].copy(), self._bids[:, row].copy()
        each = zip(self._objects, contexts, bids, winners, payments, strict=True)
        try:
            for one, context, their_bids, winner, payment in each:
                one.observe(context, their_bids, winner, payment)
        except Exception as error:
            raise self._blamed(error, row) from error

    def _checked(self, answers: list[Any], row: int) -> Floats:
        reserves = np.empty((len(answers), self._known.n_buyers))
        try:  # at once, unless some answers are numbers and some are not
            reserves[:] = np.array(answers, dtype=np.float64).reshape(len(answers), -1)
            if reserves.min() >= 0:
                return reserves
        except (TypeError, ValueError):
            pass
        for run, answer in enumerate(answers):
            try:
                reserves[run] = np.ravel(np.array(answer, dtype=np.float64))
            except (TypeError, ValueError):
                reserves[run] = np.nan
            if not reserves[run].min() >= 0:
                raise InputError(
                    f"The seller {self._kind.__name__} returned {one_line(repr(answer))} as the "
                    f"reserves of period {row + 1}. Return one number of at least 0, or one for "
                    f"each of the {self._known.n_buyers} buyers."
                )
        return reserves

    def _blamed(self, error: Exception, row: int) -> InputError:
        return InputError(
            f"The seller {self._kind.__name__} failed in period {row + 1}"
            f"{describe_error_location(error, self._kind)}"
        )
