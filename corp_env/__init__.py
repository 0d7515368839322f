"""Repeated contextual auctions against a seller who learns reserve prices, for Gymnasium."""

import sys

import gymnasium

from corp_env import moved
from corp_env.errors import InputError, MarketWarning
from corp_env.market.config import read_config
from corp_env.measuring.bound_checks import check_bounds
from corp_env.measuring.ceiling import ceiling
from corp_env.measuring.evaluation import Evaluation, evaluate
from corp_env.measuring.paper_bounds import horizon_for_bounds
from corp_env.parallel import parallel_env
from corp_env.sellers.interface import Auctions, Knowledge, Seller
from corp_env.sellers.online import OnlineSeller
from corp_env.sellers.paper import CORP, CORP2, SCORP, RevenueWelfareMix
from corp_env.suite.tasks import SUITE as _SUITE
from corp_env.suite.tasks import TASKS

__version__ = "0.4.0"
__all__ = [
    "CORP",
    "CORP2",
    "SCORP",
    "TASKS",
    "Auctions",
    "Evaluation",
    "InputError",
    "Knowledge",
    "MarketWarning",
    "OnlineSeller",
    "RevenueWelfareMix",
    "Seller",
    "ceiling",
    "check_bounds",
    "evaluate",
    "horizon_for_bounds",
    "parallel_env",
    "read_config",
]

__getattr__ = moved.forwarding(__name__)
sys.meta_path.append(moved.Finder())

for _name in ("CORP", "CORP2", "SCORP", "Naive", "Clairvoyant", "Robust"):
    gymnasium.register(
        f"corp_env/{_name}-v0",
        entry_point="corp_env.env:AuctionEnv",
        vector_entry_point="corp_env.vector:AuctionVectorEnv",
        kwargs={"seller": _name.lower()},
    )
for _task in _SUITE.values():
    _entry = f"corp_env.suite.entries:{_task.name}"
    gymnasium.register(_task.id, entry_point=_entry, vector_entry_point=f"{_entry}Vector")
