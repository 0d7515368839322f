"""The table that a comparison stores: one row for each seller and gamma."""

import math

import numpy as np

from corp_env.measuring import intervals
from training.comparing.scoreboard import CellResult, Scoreboard, training_doubt
from training.results.compare import Candidate
from training.storage import plain


def lift_over(cell: CellResult, baseline: CellResult) -> tuple[float, tuple[float, float]]:
    """The extra revenue as a share of the baseline's, and its paired interval."""
    revenues = np.array(cell.outcome["revenues"])
    baseline_revenues = np.array(baseline.outcome["revenues"])
    lift, interval = intervals.ratio(revenues - baseline_revenues, baseline_revenues)
    if np.array_equal(revenues, baseline_revenues):
        return lift, (lift, lift)
    return lift, interval


def _doubt_of_lift(cell: CellResult, baseline: CellResult) -> float:
    """What the luck of training could take off the lift. NaN if the baseline earns nothing."""
    if cell is baseline:
        return 0.0
    baseline_revenue = float(np.mean(baseline.outcome["revenues"]))
    if baseline_revenue == 0:
        return math.nan
    return training_doubt(cell, baseline) / baseline_revenue


def _row(board: Scoreboard, label: str, gamma: float, log_had_floor: bool) -> Candidate:
    cell = board.cells[label, gamma]
    baseline = board.cells[board.baseline, gamma]
    outcome = cell.outcome
    last_round = cell.results["rounds"][-1]
    lift, lift_interval = lift_over(cell, baseline)
    row: Candidate = {
        "seller": label,
        "gamma": gamma,
        "truthful_revenue": outcome["truthful_revenue"],
        "one_liar_revenue": outcome["one_liar_revenue"],
        "revenue": float(np.mean(outcome["revenues"])),
        "revenue_range": outcome["revenue_range"],
        "lift": lift,
        "lift_ci": lift_interval,
        "doubt": _doubt_of_lift(cell, baseline),
        "sold": outcome["sold"],
        "surplus": outcome["surplus"],
        "settled": cell.results["settled"] and cell.thorough,
        "deviator_gain": last_round["gain"],
        "deviator_gain_ci": last_round["gain_ci"],
        "thorough": cell.thorough,
    }
    if log_had_floor:
        row["under_floor"] = outcome["under_floor"]
    grid_point = board.candidates[label].grid_point
    if grid_point is not None:
        row["grid"] = grid_point
    return row


def candidate_rows(board: Scoreboard, log_had_floor: bool) -> list[Candidate]:
    """A row for each finished cell, in the order of the candidates, and in JSON's own types."""
    rows = []
    for label in board.candidates:
        for gamma in board.gammas:
            if (label, gamma) in board.cells:
                rows.append(_row(board, label, gamma, log_had_floor))
    return plain(rows)
