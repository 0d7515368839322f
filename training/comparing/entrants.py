"""From the sellers that a user lists to those that are compared, each under a label of its own."""

import itertools
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from corp_env import names
from corp_env.errors import InputError, MarketWarning
from corp_env.market.definition import Market
from corp_env.sellers.catalogue import built_in_label, make_seller, seller_name
from corp_env.sellers.floors import Delayed
from corp_env.sellers.interface import Seller
from corp_env.sellers.paper import Informed
from corp_env.simulation.bidder_loading import open_market
from training.results.compare import GridPoint
from training.sweeping.sweep_file import short_names

_DEFAULTS = ("corp", "scorp", "naive")
_DELAYS = (0.5, 1, 1.5)  # times the default delay


@dataclass(frozen=True)
class Entrant:
    """A seller in a comparison."""

    label: str
    seller: Any
    """As the environment's keyword. A built-in one is given in full, so that it cannot adapt to a
    gamma that its owner does not know."""
    real: bool
    """Whether an owner could use it. A benchmark knows the preferences."""
    group: int | None = None
    """Shared by the sellers of one grid."""
    point: GridPoint | None = None


def default_sellers(market: Market) -> list[Any]:
    """The paper's two, the naive one, a grid of delays, and any other that the market names."""
    usual = open_market(**market.keywords | {"seller": "delayed"}).seller
    assert isinstance(usual, Delayed)
    delays = list(dict.fromkeys(round(share * usual.fit_delay) for share in _DELAYS))
    return [*_DEFAULTS, f"delayed(delay={delays})", market.keywords.get("seller", _DEFAULTS[0])]


def _point(label: str, typed: str, siblings: list[str]) -> GridPoint | None:
    every, own = [names.parse(one)[1] for one in siblings], names.parse(typed)[1]
    for key, value in own.items():
        if any(other[key] != value for other in every):
            rest = names.label(
                names.split_call(label)[0], {k: v for k, v in own.items() if k != key}
            )
            shown = value if type(value) in (int, float) else repr(value)
            return {"family": rest, "parameter": key, "value": shown}
    return None


@dataclass
class Field:
    """The entrants for a market, which has the largest of the gammas."""

    market: Market
    entrants: dict[str, Entrant] = field(default_factory=dict)
    skipped: list[str] = field(default_factory=list)
    _given: list[tuple[Any, Entrant]] = field(default_factory=list)

    def _entered(self, given: Any) -> Entrant | None:
        key = built_in_label(make_seller(given)) or given
        same = (one for k, one in self._given if k is key or (isinstance(k, str) and k == key))
        return next(same, None)

    def add(self, given: Any, label: str | None = None) -> Entrant:
        """Enter one seller, unless he is in already. Raises if he does not fit the market."""
        seller = make_seller(given)
        if label is None and (entrant := self._entered(given)):
            return entrant
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MarketWarning)  # they come back as the cells' caveats
            built: Seller = open_market(**self.market.keywords | {"seller": given}).seller
        name = label or seller_name(seller)
        numbered = itertools.chain([name], (f"{name} #{n}" for n in itertools.count(2)))
        label = next(one for one in numbered if one not in self.entrants)
        entrant = Entrant(label, built_in_label(built) or given, not isinstance(built, Informed))
        self.entrants[label] = entrant
        self._given.append((built_in_label(seller) or given, entrant))
        return entrant

    def add_all(self, sellers: Iterable[Any] | Mapping[str, Any]) -> None:
        """Enter these, with their grids, and note those that do not fit the market."""
        named = sellers if isinstance(sellers, Mapping) else {}
        listed = list(named.values() if named else sellers)
        grids = [names.expand_grid(one) if isinstance(one, str) else [one] for one in listed]
        if named and any(len(grid) > 1 for grid in grids):
            raise InputError("A grid cannot have one name. Give sellers as a list.")
        labels = short_names(one for grid in grids for one in grid)
        for group, (grid, name) in enumerate(zip(grids, named or [None] * len(grids), strict=True)):
            for given in grid:
                seller = make_seller(given)  # an unknown name is an error, and no reason to skip
                label = name or (labels[given] if isinstance(given, str) else None)
                if not name and (label in self.entrants or self._entered(given)):
                    continue
                try:
                    entrant = self.add(given, label)
                except InputError as error:
                    self.skipped.append(f"{label or seller_name(seller)} is left out. {error}")
                    continue
                if len(grid) > 1:
                    point = _point(entrant.label, given, grid)
                    self.entrants[entrant.label] = replace(entrant, group=group, point=point)
