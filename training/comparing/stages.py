"""The order in which a comparison plays its sellers, so that its time goes where it decides."""

from corp_env.market.definition import Market
from training.comparing.candidates import CandidateSeller
from training.comparing.playing import CandidatePlayer
from training.comparing.scoreboard import CellResult, Effort, Scoreboard

_PATIENT_GAMMA = 0.999


def patient_gamma(market: Market, gammas: list[float]) -> float:
    """The discount of buyers who hardly discount: they look at least twice the run ahead."""
    return max(_PATIENT_GAMMA, 1 - 1 / (2 * market.horizon), *gammas)


def _play_fixed_sellers(player: CandidatePlayer, board: Scoreboard) -> None:
    """Play the built-in sellers that no bid can move. Truthful bids are then best, at any gamma."""
    for candidate in board.candidates.values():
        if candidate.built_in and not candidate.learns:
            result = CellResult(player.truthful_outcome(candidate), Effort.NONE_NEEDED)
            for gamma in (*board.gammas, board.patient_gamma):
                board.cells[candidate.label, gamma] = result


def _set_aside_hopeless_sellers(player: CandidatePlayer, board: Scoreboard) -> None:
    """Enter, without an attack, the default sellers that trail even when no buyer lies."""
    to_beat = board.best_fixed_revenue()
    for candidate in board.candidates.values():
        if candidate.by_default and candidate.learns:
            outcome = player.truthful_outcome(candidate)
            if outcome["choosing_revenue"] <= to_beat:
                for gamma in board.gammas:
                    board.cells[candidate.label, gamma] = CellResult(outcome, Effort.NOT_ATTACKED)


def _at_each_gamma(
    candidates: list[CandidateSeller], gammas: list[float]
) -> list[tuple[CandidateSeller, float]]:
    return [(candidate, gamma) for candidate in candidates for gamma in gammas]


def _play_patient_buyers(player: CandidatePlayer, board: Scoreboard) -> None:
    """Play the best seller that learns, and the baseline, against buyers who hardly discount."""
    best = board.best_learner()
    if best is None:
        return
    wanted = [(best, board.patient_gamma), (board.baseline, board.patient_gamma)]
    tried = {*board.cells, *((failure.seller, failure.gamma) for failure in player.failures)}
    missing = [
        (board.candidates[label], gamma) for label, gamma in wanted if (label, gamma) not in tried
    ]
    board.cells |= player.play(missing, Effort.THOROUGH, "Patient buyers")


def play_all(player: CandidatePlayer, board: Scoreboard) -> None:
    """Fill the scoreboard's cells, the cheapest first, so that each stage narrows the next.

    The fixed sellers come first. Default sellers that trail them are set aside, grids are screened,
    and the rest are attacked thoroughly. The best of those also meets patient buyers.
    """
    _play_fixed_sellers(player, board)
    _set_aside_hopeless_sellers(player, board)
    to_attack = [one for one in board.candidates.values() if not board.is_complete(one.label)]

    in_grids = [candidate for candidate in to_attack if candidate.grid is not None]
    screening = _at_each_gamma(in_grids, board.gammas)
    board.cells |= player.play(screening, Effort.SCREENED, "Screening the grids")

    advancing = board.best_of_each_grid()
    listed_alone = [candidate for candidate in to_attack if candidate.grid is None]
    finals = _at_each_gamma([*advancing, *listed_alone], board.gammas)
    # The likely leader meets patient buyers now, so that no core waits for that cell at the end.
    likely_leaders = [candidate for candidate in advancing if candidate.learns][:1]
    if board.patient_gamma not in board.gammas:
        finals = _at_each_gamma(likely_leaders, [board.patient_gamma]) + finals
    board.cells |= player.play(finals, Effort.THOROUGH, "Sellers")
    _play_patient_buyers(player, board)
