"""The seller whose reserves are fitted before the run, and never again."""

from dataclasses import dataclass, replace

import numpy as np

from corp_env.arrays import Floats
from corp_env.checks import boolean, matrix
from corp_env.errors import InputError
from corp_env.sellers.floors import NoReserve, Outlook
from corp_env.sellers.interface import Knowledge


@dataclass(frozen=True)
class Static(NoReserve):
    """Asks a reserve that follows from the item's features. No bid in a run can move it.

    It is fitted in advance, for the most revenue under the market's clearing. A market that replays
    a log gives it the first half of the log's auctions, and any other a sample of other runs.

    Args:
        personal: Whether each buyer has a reserve of his own. If not, all share one floor.
        weights: The rule, if it is not to be fitted. It has one row, or with `personal` one for
            each buyer. A row holds a weight for each feature and then a constant. Their sum for an
            item is turned into money as a value's index is.
    """

    personal: bool = False
    weights: tuple[tuple[float, ...], ...] | None = None

    def __post_init__(self) -> None:
        boolean("personal", self.personal)
        if self.weights is not None:
            rows = matrix("weights", self.weights, "(rows, dim + 1)").tolist()
            object.__setattr__(self, "weights", tuple(map(tuple, rows)))

    def completed(self, outlook: Outlook) -> "Static":
        """The same seller, with its weights fitted for the market."""
        if self.weights is not None:
            return self
        return replace(self, weights=outlook.static_weights(self.personal))

    def check(self, market: Knowledge) -> None:
        needed = (market.n_buyers if self.personal else 1, market.dim + 1)
        if self.weights is not None and np.shape(self.weights) != needed:
            raise InputError(
                f"The weights of static must have shape {needed} in this market, not "
                f"{np.shape(self.weights)}. Leave them out to have them fitted."
            )

    def estimate_size(self, market: Knowledge) -> int:
        return market.dim + 1

    def estimate_of(self, buyer: int) -> Floats:
        """The row of the weights that prices this buyer. It is his estimate for the whole run."""
        if self.weights is None:
            raise InputError("As a benchmark, static needs its weights: static(weights=...).")
        return np.array(self.weights[buyer if self.personal else 0])

    def reserves(self, market: Knowledge, contexts: Floats, estimate: Floats) -> Floats:
        indices = market.means(contexts, estimate) + estimate[:, -1:]
        return market.valuation.money(indices).clip(0, market.max_bid)
