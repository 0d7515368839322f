"""The finished cells of a comparison, the ranking of the sellers, and the recommendation."""

import math
from dataclasses import dataclass

import numpy as np

from corp_env.measuring import intervals
from training.comparing.candidates import CandidateSeller
from training.results.equilibrium import EquilibriumResults, Outcome

CellId = tuple[str, float]
"""A seller's label and a gamma."""
_ADVANCING_SHARE = 1 / 3  # of a screened grid, rounded up, goes on to be played thoroughly


@dataclass(frozen=True)
class CellResult:
    """What came of one seller at one gamma."""

    results: EquilibriumResults
    thorough: bool
    """False if the seller was only screened."""

    @property
    def outcome(self) -> Outcome:
        """The seller's revenue, and the other figures of the strategies at which play ended."""
        return self.results["outcome"]

    @property
    def unequal_seat(self) -> int | None:
        """A seat that the seller treats otherwise than seat 0, from which it was attacked."""
        return self.results.get("unequal_seat")

    @property
    def is_worst_round(self) -> bool:
        """Whether play is known not to have settled, so that the revenue is its worst round's."""
        return not self.results["settled"] and not self.unequal_seat

    @property
    def range_width(self) -> float:
        """How far apart the revenues lie at which play may end."""
        low, high = self.outcome["revenue_range"]
        return (high or 0) - (low or 0)


def least_lead(ours: CellResult, theirs: CellResult) -> float:
    """The lower end of the paired interval of our revenue less theirs, on the reported runs."""
    differences = np.subtract(ours.outcome["revenues"], theirs.outcome["revenues"])
    if np.count_nonzero(differences) < intervals.FEWEST:
        return -math.inf
    return intervals.guarded_interval(differences)[0]


def training_doubt(ours: CellResult, theirs: CellResult) -> float:
    """How much of our lead in revenue would be lost if play had ended elsewhere in both ranges."""
    if ours.is_worst_round:  # which is the bottom of our range already
        return theirs.range_width
    return ours.range_width + theirs.range_width


class Scoreboard:
    """The finished cells by seller and gamma, and what follows from them.

    Sellers are ranked on the choosing runs, and tested against each other on the reported ones.
    """

    def __init__(
        self, candidates: dict[str, CandidateSeller], gammas: list[float], baseline: str
    ) -> None:
        self.candidates = candidates
        self.gammas = gammas
        self.baseline = baseline
        self.cells: dict[CellId, CellResult] = {}

    def is_complete(self, label: str) -> bool:
        """Whether the seller has a result at every gamma."""
        return all((label, gamma) in self.cells for gamma in self.gammas)

    def _choosing_revenue(self, label: str, gamma: float) -> float:
        return self.cells[label, gamma].outcome["choosing_revenue"]

    def _worst_revenue(self, candidate: CandidateSeller) -> float:
        return min(self._choosing_revenue(candidate.label, gamma) for gamma in self.gammas)

    def _worst_lift(self, label: str) -> float:
        """The seller's least lift over the gammas. It is in money if the baseline earns nothing."""
        lifts = []
        for gamma in self.gammas:
            baseline_revenue = self._choosing_revenue(self.baseline, gamma)
            extra_revenue = self._choosing_revenue(label, gamma) - baseline_revenue
            scale = baseline_revenue if baseline_revenue > 0 else 1
            lifts.append(extra_revenue / scale)
        return min(lifts)

    def best_of_each_grid(self) -> list[CandidateSeller]:
        """The screened sellers that go on: each grid's best, by revenue at their worst gamma."""
        grids: dict[int, list[CandidateSeller]] = {}
        for candidate in self.candidates.values():
            if candidate.grid is not None and self.is_complete(candidate.label):
                grids.setdefault(candidate.grid, []).append(candidate)
        advancing = []
        for members in grids.values():
            members.sort(key=self._worst_revenue, reverse=True)
            advancing += members[: math.ceil(_ADVANCING_SHARE * len(members))]
        return advancing

    def _could_replace_baseline(self, label: str) -> bool:
        if label == self.baseline or not self.candidates[label].usable:
            return False
        if not self.is_complete(label):
            return False
        return all(self.cells[label, gamma].thorough for gamma in self.gammas)

    def ranking(self) -> list[str]:
        """The sellers that could be recommended in the baseline's place, the best first."""
        eligible = [label for label in self.candidates if self._could_replace_baseline(label)]
        return sorted(eligible, key=self._worst_lift, reverse=True)

    def beats(self, label: str, other: str) -> bool:
        """Whether the seller surely earns more than the other at every gamma."""
        pairs = [(self.cells[label, gamma], self.cells[other, gamma]) for gamma in self.gammas]
        return all(least_lead(*pair) > training_doubt(*pair) for pair in pairs)

    def recommended(self) -> str:
        """The first of the ranking if it beats the baseline, and else the baseline.

        Only that one is tested, so a long list does not raise the chance of a false winner.
        """
        ranking = self.ranking()
        if ranking and self.beats(ranking[0], self.baseline):
            return ranking[0]
        return self.baseline
