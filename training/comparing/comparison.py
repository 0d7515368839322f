"""`training.compare`: screen the grids, play the best thoroughly, and recommend a seller."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from corp_env.checks import number
from corp_env.errors import InputError, MarketWarning
from corp_env.files import PathLike
from corp_env.findings import sentences
from corp_env.market.definition import Market, market_of
from corp_env.market.fitted import fit_of
from corp_env.simulation.bidder_loading import open_market
from training.auditing.auditor import Plan
from training.comparing.baseline import Baseline, add_baseline, logged_floor
from training.comparing.candidates import CandidateSet, default_sellers
from training.comparing.findings import CellFailed, Extrapolated
from training.comparing.folder import comparison_folder
from training.comparing.playing import CandidatePlayer
from training.comparing.revenue_study import RevenueStudy
from training.comparing.rows import candidate_rows
from training.comparing.scoreboard import Scoreboard
from training.comparing.verdict import caveat_findings, verdict_findings
from training.market_record import describe
from training.progress import Progress, silent
from training.report.fit import checked_fit
from training.report.page import Shown
from training.report.saving import save
from training.results.compare import CompareResults
from training.results.fit import FitSummary
from training.storage import new_results, plain
from training.studies.responses import refuse_rivals
from training.sweeping.runner import CellRunner


class Comparison(Shown[CompareResults]):
    """A comparison's results, with the keys of results.json. A notebook shows it as the report."""


def _checked_gammas(gammas: float | Sequence[float]) -> list[float]:
    """One discount or several, as a list without repeats."""
    listed = np.ravel(np.array(gammas, dtype=object))
    checked = [number("gamma", gamma, 0, 1) for gamma in listed]
    if not checked:
        raise InputError("gammas must list at least one discount.")
    return list(dict.fromkeys(checked))


def _market_at_gamma(market: Market, gamma: float) -> Market:
    """The market with this gamma, and without the keyword `rivals`, since every buyer learns."""
    keywords = {key: value for key, value in market.keywords.items() if key != "rivals"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MarketWarning)  # the caveats give them
        return open_market(**keywords | {"gamma": gamma})


def _listed_sellers(sellers: Any, market: Market) -> Iterable[Any] | Mapping[str, Any]:
    """The argument `sellers` as a list or a dict, where it may also be None or a single seller."""
    if sellers is None:
        return default_sellers(market)
    if isinstance(sellers, str) or not isinstance(sellers, Iterable):
        return [sellers]
    return sellers


def _play_all(player: CandidatePlayer, board: Scoreboard, floor: float) -> None:
    """Fill the scoreboard: screen the grids, and play their best and all the others thoroughly."""
    candidates = board.candidates.values()
    in_grids = [candidate for candidate in candidates if candidate.grid is not None]
    listed_alone = [candidate for candidate in candidates if candidate.grid is None]

    screening = RevenueStudy(thorough=False, floor=floor)
    board.cells |= player.play(in_grids, board.gammas, screening, "Screening the grids")

    # The simple sellers were added first. They take seconds, so they go last and fill idle cores.
    finalists = [*board.best_of_each_grid(), *reversed(listed_alone)]
    thorough = RevenueStudy(thorough=True, floor=floor)
    board.cells |= player.play(finalists, board.gammas, thorough, "Sellers")


def _refuse_if_nothing_to_compare(
    board: Scoreboard, baseline: Baseline, failures: list[CellFailed]
) -> None:
    """Raise if the baseline failed, or if every seller failed that is not a simple one."""
    challengers = [label for label in board.candidates if label not in baseline.simple_labels]
    if not board.is_complete(baseline.label):
        cause = next(failure for failure in failures if failure.seller == baseline.label)
    elif challengers and not any(board.is_complete(label) for label in challengers):
        cause = failures[0]
    else:
        return
    raise InputError(f"Nothing can be compared. {cause.sentence()}")


def _results(
    board: Scoreboard,
    candidates: CandidateSet,
    baseline: Baseline,
    plan: Plan,
    fit: FitSummary | None,
    failures: list[CellFailed],
) -> CompareResults:
    """What results.json holds."""
    market = candidates.market
    rows = candidate_rows(board, log_had_floor=logged_floor(fit) is not None)
    verdict = verdict_findings(
        board, rows, baseline, market, fit=fit, steps=plan.steps, any_failed=bool(failures)
    )
    config = describe(
        market,
        seller=list(board.candidates),
        gamma=board.gammas,
        runs=plan.runs,
        steps=plan.steps,
        seed=plan.seed,
    )
    results: CompareResults = {
        **new_results("compare"),
        "config": config,
        "baseline": baseline.label,
        "simple": baseline.simple_labels,
        "candidates": rows,
        "recommended": board.recommended(),
        "extrapolated": any(isinstance(finding, Extrapolated) for finding in verdict),
        "skipped": sentences(candidates.left_out),
        "failures": sentences(failures),
        "caveats": sentences(caveat_findings(board, market)),
        "fit": fit,
        "verdict": sentences(verdict),
    }
    return plain(results)


def compare(
    env: Any,
    sellers: Iterable[Any] | Mapping[str, Any] | None = None,
    baseline: Any = None,
    gammas: float | Sequence[float] | None = None,
    runs: int = 2000,
    steps: int | None = None,
    seed: int = 0,
    out: PathLike | None = None,
    *,
    fit: FitSummary | None = None,
    overwrite: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
    say: Callable[[str], None] = lambda _: None,
) -> Comparison:
    """Find what each seller earns in the market of `env` once all buyers adapt, and recommend one.

    Args:
        env: Gives the market. It may have no rivals, since every buyer learns.
        sellers: Names, in which a list is a grid, or classes or objects, or a dict of them by
            label. By default: corp, scorp, naive, a grid of delayed, and the seller of `env`.
        baseline: The seller to beat. By default the floor of the market's log, if it had one, and
            else the best flat reserve.
        gammas: The buyers' possible discounts. By default that of `env`.
        runs: How many runs are reported. As many others are used to choose.
        steps: The bids of a fresh deviator's training.
        seed: Fixes every number.
        out: A folder for the results and the report, from which a later call resumes.
        fit: The summary of a fitted market. That of one from `read_config` is found without it.
        overwrite: Whether to replace the results of another command or market in `out`.
        jobs: Local processes, by default one for each core.
        scheduler: The address of a Dask cluster to run on instead.
        progress: Is told each stage's name and the share of it that is done.
        say: Is told how many stored cells were reused.

    Returns:
        The results, with the keys of `CompareResults`. A seller that fails is among `failures`.

    Raises:
        InputError: For a bad argument, if `out` is in use or holds other results, if the baseline
            fails, or if every listed seller fails or is not defined for the market.
    """
    given_market = market_of(env)
    plan = Plan(steps=steps, runs=runs, seed=seed)
    refuse_rivals(given_market)
    discounts = _checked_gammas(given_market.gamma if gammas is None else gammas)
    market = _market_at_gamma(given_market, max(discounts))
    fit = checked_fit(fit or fit_of(market.keywords))

    candidates = CandidateSet(market, len(discounts))
    chosen_baseline = add_baseline(candidates, baseline, fit)
    candidates.add_all(_listed_sellers(sellers, market))
    board = Scoreboard(candidates.by_label, discounts, chosen_baseline.label)

    with comparison_folder(out, market, fit, overwrite) as folder:
        runner = CellRunner(folder, jobs, scheduler, progress)
        player = CandidatePlayer(market, plan, fit, runner)
        _play_all(player, board, logged_floor(fit) or 0.0)
        for note in sentences(runner.notes()):
            say(note)
        _refuse_if_nothing_to_compare(board, chosen_baseline, player.failures)
        results = _results(board, candidates, chosen_baseline, plan, fit, player.failures)
        if out is not None:
            save(folder, results)
    return Comparison(results)
