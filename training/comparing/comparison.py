"""`training.compare`: screen the grids, play the best thoroughly, and recommend a seller."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from corp_env.checks import number
from corp_env.errors import InputError, MarketWarning
from corp_env.files import PathLike
from corp_env.findings import Finding, sentences
from corp_env.market.definition import Market, market_of
from corp_env.market.fitted import fit_of
from corp_env.simulation.market_opening import open_market
from training.auditing.auditor import Plan
from training.comparing.baseline import Baseline, add_baseline
from training.comparing.candidates import CandidateSet
from training.comparing.experiment import lower_floor_experiment
from training.comparing.findings import CellFailed
from training.comparing.folder import comparison_folder
from training.comparing.log_support import floored_log_defaults, logged_floor, obstacle_to_advice
from training.comparing.playing import CandidatePlayer
from training.comparing.rows import candidate_rows, patient_row
from training.comparing.rule import RuleFile, recommended_rule
from training.comparing.scoreboard import Scoreboard
from training.comparing.stages import patient_gamma, play_all
from training.comparing.verdict import caveat_findings, verdict_findings
from training.market_record import describe
from training.pricing.rule_file import RULE_NAME
from training.progress import Progress, silent
from training.report.fit import checked_fit
from training.report.page import Shown
from training.report.saving import save
from training.results.compare import CompareResults
from training.results.fit import FitSummary
from training.storage import new_results, plain
from training.studies.profiles import refuse_rivals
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


def _compared_market(market: Market, gamma: float, fit: FitSummary | None) -> Market:
    """The market with this gamma, and without the keyword `rivals`, since every buyer learns."""
    given = {key: value for key, value in market.keywords.items() if key != "rivals"}
    keywords = floored_log_defaults(fit) | given | {"gamma": gamma}
    if fit:
        keywords["fit"] = fit
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MarketWarning)  # the caveats give them
        return open_market(**keywords)


def _add_sellers(candidates: CandidateSet, sellers: Any) -> None:
    """Add the argument `sellers`: a list or a dict, a single seller, or None for the defaults."""
    if sellers is None:
        candidates.add_defaults()
    elif isinstance(sellers, str) or not isinstance(sellers, Iterable):
        candidates.add_all([sellers])
    else:
        candidates.add_all(sellers)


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
    obstacle: Finding | None,
    rule: RuleFile | None,
    failures: list[CellFailed],
) -> CompareResults:
    """What results.json holds."""
    market = candidates.market
    fit = fit_of(market.keywords)
    rows = candidate_rows(board, log_had_floor=logged_floor(fit) is not None)
    patient = patient_row(board)
    experiment = None if obstacle else lower_floor_experiment(market, board, plan)
    verdict = verdict_findings(
        board,
        rows,
        baseline,
        market,
        obstacle=obstacle,
        patient=patient,
        experiment=experiment,
        steps=plan.steps,
        any_failed=any(failure.gamma in board.gammas for failure in failures),
    )
    if rule and not obstacle:  # else the next step is what the obstacle asks for
        verdict.append(rule.note)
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
        "extrapolated": False,
        "patient": patient,
        "experiment": experiment,
        "rule": RULE_NAME if rule and rule.text else None,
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
            label. By default: corp, scorp, naive, a grid of delayed, the seller of `env`, and on a
            fitted market static.
        baseline: The seller to beat. By default the rule under which the market's log was taken,
            and without a log the best flat reserve.
        gammas: The buyers' possible discounts. By default that of `env`.
        runs: How many runs are reported. As many others are used to choose.
        steps: The bids of a fresh deviator's training.
        seed: Fixes every number.
        out: A folder for the results and the report, from which a later call resumes. On a
            fitted market it also gets the recommended rule, as rule.json.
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
    fit = checked_fit(fit or fit_of(given_market.keywords))
    market = _compared_market(given_market, max(discounts), fit)
    obstacle = obstacle_to_advice(market)

    candidates = CandidateSet(market, len(discounts))
    chosen_baseline = add_baseline(candidates, baseline, fit)
    _add_sellers(candidates, sellers)
    board = Scoreboard(
        candidates.by_label,
        discounts,
        chosen_baseline.label,
        patient_gamma(market, discounts),
        may_advise=obstacle is None,
    )

    with comparison_folder(out, market, fit, overwrite) as folder:
        runner = CellRunner(folder, jobs, scheduler, progress)
        player = CandidatePlayer(market, plan, fit, runner)
        play_all(player, board)
        if player.used_workers:
            for note in sentences(runner.notes()):
                say(note)
        _refuse_if_nothing_to_compare(board, chosen_baseline, player.failures)
        rule = None if out is None else recommended_rule(market, board, chosen_baseline)
        results = _results(
            board, candidates, chosen_baseline, plan, obstacle, rule, player.failures
        )
        if out is not None:
            rule_files = {RULE_NAME: rule.text} if rule and rule.text else {}
            save(folder, results, other_files=rule_files)
    return Comparison(results)
