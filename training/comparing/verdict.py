"""Which findings make up a comparison's verdict and its caveats, and in what order."""

from corp_env.findings import Finding
from corp_env.market import caveats
from corp_env.market.definition import Market
from corp_env.market.fitted import fit_of
from corp_env.market.log_parts import log_parts
from corp_env.sellers.catalogue import make_seller
from corp_env.sellers.static import Static
from training.auditing.findings import UnlikeItsLog
from training.comparing import findings
from training.comparing.baseline import Baseline
from training.comparing.candidates import market_with
from training.comparing.scoreboard import Effort, Scoreboard
from training.results.compare import Candidate, Experiment, Patient
from training.results.fit import FitSummary
from training.studies.equilibrium_verdict import left_truthful_finding, opening_finding
from training.studies.responses import STEPS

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
        learns=board.candidates[label].learns,
    )


def _is_static(board: Scoreboard, label: str) -> bool:
    candidate = board.candidates[label]
    return candidate.built_in and isinstance(make_seller(candidate.seller), Static)


def _baseline_revenue(rows: list[Candidate], baseline: Baseline) -> Finding:
    revenues = tuple(row["revenue"] for row in _rows_of(baseline.label, rows))
    return findings.BaselineRevenue(baseline.label, baseline.origin, revenues)


def _patient_warning(board: Scoreboard, patient: Patient | None) -> list[Finding]:
    """The warning that the best seller that learns loses to patient buyers, or met none."""
    if patient is None:
        untested = board.best_learner()
        return [] if untested is None else [findings.PatientBuyersUntested(untested)]
    if patient["lift"] is None or patient["lift"] >= 0:
        return []
    if patient["gamma"] in board.gammas:  # the table then has it, and the ranking has used it
        return []
    warning = findings.LosesToPatientBuyers(
        seller=patient["seller"],
        assumed_gamma=max(board.gammas),
        patient_gamma=patient["gamma"],
        lift=patient["lift"],
        lift_ci=tuple(patient["lift_ci"]),
    )
    return [warning]


def _recommendation(
    board: Scoreboard, rows: list[Candidate], baseline: Baseline, patient: Patient | None
) -> list[Finding]:
    """Which seller to use, what the baseline earns, and which sellers came close."""
    recommended = board.recommended()
    ranking = board.ranking()
    found: list[Finding]
    if recommended == baseline.label:
        found = [findings.KeepBaseline(baseline.label), _baseline_revenue(rows, baseline)]
        if ranking:
            found.append(findings.BestAlternative(ranking[0], _earnings(board, ranking[0], rows)))
        return found + _patient_warning(board, patient)
    found = [findings.UseSeller(recommended, _earnings(board, recommended, rows))]
    found += _patient_warning(board, patient)
    found.append(_baseline_revenue(rows, baseline))
    close = tuple(label for label in ranking[1:] if not board.beats(recommended, label))
    if close:
        found.append(findings.CloseRunnersUp(close))
    return found


def _evidence(market: Market, fit: FitSummary | None) -> list[Finding]:
    """What the figures of a fitted market rest on."""
    if fit is None:
        return []
    parts = log_parts(market)
    if parts is None:
        return [findings.RestsOnAModel(market.known.clearing)]
    on_the_log = findings.RestsOnTheLog(
        reported=parts.reported.stop - parts.reported.start,
        auctions=parts.reported.stop,
        clearing=market.known.clearing,
        floored="floor" in fit,
    )
    return [on_the_log]


def _limits_of_the_recommended(
    board: Scoreboard, market: Market, steps: int | None
) -> list[Finding]:
    """What could make the recommended seller do worse than it did here."""
    recommended = board.recommended()
    if _is_static(board, recommended):
        return [findings.RefittingMakesALearner()]
    if not board.candidates[recommended].learns:
        return []
    found: list[Finding] = []
    if not market.drift:
        found.append(findings.AssumesFixedPreferences())
    if steps is not None and steps < _FEWEST_TRUSTED_STEPS:
        found.append(findings.ShortTraining(steps))
    return found


def verdict_findings(
    board: Scoreboard,
    rows: list[Candidate],
    baseline: Baseline,
    market: Market,
    *,
    obstacle: Finding | None,
    patient: Patient | None,
    experiment: Experiment | None,
    steps: int | None,
    any_failed: bool,
) -> list[Finding]:
    """The verdict: any doubt about the market, the recommendation, and what that rests on.

    `obstacle` is why no seller can be recommended. `steps` is the deviators' training, if the user
    set it.
    """
    fit: FitSummary | None = fit_of(market.keywords)
    found: list[Finding] = []
    if fit and "mismatch" in fit:
        found.append(UnlikeItsLog(fit["mismatch"]))
    if obstacle:
        found.append(findings.KeepForLackOfEvidence(baseline.label, obstacle))
        found.append(_baseline_revenue(rows, baseline))
        found += _patient_warning(board, patient)
    else:
        found += _recommendation(board, rows, baseline, patient)
        found += _evidence(market, fit)
        found += _limits_of_the_recommended(board, market, steps)
    if fit and baseline.origin is findings.BaselineOrigin.VARYING_FLOORS:
        found.append(findings.OneFloorForMany(fit["floor"]["baseline_note"]))
    if experiment:
        found.append(findings.LowerFloorIsWorthTrying(experiment["seller"], experiment["lift"]))
    if any_failed:
        found.append(findings.SomeSellerFailed())
    return found


def _contenders(board: Scoreboard) -> list[str]:
    """The sellers whose results bear on the verdict: all but those that were set aside at once."""
    return [
        label
        for label in board.candidates
        if board.is_complete(label)
        and board.cells[label, board.gammas[0]].effort is not Effort.NOT_ATTACKED
    ]


def _full_names(board: Scoreboard) -> list[Finding]:
    """The parameters of each built-in contender whose label does not show them."""
    found: list[Finding] = []
    for label in _contenders(board):
        candidate = board.candidates[label]
        if not candidate.built_in or not isinstance(candidate.seller, str):
            continue
        has_parameters = "(" in candidate.seller
        if has_parameters and candidate.seller != label and not _is_static(board, label):
            found.append(findings.LabelStandsFor(label, candidate.seller))
    return found


def _caveats_of(board: Scoreboard, market: Market, label: str, gamma: float) -> list[Finding]:
    """The caveats of one cell, less those that the verdict on a log makes needless."""
    candidate = board.candidates[label]
    cell = board.cells[label, gamma]
    found = caveats.market_caveats(market_with(market, seller=candidate.seller, gamma=gamma))
    if fit_of(market.keywords):
        needless = caveats.NoiseIsOnlyABelief | caveats.ReservesStayAboveFloors
        found = [caveat for caveat in found if not isinstance(caveat, needless)]
    if candidate.objection and label != board.baseline:
        found.append(candidate.objection)
    if cell.search and cell.unequal_seat:
        found.append(opening_finding(cell.search))
    left_truthful = left_truthful_finding(cell.search) if cell.search else None
    if left_truthful:
        found.append(left_truthful)
    return found


def _sellers_by_caveat(board: Scoreboard, market: Market) -> dict[Finding, list[str]]:
    """Each caveat of any contender, with the labels of the sellers that it concerns."""
    sellers: dict[Finding, list[str]] = {}
    for label in _contenders(board):
        for gamma in board.gammas:
            for caveat in _caveats_of(board, market, label, gamma):
                sellers.setdefault(caveat, []).append(label)
    return {caveat: list(dict.fromkeys(labels)) for caveat, labels in sellers.items()}


def caveat_findings(board: Scoreboard, market: Market) -> list[Finding]:
    """Each of the cells' caveats once, with the sellers that it concerns unless that is all."""
    found = _full_names(board)
    n_sellers = len(_contenders(board))
    for caveat, labels in _sellers_by_caveat(board, market).items():
        if len(labels) == n_sellers:
            found.append(caveat)
        else:
            found.append(findings.CaveatForSome(tuple(labels), caveat))
    return found
