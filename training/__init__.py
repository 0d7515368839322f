"""Learned bidders, audits, sweeps and markets fitted to logs.

Names load on first use, so that the command line starts, and refuses bad input, without torch.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from training.fitting import fit_market
    from training.learning import train
    from training.policy import load_policy

__all__ = ["fit_market", "load_policy", "train"]
_HOMES = {"fit_market": "fitting", "load_policy": "policy", "train": "learning"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'training' has no attribute {name!r}")
    return getattr(importlib.import_module(f"training.{_HOMES[name]}"), name)
