"""`training.audit`: the audit as a function."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from corp_env.errors import InputError
from corp_env.files import PathLike
from corp_env.market.definition import market_of
from corp_env.market.fitted import fit_of
from corp_env.measuring.bidder_trial import check_bidders
from corp_env.measuring.wrappers import apply_env_wrappers
from corp_env.simulation.bidder_loading import load_bidder
from training.auditing import auditor
from training.auditing.settings import forecast, probed
from training.learning.recipes import DEFAULT
from training.progress import Progress, silent
from training.report.fit import checked_fit
from training.report.page import Shown
from training.report.saving import claim_folder, save
from training.results.audit import AuditResults
from training.results.fit import FitSummary

_PLAYS = 16  # of each run, counting the tuning


class Audit(Shown[AuditResults]):
    """An audit's results, with the keys of results.json. A notebook shows it as the report."""


def audit(
    env: Any,
    bidders: Mapping[str, Any] | None = None,
    out: PathLike | None = None,
    steps: int | None = None,
    runs: int = 2000,
    seed: int = 0,
    *,
    algorithms: str | Sequence[str] = (DEFAULT,),
    training_seeds: int = 1,
    wrappers: bool = False,
    fit: FitSummary | None = None,
    overwrite: bool = False,
    tensorboard: PathLike | None = None,
    progress: Progress = silent,
) -> Audit:
    """Attack the seller of `env` with learned and analytic bidders, and bound their gain.

    Args:
        env: Gives the market, and is left as it is.
        bidders: Your own, by name: anything that `corp_env.evaluate` takes, or a baseline's name, a
            policy file, "module:Name" or "file.py:Name".
        out: A folder for the results, the report and the policies. Without it nothing is written.
        steps: The bids made in each training, by default as the algorithm's recipe says.
        runs: How many runs are reported.
        seed: Fixes every number.
        algorithms: Those to train, as in `train`.
        training_seeds: The trainings of each algorithm.
        wrappers: As in `corp_env.evaluate`.
        fit: The summary of a fitted market. That of one from `read_config` or `fit_market` is found
            without it.
        overwrite: Whether to replace earlier results in `out`.
        tensorboard: A folder for training logs. It needs the extra `tensorboard`.
        progress: Is told each stage's name and the share of it that is done.

    Returns:
        The results, with the keys of `AuditResults`. A notebook shows them as the report.

    Raises:
        InputError: For a bad argument, for a seller or a bidder of yours that breaks its interface,
            or if `out` holds results and `overwrite` is false.

    Effort:
        Training, validation, tuning and reporting use separate random streams of `seed`. An
        analytic bidder is tuned on at most 1,024 runs: fewer in a large market, and a sixteenth
        against an `OnlineSeller`. Where "cma" joins in, it gets as large a share of its usual steps
        as `steps` is of the first algorithm's. The bounds are checked on at most 500 runs. A second
        process tunes, searches and computes the ceiling while the first trains.
    """
    if not isinstance(bidders or {}, Mapping) or not all(isinstance(n, str) for n in bidders or ()):
        raise InputError('bidders must give each one a name, as in bidders={"mine": model}.')
    listed = (algorithms,) if isinstance(algorithms, str) else tuple(algorithms)
    market, plan = probed(market_of(env)), auditor.Plan(listed, steps, training_seeds, runs, seed)
    own = {
        name: load_bidder(one, market)
        if isinstance(one, str | Path)
        else apply_env_wrappers(one, env, wrappers)
        for name, one in (bidders or {}).items()
    }
    for bidder in own.values():
        check_bidders(bidder, market)
    if out is not None:
        claim_folder(Path(out), overwrite)
    fit = checked_fit(fit or fit_of(market.keywords))
    forecast(market, _PLAYS * plan.runs, plan.bids(market))
    logs = None if tensorboard is None else str(tensorboard)
    results, policies = auditor.audit(market, plan, fit, logs, progress, own=own, parallel=True)
    if out is not None:
        save(Path(out), results, policies)
    return Audit(results)
