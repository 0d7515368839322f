"""Which findings make up a comparison's verdict and its caveats, and in what order."""

from corp_env.findings import Finding
from corp_env.market.caveats import market_caveats
from corp_env.market.definition import Market
from corp_env.plugins import is_reference
from training.auditing.findings import UnlikeItsLog
from training.comparing import findings
from training.comparing.baseline import Baseline
from training.comparing.candidates import market_with
from training.comparing.scoreboard import Scoreboard
from training.results.compare import Candidate
from training.results.fit import FitSummary
from training.studies.responses import STEPS

_TOLERATED_SHARE_UNDER_FLOOR = 0.01  # of a seller's reserves; with more it relies on a guess
_FEWEST_TRUSTED_STEPS = STEPS // 2  # the default against a slow seller


def _rows_of(label: str, rows: list[Candidate]) -> list[Candidate]:
    return [row for row in rows if row["seller"] == label]


def _lift_or_revenue(row: Candidate) -> float:
    return row["revenue"] if row["lift"] is None else row["lift"]


def _earnings(board: Scoreboard, label: str, rows: list[Candidate]) -> findings.StrategicRevenue:
    """What a seller earns at the gamma where it does worst."""
    own_rows = _rows_of(label, rows)
    worst = min(own_rows, key=_lift_or_revenue)
    cell = board.cells[label, worst["gamma"]]
    return findings.StrategicRevenue(
        revenue=worst["revenue"],
        gamma=worst["gamma"],
        lift=worst["lift"],
        lift_ci=tuple(worst["lift_ci"]),
        doubt=worst["doubt"],
        among_several_gammas=len(own_rows) > 1,
        is_worst_round=cell.is_worst_round,
        unequal_seat=cell.unequal_seat,
    )


def _recommendation(board: Scoreboard, rows: list[Candidate], baseline: Baseline) -> list[Finding]:
    """Which seller to use, what the baseline earns, and which sellers came close."""
    recommended = board.recommended()
    ranking = board.ranking()
    revenues = tuple(row["revenue"] for row in _rows_of(baseline.label, rows))
    baseline_revenue = findings.BaselineRevenue(baseline.label, baseline.origin, revenues)
    found: list[Finding]
    if recommended == baseline.label:
        found = [findings.KeepBaseline(baseline.label), baseline_revenue]
        if ranking:
            found.append(findings.BestAlternative(ranking[0], _earnings(board, ranking[0], rows)))
        return found
    found = [findings.UseSeller(recommended, _earnings(board, recommended, rows)), baseline_revenue]
    close = tuple(label for label in ranking[1:] if not board.beats(recommended, label))
    if close:
        found.append(findings.CloseRunnersUp(close))
    return found


def _floor_notes(fit: FitSummary | None, recommended_rows: list[Candidate]) -> list[Finding]:
    """What the recommendation assumes about the bids that the log's floor hid."""
    if not fit or "floor" not in fit:
        return []
    floor = fit["floor"]
    notes: list[Finding] = []
    share = max(row["under_floor"] for row in recommended_rows)
    if share > _TOLERATED_SHARE_UNDER_FLOOR:
        notes.append(findings.Extrapolated(share, floor["lowest"], "unseen" in floor))
    if floor["varies"]:
        notes.append(findings.OneFloorForMany(floor["baseline_note"]))
    return notes


def verdict_findings(
    board: Scoreboard,
    rows: list[Candidate],
    baseline: Baseline,
    market: Market,
    *,
    fit: FitSummary | None = None,
    steps: int | None = None,
    any_failed: bool = False,
) -> list[Finding]:
    """The verdict: any doubt about the market, the recommendation, and what that rests on.

    `steps` is the deviators' training, if the user set it.
    """
    found: list[Finding] = []
    if fit and "mismatch" in fit:
        found.append(UnlikeItsLog(fit["mismatch"]))
    found += _recommendation(board, rows, baseline)
    found += _floor_notes(fit, _rows_of(board.recommended(), rows))
    if not market.drift:
        found.append(findings.AssumesFixedPreferences())
    if steps is not None and steps < _FEWEST_TRUSTED_STEPS:
        found.append(findings.ShortTraining(steps))
    if any_failed:
        found.append(findings.SomeSellerFailed())
    return found


def _full_names(board: Scoreboard) -> list[Finding]:
    """The parameters of each built-in seller whose label does not show them."""
    found: list[Finding] = []
    for label, candidate in board.candidates.items():
        seller = candidate.seller
        if isinstance(seller, str) and not is_reference(seller) and seller != label:
            found.append(findings.LabelStandsFor(label, seller))
    return found


def _sellers_by_caveat(board: Scoreboard, market: Market) -> dict[Finding, list[str]]:
    """Each caveat of any finished cell, with the labels of the sellers that it concerns."""
    sellers: dict[Finding, list[str]] = {}
    for (label, gamma), cell in board.cells.items():
        cell_market = market_with(market, seller=board.candidates[label].seller, gamma=gamma)
        caveats = list(market_caveats(cell_market))
        if cell.unequal_seat:
            last_round = cell.results["rounds"][-1]
            gain_ci = tuple(last_round["gain_ci"])
            caveats.append(findings.UnequalSeats(cell.unequal_seat, last_round["gain"], gain_ci))
        for caveat in caveats:
            sellers.setdefault(caveat, []).append(label)
    return {caveat: list(dict.fromkeys(labels)) for caveat, labels in sellers.items()}


def caveat_findings(board: Scoreboard, market: Market) -> list[Finding]:
    """Each of the cells' caveats once, with the sellers that it concerns unless that is all."""
    found = _full_names(board)
    n_sellers = len({label for label, _ in board.cells})
    for caveat, labels in _sellers_by_caveat(board, market).items():
        if len(labels) == n_sellers:
            found.append(caveat)
        else:
            found.append(findings.CaveatForSome(tuple(labels), caveat))
    return found
