"""The seller to beat, and the simple sellers that every comparison shows beside it."""

from dataclasses import dataclass

from corp_env.simulation.bidder_loading import best_flat_floor
from training.comparing.candidates import CandidateSet, GivenSeller
from training.comparing.findings import BaselineOrigin
from training.results.fit import FitSummary


@dataclass(frozen=True)
class Baseline:
    """The seller from which lifts are measured."""

    label: str
    origin: BaselineOrigin
    simple_labels: list[str]
    """Of the sellers that stand for doing nothing: no reserve, the best flat one, and this one."""


def logged_floor(fit: FitSummary | None) -> float | None:
    """The lowest floor of the log that the market was fitted to, or None if it had none."""
    if fit and "floor" in fit:
        return fit["floor"]["lowest"]
    return None


def add_baseline(
    candidates: CandidateSet, given: GivenSeller | None, fit: FitSummary | None
) -> Baseline:
    """Add the simple sellers and the baseline to the candidates.

    The baseline is the seller `given`, or else the floor of the market's log, or else the flat
    reserve that earns most from truthful buyers.
    """
    best_flat = f"flat(floor={best_flat_floor(candidates.market)!r})"
    if given is not None:
        seller = given
        origin = BaselineOrigin.GIVEN
    elif fit and "floor" in fit:
        floor = fit["floor"]
        seller = f"flat(floor={floor['baseline']!r})"
        origin = BaselineOrigin.VARYING_FLOORS if floor["varies"] else BaselineOrigin.LOG_FLOOR
    else:
        seller = best_flat
        origin = BaselineOrigin.BEST_FLAT
    labels = [candidates.add(simple).label for simple in ("no-reserve", best_flat, seller)]
    return Baseline(labels[-1], origin, list(dict.fromkeys(labels)))
