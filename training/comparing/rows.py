"""The table that a comparison stores: one row for each seller and gamma."""

import math

import numpy as np

from training.comparing.lift import lift_over
from training.comparing.scoreboard import CellResult, Effort, Scoreboard, training_doubt
from training.results.bidders import Gain
from training.results.compare import Candidate, Patient
from training.storage import plain


def _doubt_of_lift(cell: CellResult, baseline: CellResult) -> float:
    """What the luck of training could take off the lift. NaN if the baseline earns nothing."""
    if cell is baseline:
        return 0.0
    baseline_revenue = float(np.mean(baseline.outcome["revenues"]))
    if baseline_revenue == 0:
        return math.nan
    return training_doubt(cell, baseline) / baseline_revenue


def _last_deviation(cell: CellResult) -> Gain:
    """What a buyer gains by deviating where play ended. It is unknown if nobody tried."""
    if cell.search is not None:
        return cell.search["rounds"][-1]
    if cell.effort is Effort.NONE_NEEDED:
        return {"gain": 0.0, "gain_ci": (0.0, 0.0)}
    return {"gain": None, "gain_ci": (None, None)}


def _row(board: Scoreboard, label: str, gamma: float, log_had_floor: bool) -> Candidate:
    cell = board.cells[label, gamma]
    baseline = board.cells[board.baseline, gamma]
    outcome = cell.outcome
    deviation = _last_deviation(cell)
    lift, lift_interval = lift_over(outcome, baseline.outcome)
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
        "settled": cell.settled,
        "deviator_gain": deviation["gain"],
        "deviator_gain_ci": deviation["gain_ci"],
        "thorough": cell.thorough,
        "learns": board.candidates[label].learns,
        "attacked": cell.search is not None,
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


def patient_row(board: Scoreboard) -> Patient | None:
    """How the best seller that learns fares against buyers who hardly discount, if it met them."""
    label = board.best_learner()
    gamma = board.patient_gamma
    if label is None or not {(label, gamma), (board.baseline, gamma)} <= board.cells.keys():
        return None
    baseline = board.cells[board.baseline, gamma]
    lift, interval = lift_over(board.cells[label, gamma].outcome, baseline.outcome)
    row: Patient = {"seller": label, "gamma": gamma, "lift": lift, "lift_ci": interval}
    return plain(row)
