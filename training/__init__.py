"""Learned bidders, audits, sweeps, markets fitted to logs, and the rules that price new items.

Names load on first use, so that the command line starts, and refuses bad input, without torch.
"""

import importlib
from typing import TYPE_CHECKING, Any

from corp_env.moved import forwarding

if TYPE_CHECKING:
    from training.auditing.interface import audit
    from training.benchmarking.batch import BatchEnv
    from training.benchmarking.interface import benchmark
    from training.benchmarking.references import reference_bidder
    from training.benchmarking.scoring import to_score
    from training.comparing.comparison import compare
    from training.fitting.fitted_market import fit_market
    from training.learning.policy import load_policy
    from training.learning.trainer import train
    from training.pricing.loading import load_rule

__all__ = [
    "BatchEnv",
    "audit",
    "benchmark",
    "compare",
    "fit_market",
    "load_policy",
    "load_rule",
    "reference_bidder",
    "to_score",
    "train",
]
_HOMES = {
    "BatchEnv": "benchmarking.batch",
    "audit": "auditing.interface",
    "benchmark": "benchmarking.interface",
    "compare": "comparing.comparison",
    "fit_market": "fitting.fitted_market",
    "load_policy": "learning.policy",
    "load_rule": "pricing.loading",
    "reference_bidder": "benchmarking.references",
    "to_score": "benchmarking.scoring",
    "train": "learning.trainer",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        return forwarding(__name__)(name)
    return getattr(importlib.import_module(f"training.{_HOMES[name]}"), name)
