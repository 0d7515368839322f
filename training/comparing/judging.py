"""From each seller's outcomes to the rows of a comparison, a recommendation and its verdict."""

import math
from dataclasses import dataclass

import numpy as np

from corp_env.measuring import intervals
from training.comparing.entrants import Entrant
from training.report.parts import amount, percent, span
from training.results.compare import Candidate
from training.results.equilibrium import EquilibriumResults, Outcome

EXTRAPOLATED = 0.01
"""A seller with more than this share of its reserves under the log's floor relies on a guess."""


@dataclass(frozen=True)
class Played:
    """A finished cell."""

    results: EquilibriumResults
    thorough: bool

    @property
    def outcome(self) -> Outcome:
        return self.results["outcome"]

    @property
    def unequal_seat(self) -> int | None:
        return self.results.get("unequal_seat")

    @property
    def at_worst(self) -> bool:
        """Whether its revenue is known to be that of its worst round."""
        return not (self.results["settled"] or self.unequal_seat)

    @property
    def width(self) -> float:
        """How far apart the revenues lie at which play may end."""
        low, high = self.outcome["revenue_range"]
        return (high or 0) - (low or 0)


def _lead(ours: Played, theirs: Played) -> tuple[float, float]:
    """In money: the lower end of the paired interval of the difference, and the ranges' doubt.
    A seller whose play did not settle is at the bottom of its range already."""
    ahead = np.subtract(ours.outcome["revenues"], theirs.outcome["revenues"])
    low = intervals.guarded_interval(ahead)[0]
    return low if np.count_nonzero(ahead) >= intervals.FEWEST else -math.inf, (
        ours.width * (not ours.at_worst) + theirs.width
    )


class Table:
    """The finished cells, by seller and gamma."""

    def __init__(self, entrants: dict[str, Entrant], gammas: list[float], baseline: str) -> None:
        self.entrants, self.gammas, self.baseline = entrants, gammas, baseline
        self.cells: dict[tuple[str, float], Played] = {}

    def complete(self, label: str) -> bool:
        """Whether it was played at every gamma."""
        return all((label, gamma) in self.cells for gamma in self.gammas)

    def merit(self, label: str) -> float:
        """Its worst lift over the gammas, on the runs that are not reported."""
        pairs = (
            [self.cells[one, gamma].outcome["choosing_revenue"] for one in (label, self.baseline)]
            for gamma in self.gammas
        )
        return min((ours - theirs) / (theirs if theirs > 0 else 1) for ours, theirs in pairs)

    def ranking(self) -> list[str]:
        """The sellers that could be recommended in the baseline's place, the best first."""
        eligible = [
            label
            for label, entrant in self.entrants.items()
            if entrant.real and label != self.baseline and self.complete(label)
            if all(self.cells[label, gamma].thorough for gamma in self.gammas)
        ]
        return sorted(eligible, key=self.merit, reverse=True)

    def beats(self, label: str, other: str) -> bool:
        """Whether it surely earns more at every gamma, on the reported runs."""
        leads = (_lead(self.cells[label, g], self.cells[other, g]) for g in self.gammas)
        return all(low > doubt for low, doubt in leads)

    def recommended(self) -> str:
        """Only the leader is tested, so a long list does not raise the chance of a false winner."""
        leader = next(iter(self.ranking()), None)
        return leader if leader and self.beats(leader, self.baseline) else self.baseline

    def row(self, label: str, gamma: float, floored: bool) -> Candidate:
        """One seller at one gamma."""
        cell, base = self.cells[label, gamma], self.cells[self.baseline, gamma]
        outcome, last = cell.outcome, cell.results["rounds"][-1]
        ours, theirs = np.array(outcome["revenues"]), np.array(base.outcome["revenues"])
        lift, interval = intervals.ratio(ours - theirs, theirs)
        scale, same = float(theirs.mean()) or math.nan, (ours == theirs).all()
        row: Candidate = {
            "seller": label,
            "gamma": gamma,
            "truthful_revenue": outcome["truthful_revenue"],
            "one_liar_revenue": outcome["one_liar_revenue"],
            "revenue": float(ours.mean()),
            "revenue_range": outcome["revenue_range"],
            "lift": lift,
            "lift_ci": (lift, lift) if same else interval,
            "doubt": 0.0 if cell is base else _lead(cell, base)[1] / scale,
            "sold": outcome["sold"],
            "surplus": outcome["surplus"],
            "settled": cell.results["settled"] and cell.thorough,
            "deviator_gain": last["gain"],
            "deviator_gain_ci": last["gain_ci"],
            "thorough": cell.thorough,
        }
        if floored:
            row["under_floor"] = outcome["under_floor"]
        if point := self.entrants[label].point:
            row["grid"] = point
        return row


def _standing(table: Table, label: str, rows: list[Candidate]) -> str:
    """Its revenue beside the baseline's, at the gamma where it does worst."""
    own = [row for row in rows if row["seller"] == label]
    row = min(own, key=lambda one: one["revenue"] if one["lift"] is None else one["lift"])
    words = f"With every buyer strategic it earns {amount(row['revenue'])} a run"
    if row["lift"] is not None:
        words += (
            f", a lift of {percent(row['lift'])} (95% interval: {span(row['lift_ci'], percent)})"
        )
    words += f", at gamma {row['gamma']:g}{', where it does worst' * (len(own) > 1)}."
    cell = table.cells[label, row["gamma"]]
    if cell.at_worst:
        words += " Play against it did not settle, so that is its worst round after the first."
    elif cell.unequal_seat:
        words += (
            f" It was attacked only from seat 0 and treats seat {cell.unequal_seat} otherwise, so "
            "it may earn less."
        )
    if row["doubt"] and row["lift"] is not None:
        words += (
            " Luck in the buyers' training could move the lift by another "
            f"{100 * row['doubt']:.1f} points."
        )
    return words


def verdict(table: Table, rows: list[Candidate], origin: str) -> list[str]:
    """`origin` says what the baseline is."""
    best, ranking = table.recommended(), table.ranking()
    earned = sorted({amount(row["revenue"]) for row in rows if row["seller"] == table.baseline})
    base = f"The baseline is {table.baseline}, {origin}, which earns {' or '.join(earned)} a run."
    if best == table.baseline:
        lines = [f"Keep {best}: no seller is shown to earn more once the buyers adapt.", base]
        return lines + [
            f"The best other is {one}. {_standing(table, one, rows)}" for one in ranking[:1]
        ]
    lines = [f"Use {best}. {_standing(table, best, rows)}", base]
    if close := [one for one in ranking[1:] if not table.beats(best, one)]:
        lines.append(f"It is not shown to earn more than {' or '.join(close)} at every gamma.")
    return lines
