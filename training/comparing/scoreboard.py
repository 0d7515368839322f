"""The finished cells of a comparison, the ranking of the sellers, and the recommendation."""

import enum
import math
from dataclasses import dataclass

import numpy as np

from training.comparing.candidates import CandidateSeller
from training.comparing.lift import least_lead
from training.results.equilibrium import EquilibriumResults, Outcome

CellId = tuple[str, float]
"""A seller's label and a gamma."""
_ADVANCING_SHARE = 1 / 3  # of a screened grid, rounded up, goes on to be played thoroughly


class Effort(enum.Enum):
    """How hard the buyers tried to game a seller."""

    NONE_NEEDED = enum.auto()
    """No bid can move the seller, so truthful buyers are the strategic ones."""
    NOT_ATTACKED = enum.auto()
    """The seller trails even against truthful buyers."""
    SCREENED = enum.auto()
    THOROUGH = enum.auto()


@dataclass(frozen=True)
class CellResult:
    """What came of one seller at one gamma."""

    outcome: Outcome
    """The seller's revenue, and the other figures of the strategies at which play ended."""
    effort: Effort
    search: EquilibriumResults | None = None
    """The rounds of best responses, if there were any."""

    @property
    def thorough(self) -> bool:
        """Whether its revenue stands for buyers who do their best."""
        return self.effort in (Effort.NONE_NEEDED, Effort.THOROUGH)

    @property
    def settled(self) -> bool:
        """Whether no buyer was found to gain much by deviating, though he tried thoroughly."""
        return self.thorough and (self.search is None or self.search["settled"])

    @property
    def unequal_seat(self) -> int | None:
        """A seat that the seller treats otherwise than seat 0, from which it was attacked."""
        return self.search.get("unequal_seat") if self.search else None

    @property
    def is_worst_round(self) -> bool:
        """Whether play is known not to have settled, so that the revenue is its worst round's."""
        return self.search is not None and not self.search["settled"] and not self.unequal_seat

    @property
    def range_around_revenue(self) -> tuple[float, float]:
        """How far below and how far above the revenue its range reaches."""
        revenue = np.mean(self.outcome["revenues"])
        low, high = np.array(self.outcome["revenue_range"], dtype=float)
        return float(max(revenue - low, 0)), float(max(high - revenue, 0))


def training_doubt(ours: CellResult, theirs: CellResult) -> float:
    """How much of our lead would be lost at the bottom of our range and the top of theirs."""
    below_ours, _ = ours.range_around_revenue
    _, above_theirs = theirs.range_around_revenue
    return below_ours + above_theirs


class Scoreboard:
    """The finished cells by seller and gamma, and what follows from them.

    Sellers are ranked on the choosing runs, and tested against each other on the reported ones.
    In a market that replays a log, the two also draw from different auctions.
    """

    def __init__(
        self,
        candidates: dict[str, CandidateSeller],
        gammas: list[float],
        baseline: str,
        patient_gamma: float = 1.0,
        may_advise: bool = True,
    ) -> None:
        self.candidates = candidates
        self.gammas = gammas
        self.baseline = baseline
        self.patient_gamma = patient_gamma
        """Cells at this gamma take no part in the ranking, unless it is among `gammas`."""
        self.may_advise = may_advise
        """If false, the baseline is kept whatever the others earn."""
        self.cells: dict[CellId, CellResult] = {}

    def is_complete(self, label: str) -> bool:
        """Whether the seller has a result at every gamma."""
        return all((label, gamma) in self.cells for gamma in self.gammas)

    def least_reported_revenue(self, label: str) -> float:
        """The seller's reported revenue at the gamma where it is lowest."""
        cells = [self.cells[label, gamma] for gamma in self.gammas]
        return min(float(np.mean(cell.outcome["revenues"])) for cell in cells)

    def _has_effort(self, label: str, effort: Effort) -> bool:
        if not self.is_complete(label):
            return False
        return all(self.cells[label, gamma].effort is effort for gamma in self.gammas)

    def _choosing_revenue(self, label: str, gamma: float) -> float:
        return self.cells[label, gamma].outcome["choosing_revenue"]

    def _least_choosing_revenue(self, candidate: CandidateSeller) -> float:
        return min(self._choosing_revenue(candidate.label, gamma) for gamma in self.gammas)

    def _least_choosing_lift(self, label: str) -> float:
        """The seller's least lift over the gammas. It is in money if the baseline earns nothing."""
        lifts = []
        for gamma in self.gammas:
            baseline_revenue = self._choosing_revenue(self.baseline, gamma)
            extra_revenue = self._choosing_revenue(label, gamma) - baseline_revenue
            scale = baseline_revenue if baseline_revenue > 0 else 1
            lifts.append(extra_revenue / scale)
        return min(lifts)

    def best_fixed_revenue(self) -> float:
        """The most that a usable seller which needs no attack earns, on the choosing runs."""
        revenues = [
            self._least_choosing_revenue(candidate)
            for label, candidate in self.candidates.items()
            if self._has_effort(label, Effort.NONE_NEEDED) and not candidate.objection
        ]
        return max(revenues, default=-math.inf)

    def best_learner(self) -> str | None:
        """The best seller that learns and was attacked thoroughly, other than the baseline."""
        learners = [
            label
            for label, candidate in self.candidates.items()
            if candidate.learns
            and label != self.baseline
            and self._has_effort(label, Effort.THOROUGH)
        ]
        usable = [label for label in learners if not self.candidates[label].objection]
        if not self.is_complete(self.baseline):
            return None
        return max(usable or learners, key=self._least_choosing_lift, default=None)

    def best_of_each_grid(self) -> list[CandidateSeller]:
        """The screened sellers that go on: each grid's best, by revenue at their worst gamma."""
        grids: dict[int, list[CandidateSeller]] = {}
        for candidate in self.candidates.values():
            if candidate.grid is not None and self._has_effort(candidate.label, Effort.SCREENED):
                grids.setdefault(candidate.grid, []).append(candidate)
        advancing = []
        for members in grids.values():
            members.sort(key=self._least_choosing_revenue, reverse=True)
            advancing += members[: math.ceil(_ADVANCING_SHARE * len(members))]
        return advancing

    def _could_replace_baseline(self, label: str) -> bool:
        if label == self.baseline or self.candidates[label].objection:
            return False
        if not self.is_complete(label):
            return False
        return all(self.cells[label, gamma].thorough for gamma in self.gammas)

    def ranking(self) -> list[str]:
        """The sellers that could be recommended in the baseline's place, the best first."""
        eligible = [label for label in self.candidates if self._could_replace_baseline(label)]
        return sorted(eligible, key=self._least_choosing_lift, reverse=True)

    def beats(self, label: str, other: str) -> bool:
        """Whether the seller surely earns more than the other at every gamma."""
        pairs = [(self.cells[label, gamma], self.cells[other, gamma]) for gamma in self.gammas]
        return all(
            least_lead(ours.outcome, theirs.outcome) > training_doubt(ours, theirs)
            for ours, theirs in pairs
        )

    def recommended(self) -> str:
        """The first of the ranking if it beats the baseline, and else the baseline.

        Only that one is tested, so a long list does not raise the chance of a false winner.
        """
        ranking = self.ranking()
        if self.may_advise and ranking and self.beats(ranking[0], self.baseline):
            return ranking[0]
        return self.baseline
