"""From the sellers that a user lists to those that are compared, each under a label of its own."""

import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from corp_env import names
from corp_env.errors import InputError, MarketWarning
from corp_env.findings import Finding
from corp_env.market.definition import Market
from corp_env.market.fitted import fit_of
from corp_env.market.log_parts import log_parts
from corp_env.sellers.catalogue import built_in_label, make_seller, seller_name
from corp_env.sellers.floors import Delayed
from corp_env.sellers.interface import Seller
from corp_env.sellers.online import OnlineSeller
from corp_env.sellers.paper import Informed
from corp_env.simulation.market_opening import open_market
from training.comparing.findings import (
    KnowsThePreferences,
    PostsUnderTheFloor,
    SellerLeftOut,
    TooFewAuctionsToLearnFrom,
)
from training.results.compare import GridPoint
from training.sweeping.sweep_file import check_cell_count, short_names

GivenSeller = str | Seller | type[Seller] | type[OnlineSeller]
"""Anything that the environment's keyword `seller` takes."""
_DEFAULT_SELLERS = ("corp", "scorp", "naive")
_DELAY_FACTORS = (0.5, 1, 1.5)  # the default grid of `delayed`, as multiples of its default delay
# A seller that learns meets the reported auctions again and again. With fewer of them than this for
# each feature, it would seem to do well by fitting those very auctions.
_AUCTIONS_PER_FEATURE = 30


@dataclass(frozen=True)
class CandidateSeller:
    """A seller in a comparison."""

    label: str
    seller: GivenSeller
    """A built-in one is named with all of its parameters, so that its defaults cannot adapt to a
    gamma that its owner does not know."""
    built_in: bool = False
    learns: bool = True
    """Whether it ever refits."""
    objection: Finding | None = None
    """Why it cannot be recommended, whatever it earns."""
    by_default: bool = False
    """Whether it takes part without the user having asked for it."""
    grid: int | None = None
    """A number that the sellers of one grid share. None for a seller that was listed alone."""
    grid_point: GridPoint | None = None


def market_with(market: Market, **changes: object) -> Market:
    """The market with some keywords changed. Its warnings are left for the caveats to give."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MarketWarning)
        return open_market(**market.keywords | changes)


def fitted_once_sellers(market: Market) -> list[str]:
    """The kinds of `static` that suit a fitted market. Any other market gets none by default."""
    fit = fit_of(market.keywords)
    if fit is None:
        return []
    has_named_buyers = any(not seat["shared"] for seat in fit.get("replay", {}).get("seats", ()))
    if has_named_buyers and market.known.n_buyers > 1:
        return ["static", "static(personal=True)"]
    return ["static"]


def default_sellers(market: Market) -> list[GivenSeller]:
    """`static` on a fitted market, the paper's two sellers, the naive one, and a grid of delays."""
    delayed = market_with(market, seller="delayed").seller
    assert isinstance(delayed, Delayed)
    delays = [round(factor * delayed.fit_delay) for factor in _DELAY_FACTORS]
    distinct_delays = list(dict.fromkeys(delays))
    # Censoring shuts out the lie that costs nothing. Under censored clearing it is there already.
    grid = f"delayed(delay={distinct_delays}, censor={not market.censored})"
    return [*fitted_once_sellers(market), *_DEFAULT_SELLERS, grid]


def _objection(market: Market) -> Finding | None:
    """Why the seller of this market cannot be recommended, or None if it can."""
    if isinstance(market.seller, Informed):
        return KnowsThePreferences()
    if market.floors is not None and market.schedule.rate.any():
        return PostsUnderTheFloor()
    parts = log_parts(market)
    if parts and market.influence.seller_learns:
        reported = parts.reported.stop - parts.reported.start
        needed = _AUCTIONS_PER_FEATURE * market.known.dim
        if reported < needed:
            return TooFewAuctionsToLearnFrom(reported, needed)
    return None


def _expand(given: GivenSeller) -> list[GivenSeller]:
    """The sellers that one list entry stands for: all points of a grid, or else just itself."""
    if isinstance(given, str):
        return list(names.expand_grid(given))
    return [given]


def _first_varying_parameter(grid: list[GivenSeller]) -> str | None:
    """The first parameter that differs between the points of a grid."""
    points = [names.parse(str(point))[1] for point in grid]
    for parameter, value in points[0].items():
        if any(point[parameter] != value for point in points):
            return parameter
    return None


def _grid_point(label: str, given: str, parameter: str) -> GridPoint:
    """Where the seller `given` lies on a plot against `parameter`."""
    parameters = names.parse(given)[1]
    value = parameters.pop(parameter)
    name = names.split_call(label)[0]
    is_number = type(value) in (int, float)
    return {
        "family": names.label(name, parameters),
        "parameter": parameter,
        "value": value if is_number else repr(value),
    }


def _identity(given: GivenSeller) -> str | int:
    """A key that is equal for two ways to give one seller, such as "ucb(arms=4)" and `UCB(4)`.

    Raises:
        InputError: If `given` is no seller at all.
    """
    label = built_in_label(make_seller(given))
    if label:
        return label
    return given if isinstance(given, str) else id(given)


class CandidateSet:
    """The sellers to compare in a market, by label, and those that had to be left out.

    Args:
        market: It has the largest of the gammas, to which the sellers' defaults are fitted.
        n_gammas: How many cells each seller takes, which counts against the limit on cells.
    """

    def __init__(self, market: Market, n_gammas: int = 1) -> None:
        self.market = market
        self.by_label: dict[str, CandidateSeller] = {}
        self.left_out: list[SellerLeftOut] = []
        self._n_gammas = n_gammas
        self._n_grids = 0
        self._labels_by_identity: dict[str | int, str] = {}
        self._uses_of_name: Counter[str] = Counter()
        self._given: list[GivenSeller] = []  # keeps objects alive, so that no id is used again

    def add(self, given: GivenSeller, label: str | None = None) -> CandidateSeller:
        """Add one seller. If no label is given and it is there already, return that candidate.

        Raises:
            InputError: If the seller is unknown, or is not defined for the market.
        """
        identity = _identity(given)
        if label is None and identity in self._labels_by_identity:
            return self.by_label[self._labels_by_identity[identity]]
        market = market_with(self.market, seller=given)
        full_name = built_in_label(market.seller)
        candidate = CandidateSeller(
            label=self._unused_label(label or seller_name(make_seller(given))),
            seller=full_name or given,
            built_in=full_name is not None,
            learns=market.influence.seller_learns,
            objection=_objection(market),
        )
        self.by_label[candidate.label] = candidate
        self._labels_by_identity.setdefault(identity, candidate.label)
        self._given.append(given)
        return candidate

    def add_defaults(self) -> None:
        """Add the default sellers, and any other that the market names."""
        simple_labels = set(self.by_label)
        self.add_all(default_sellers(self.market))
        for label, candidate in self.by_label.items():
            if label not in simple_labels:
                self.by_label[label] = replace(candidate, by_default=True)
        markets_own = self.market.keywords.get("seller")
        if markets_own is not None:
            self._add_unlabelled([[markets_own]])

    def add_all(self, sellers: Iterable[GivenSeller] | Mapping[Any, GivenSeller]) -> None:
        """Add a list of sellers and grids, or a dict of sellers whose keys become their labels.

        A seller that is not defined for the market goes to `left_out`.

        Raises:
            InputError: For an unknown seller, for too many, or if every one is left out.
        """
        left_out_before = len(self.left_out)
        if isinstance(sellers, Mapping):
            grids = self._expand_within_limit(sellers.values())
            self._add_labelled(list(sellers), grids)
        else:
            grids = self._expand_within_limit(sellers)
            self._add_unlabelled(grids)
        left_out = self.left_out[left_out_before:]
        if left_out and len(left_out) == sum(len(grid) for grid in grids):
            raise InputError(f"Nothing can be compared. {left_out[0].sentence()}")

    def _expand_within_limit(self, listed: Iterable[GivenSeller]) -> list[list[GivenSeller]]:
        """Expand the grids, and check the limit on cells before any seller is built."""
        grids = []
        n_sellers = len(self.by_label)
        for given in listed:
            grid = _expand(given)
            n_sellers += len(grid)
            check_cell_count(n_sellers * self._n_gammas)
            grids.append(grid)
        return grids

    def _add_labelled(self, keys: list[object], grids: list[list[GivenSeller]]) -> None:
        """Add each seller under its key as text. A blank key leaves the seller its own name."""
        if any(len(grid) > 1 for grid in grids):
            raise InputError("A grid cannot have one name. Give sellers as a list.")
        for key, (given,) in zip(keys, grids, strict=True):
            label = "" if key is None else str(key)
            self._add_or_leave_out(given, label or None)

    def _add_unlabelled(self, grids: list[list[GivenSeller]]) -> None:
        """Add the sellers that are not there yet, each under its short name."""
        labels = short_names(given for grid in grids for given in grid)
        for grid in grids:
            self._n_grids += 1
            parameter = _first_varying_parameter(grid) if len(grid) > 1 else None
            for given in grid:
                identity = _identity(given)
                label = labels[given] if isinstance(given, str) else None
                if identity in self._labels_by_identity or label in self.by_label:
                    continue
                candidate = self._add_or_leave_out(given, label)
                if candidate is None or len(grid) == 1:
                    continue
                point = _grid_point(candidate.label, str(given), parameter) if parameter else None
                in_grid = replace(candidate, grid=self._n_grids, grid_point=point)
                self.by_label[candidate.label] = in_grid

    def _add_or_leave_out(self, given: GivenSeller, label: str | None) -> CandidateSeller | None:
        seller = make_seller(given)  # an unknown name is an error, and no reason to leave it out
        try:
            return self.add(given, label)
        except InputError as error:
            self.left_out.append(SellerLeftOut(label or seller_name(seller), str(error)))
            return None

    def _unused_label(self, name: str) -> str:
        """`name` if it is free, and else the first free one of "name #2", "name #3" and so on."""
        while True:
            self._uses_of_name[name] += 1
            number = self._uses_of_name[name]
            label = name if number == 1 else f"{name} #{number}"
            if label not in self.by_label:
                return label
