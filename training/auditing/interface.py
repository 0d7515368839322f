"""`training.audit`: the audit as a function."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from corp_env.errors import InputError
from corp_env.files import PathLike
from corp_env.market.bidder import Bidder
from corp_env.market.definition import Market, market_of
from corp_env.market.fitted import fit_of
from corp_env.measuring.bidder_trial import check_bidders
from corp_env.measuring.wrappers import apply_env_wrappers
from corp_env.simulation.bidder_loading import load_bidder
from training.auditing import auditor
from training.auditing.settings import check_size_and_forecast_time, vet_market
from training.learning.recipes import DEFAULT
from training.progress import Progress, silent
from training.report.fit import checked_fit
from training.report.page import Shown
from training.report.saving import claimed_folder, save
from training.results.audit import AuditResults
from training.results.fit import FitSummary

_PLAYS_OF_EACH_RUN = 16
"""Roughly how often an audit plays each run, over all bidders and counting their tuning. It serves
only to forecast the time."""


class Audit(Shown[AuditResults]):
    """An audit's results, with the keys of results.json. A notebook shows it as the report."""


def _named_bidders(bidders: object) -> Mapping[str, object]:
    """The argument `bidders`, which is refused unless it is empty or maps names to bidders."""
    if not bidders:
        return {}
    if not isinstance(bidders, Mapping) or not all(isinstance(name, str) for name in bidders):
        raise InputError('bidders must give each one a name, as in bidders={"mine": model}.')
    return bidders


def _load_bidders(
    bidders: Mapping[str, Any], env: object, market: Market, wrappers: bool
) -> dict[str, Bidder]:
    """Turn a user's names, files, models and functions into bidders, and try each one out."""
    loaded = {}
    for name, given in bidders.items():
        if isinstance(given, str | Path):
            loaded[name] = load_bidder(given, market)
        else:
            loaded[name] = apply_env_wrappers(given, env, wrappers)
    for bidder in loaded.values():
        check_bidders(bidder, market)
    return loaded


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
            if `out` holds results and `overwrite` is false, or if another command is writing there.

    Effort:
        Training, validation, tuning and reporting use separate random streams of `seed`. An
        analytic bidder is tuned on at most 1,024 runs: fewer in a large market, and a sixteenth
        against an `OnlineSeller`. Where "cma" joins in, it gets as large a share of its usual steps
        as `steps` is of the first algorithm's. The bounds are checked on at most 500 runs. A second
        process tunes, searches and computes the ceiling while the first trains.
    """
    bidders = _named_bidders(bidders)
    algorithms = (algorithms,) if isinstance(algorithms, str) else tuple(algorithms)
    market = vet_market(market_of(env))
    plan = auditor.Plan(algorithms, steps, training_seeds, runs, seed)
    own = _load_bidders(bidders, env, market, wrappers)
    with claimed_folder(out, overwrite):
        fit = checked_fit(fit or fit_of(market.keywords))
        check_size_and_forecast_time(market, _PLAYS_OF_EACH_RUN * plan.runs, plan.bids(market))
        log_folder = None if tensorboard is None else str(tensorboard)
        results, policies = auditor.audit(
            market, plan, fit, log_folder, progress, own=own, parallel=True
        )
        if out is not None:
            save(Path(out), results, policies)
    return Audit(results)
