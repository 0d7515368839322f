"""What a buyer's bid can change, beyond the auction in which it is made.

Which ceiling holds, which periods a learner plays and how it assigns credit all follow from this.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Influence:
    """The ways in which buyer 0's bids can change his later prices. See `Market.influence`."""

    watched: NDArray[np.bool_]
    """(horizon,): whether the seller reads this period for a refit that can still set a reserve."""
    seller_reads: str
    """What the seller is handed of a window: "bids", "outcomes" or "rivals"."""
    rivals_react: bool
    """Whether a rival's later bids may depend on his."""
    rival_reserves_matter: bool
    """Whether a rival's reserve decides if that rival's bid counts, as under eager clearing."""

    @property
    def seller_learns(self) -> bool:
        """Whether any reserve depends on what happened earlier in the run."""
        return bool(self.watched.any())

    @property
    def moves_own_reserve(self) -> bool:
        """Whether the seller's estimate of him may depend on his own bids."""
        return self.seller_learns and (self.seller_reads != "rivals" or self.moves_competition)

    @property
    def moves_competition(self) -> bool:
        """Whether he can change the rival bid that he must beat in a later auction.

        A rival may react to him. Or the seller may, by moving the rival's reserve.
        """
        return self.rivals_react or (self.rival_reserves_matter and self.seller_learns)

    @property
    def through_outcomes_only(self) -> bool:
        """Whether two bids that both win, or both lose, lead him to the same future."""
        return self.seller_reads != "bids" and not self.moves_competition

    @property
    def decision_rows(self) -> NDArray[np.int64]:
        """The rows in which a bid other than the value may pay later."""
        return np.flatnonzero(self.watched | self.rivals_react)

    @property
    def lying_may_pay(self) -> bool:
        """Whether in any row a bid other than the value may pay later."""
        return self.seller_learns or self.rivals_react

    @property
    def amount_matters(self) -> bool:
        """Whether the amount of a bid changes his future, beyond whether it wins."""
        return self.lying_may_pay and not self.through_outcomes_only
