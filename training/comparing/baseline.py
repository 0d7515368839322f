"""The seller to beat, and the simple sellers that every comparison shows beside it."""

from dataclasses import dataclass

import numpy as np

from corp_env.simulation.market_opening import best_flat_floor
from training.comparing.candidates import CandidateSet, GivenSeller
from training.comparing.findings import BaselineOrigin
from training.comparing.log_support import logged_floor
from training.results.fit import FitSummary


@dataclass(frozen=True)
class Baseline:
    """The seller from which lifts are measured."""

    label: str
    origin: BaselineOrigin
    simple_labels: list[str]
    """Of the sellers that stand for doing nothing: no reserve, the best flat one, the log's own
    rule, and this one."""


def _todays_rule(candidates: CandidateSet, fit: FitSummary) -> tuple[str, BaselineOrigin]:
    """Add the seller under which the log was taken, and return its label and origin."""
    if "floor" not in fit:
        return candidates.add("no-reserve").label, BaselineOrigin.AS_LOGGED
    floor = fit["floor"]
    floors = candidates.market.floors
    if floor["varies"] and floors is not None and floors.ndim:
        # The market's own floors then set every reserve.
        return candidates.add("no-reserve", "logged floors").label, BaselineOrigin.ROW_BY_ROW
    label = candidates.add(f"flat(floor={floor['baseline']!r})").label
    return label, BaselineOrigin.VARYING_FLOORS if floor["varies"] else BaselineOrigin.LOG_FLOOR


def add_baseline(
    candidates: CandidateSet, given: GivenSeller | None, fit: FitSummary | None
) -> Baseline:
    """Add the simple sellers and the baseline to the candidates.

    The baseline is the seller `given`, or else the rule under which the market's log was taken, or
    else the flat reserve that earns most from truthful buyers.
    """
    market = candidates.market
    logged_floors = None if logged_floor(fit) is None else market.floors
    simple_labels = []
    if logged_floors is None:  # else no reserve is the same as the log's own rule
        simple_labels.append(candidates.add("no-reserve").label)
    best_floor = best_flat_floor(market)
    best_flat = f"flat(floor={best_floor!r})"
    if logged_floors is None or best_floor > np.min(logged_floors):
        simple_labels.append(candidates.add(best_flat).label)
    today = _todays_rule(candidates, fit) if fit else None
    if today:
        simple_labels.append(today[0])

    if given is not None:
        label = candidates.add(given).label
        origin = BaselineOrigin.GIVEN
    elif today:
        label, origin = today
    else:
        label = candidates.add(best_flat).label
        origin = BaselineOrigin.BEST_FLAT
    return Baseline(label, origin, list(dict.fromkeys([*simple_labels, label])))
