"""`training.audit`: the audit as a function."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from corp_env.errors import InputError
from corp_env.files import PathLike
from corp_env.market.config import fit_of
from corp_env.market.definition import market_of
from corp_env.measuring.trial import tried
from corp_env.measuring.wrappers import as_played
from corp_env.simulation.seating import named_bidder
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

    `bidders` adds your own by name: anything that `corp_env.evaluate` takes, with `wrappers` as
    there, or a policy file, or `module:Name`. With `out`, the results, report and policies are
    written to that folder. `fit` is the summary of a fitted market; that of one from
    `read_config` or `fit_market` is found without it.
    """
    if not isinstance(bidders or {}, Mapping) or not all(isinstance(n, str) for n in bidders or ()):
        raise InputError('bidders must give each one a name, as in bidders={"mine": model}.')
    listed = (algorithms,) if isinstance(algorithms, str) else tuple(algorithms)
    market, plan = probed(market_of(env)), auditor.Plan(listed, steps, training_seeds, runs, seed)
    own = {
        name: named_bidder(one, market)
        if isinstance(one, str | Path)
        else as_played(one, env, wrappers)
        for name, one in (bidders or {}).items()
    }
    for bidder in own.values():
        tried(bidder, market)
    if out is not None:
        claim_folder(Path(out), overwrite)
    fit = checked_fit(fit or fit_of(market.keywords))
    forecast(market, _PLAYS * plan.runs, plan.bids(market))
    logs = None if tensorboard is None else str(tensorboard)
    results, policies = auditor.audit(market, plan, fit, logs, progress, own=own, parallel=True)
    if out is not None:
        save(Path(out), results, policies)
    return Audit(results)
