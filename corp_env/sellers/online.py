"""Sellers written as ordinary objects with state, and their adaptation to the batched simulator."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from corp_env.arrays import Floats
from corp_env.errors import InputError, describe_error_location, one_line
from corp_env.promises import declared_attribute
from corp_env.sellers.interface import Knowledge, Seller, every_period

Results = Callable[[int], tuple[list[int | None], list[float]]]
"""From a row whose bids are final to each run's winner and payment."""

_CALLS_PER_ROW = 2  # `reserves` and `observe`
_DECLARATIONS = ("benchmark", "fit_delay", "monotone")


class OnlineSeller:
    """Subclass this, write `reserves` and `observe`, and pass the class as `seller`.

    One object is made for each run, and may hold any state or model. Further keywords of
    `__init__` can be set in the seller's name, as in "floor:Floor(memory=20)".

    An exception of yours becomes an `InputError` with the seller's name, the period and your own
    line. The step has then not happened: new objects are taken through the run so far. Before the
    seller is used, it plays the same runs twice beside other ones, and must ask the same reserves.

    Declare `benchmark`, `fit_delay` and `monotone` on the class, or set them on `self` in
    `__init__`. One spare object is made with the market, to read them. They must be the same in
    every run, and stay so: a seller that changes one is refused.

    It shows no estimate, so transparent information adds the reserve alone to an observation.

    Args:
        market: What the seller knows in advance. By default it becomes `self.market`.
        rng: A generator seeded from the run. By default it becomes `self.rng`. Draw random numbers
            from it alone: the truthful twin gets the same ones, and a seed repeats the run.
    """

    benchmark: str | Seller = "clairvoyant"
    """The seller whose revenue from truthful buyers defines regret."""
    fit_delay = 0
    """`observe` hears of each auction this many periods late."""
    monotone = False
    """Whether a lower bid never raises a later reserve of the buyer who made it. The ceiling is
    then the gain at the reserves that he would meet if he always bid 0. A subclass with methods of
    its own must say it again."""

    def __init__(self, market: Knowledge, rng: np.random.Generator) -> None:
        self.market = market
        self.rng = rng

    def reserves(self, context: Floats) -> ArrayLike:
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
    declarations: dict[str, Any] = field(default_factory=dict, hash=False)
    """Those read from an object of the class. Where there is none, the class's own holds."""

    estimates_preferences = False

    @property
    def benchmark(self) -> str | Seller:  # type: ignore[override]
        return self.declarations.get("benchmark", self.kind.benchmark)

    @property
    def fit_delay(self) -> int:  # type: ignore[override]
        return self.declarations.get("fit_delay", self.kind.fit_delay)

    @property
    def monotone(self) -> bool:  # type: ignore[override]
        return self.declarations.get("monotone", declared_attribute(self.kind, "monotone", False))

    def with_declarations(self, market: Knowledge) -> "Online":
        """The same seller, with what an object of its class declares in this market."""
        try:
            specimen = self.make(market, seed=0)
            declarations: dict[str, object] = {
                "fit_delay": specimen.fit_delay,
                "monotone": declared_attribute(specimen, "monotone", False),
            }
            if _is_declaration("benchmark", specimen.benchmark):
                declarations["benchmark"] = specimen.benchmark
        except Exception:  # the first period fails alike, and reports it with the user's own line
            return self
        return replace(self, declarations=declarations)

    def check_declarations(self, objects: list[OnlineSeller]) -> None:
        """Refuse an object that has set a declaration to something other than the market's."""
        for name in _DECLARATIONS:
            in_force = getattr(self, name)
            for seller in objects:
                own = vars(seller).get(name, in_force)
                if (
                    own is in_force
                    or not _is_declaration(name, own)
                    or _declarations_agree(own, in_force)
                ):
                    continue
                raise InputError(
                    f"The seller {self.kind.__name__} set {name} to {own!r} during a run, where it "
                    f"had declared {in_force!r}. Set it once, on the class or in __init__, and "
                    "alike for all runs."
                )

    def make(self, market: Knowledge, seed: int) -> OnlineSeller:
        """A new object of the user's class, with its own generator and copy of the parameters."""
        return self.kind(market, np.random.default_rng(seed), **copy.deepcopy(self.parameters))

    def estimate_size(self, market: Knowledge) -> int:
        return 0

    def windows(self, horizon: int) -> list[tuple[int, int]]:
        return every_period(horizon)


def _is_declaration(name: str, value: object) -> bool:
    """Whether an attribute of this name is meant for us, and is not the user's own variable."""
    if name == "benchmark":
        is_class = isinstance(value, type) and issubclass(value, Seller | OnlineSeller)
        return is_class or isinstance(value, str | Seller)
    if name == "monotone":
        return isinstance(value, bool | np.bool_)
    return True


def _declarations_agree(one: object, other: object) -> bool:
    """Whether two declarations are equal. Two sellers count as equal if their classes are."""
    if isinstance(one, Seller):
        return type(one) is type(other)
    return bool(np.array_equal(np.asarray(one), np.asarray(other)))


class OnlineSellerBatch:
    """Runs one `OnlineSeller` for each run of a batch.

    Each row takes two calls, in a fixed order: `reserves`, and then `observe`. After an exception
    the objects are made anew and taken through the past again, since some of them will have heard
    of a period that the others have not.
    """

    def __init__(
        self, seller: Online, known: Knowledge, seeds: Floats, contexts: Floats, bids: Floats
    ) -> None:
        """The bits of `seeds`, one number for each run, seed the generators."""
        self._seller = seller
        self._known = known
        self._seeds = seeds.view(np.uint64).tolist()
        self._contexts = contexts
        self._bids = bids
        self._objects: list[OnlineSeller] = []
        self._reserves = np.empty((0, 0))
        self._calls_made = 0

    def reserves(self, row: int, results: Results) -> Floats:
        """(runs, buyers): the reserves of `row`, the first that is not yet settled for everyone.

        The objects are first told of all earlier rows, through `results`.
        """
        self._make_calls(_CALLS_PER_ROW * row + 1, results)
        return self._reserves

    def tell(self, until: int, results: Results) -> None:
        """Have the objects price and observe all the rows before `until` that they have not yet."""
        self._make_calls(_CALLS_PER_ROW * until, results)

    def _make_calls(self, total: int, results: Results) -> None:
        """Ask and tell the objects in turn, until `total` calls have been made since the start."""
        try:
            while self._calls_made < total:
                row, has_been_asked = divmod(self._calls_made, _CALLS_PER_ROW)
                if has_been_asked:
                    self._finish_row(row, results)
                else:
                    self._ask_for_reserves(row)
                self._calls_made += 1
        except BaseException:
            self._calls_made = 0
            raise

    def _ask_for_reserves(self, row: int) -> None:
        """Get the row's reserves from the objects, and keep them. Row 0 makes the objects anew."""
        contexts = self._contexts[:, row].copy()
        try:
            if row == 0:
                self._objects = [self._seller.make(self._known, seed) for seed in self._seeds]
            pairs = zip(self._objects, contexts, strict=True)
            answers = [seller.reserves(context) for seller, context in pairs]
        except Exception as error:
            raise self._failure(error, row) from error
        last_row = self._contexts.shape[1] - 1
        if row in (0, last_row):  # in every row it would slow a simple seller noticeably
            self._seller.check_declarations(self._objects)
        self._reserves = self._checked_reserves(answers, row)

    def _finish_row(self, row: int, results: Results) -> None:
        """Settle a row, and tell the objects of the one that lies `fit_delay` before it."""
        # Even if it is not told yet: every seat must take its reserve before the next is asked.
        winners, payments = results(row)
        told_row = row - self._seller.fit_delay
        if told_row < 0:
            return
        if told_row < row:
            winners, payments = results(told_row)
        contexts = self._contexts[:, told_row].copy()
        bids = self._bids[:, told_row].copy()
        runs = zip(self._objects, contexts, bids, winners, payments, strict=True)
        try:
            for seller, context, run_bids, winner, payment in runs:
                seller.observe(context, run_bids, winner, payment)
        except Exception as error:
            raise self._failure(error, told_row) from error

    def _checked_reserves(self, answers: list[ArrayLike], row: int) -> Floats:
        """(runs, buyers), from each run's answer, which is one number or one for each buyer."""
        reserves = np.empty((len(answers), self._known.n_buyers))
        # All at once is fastest. It fails if an answer is bad, or they differ in form.
        try:
            reserves[:] = np.array(answers, dtype=np.float64).reshape(len(answers), -1)
            if reserves.min() >= 0:
                return reserves
        except (TypeError, ValueError, OverflowError):
            pass
        for run, answer in enumerate(answers):
            try:
                reserves[run] = np.ravel(np.array(answer, dtype=np.float64))
            except (TypeError, ValueError, OverflowError):
                reserves[run] = np.nan
            if not reserves[run].min() >= 0:
                raise InputError(
                    f"The seller {self._seller.kind.__name__} returned {one_line(repr(answer))} as "
                    f"the reserves of period {row + 1}. Return one number of at least 0, or one "
                    f"for each of the {self._known.n_buyers} buyers."
                )
        return reserves

    def _failure(self, error: Exception, row: int) -> InputError:
        """The error that names the seller, the period and the user's own line."""
        kind = self._seller.kind
        location = describe_error_location(error, kind)
        return InputError(f"The seller {kind.__name__} failed in period {row + 1}{location}")
