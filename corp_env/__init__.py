"""Repeated contextual auctions against a seller who learns reserve prices, for Gymnasium."""

import gymnasium

from corp_env.bounds import check_bounds
from corp_env.config import read_config
from corp_env.errors import InputError, MarketWarning
from corp_env.evaluation import Evaluation, evaluate
from corp_env.limits import horizon_for_bounds
from corp_env.seller import Auctions, Knowledge, Seller
from corp_env.sellers import CORP, CORP2, SCORP, RevenueWelfareMix

__all__ = [
    "CORP",
    "CORP2",
    "SCORP",
    "Auctions",
    "Evaluation",
    "InputError",
    "Knowledge",
    "MarketWarning",
    "RevenueWelfareMix",
    "Seller",
    "check_bounds",
    "evaluate",
    "horizon_for_bounds",
    "read_config",
]

for _name in ("CORP", "CORP2", "SCORP", "Naive", "Clairvoyant", "Robust"):
    gymnasium.register(
        f"corp_env/{_name}-v0",
        entry_point="corp_env.env:AuctionEnv",
        vector_entry_point="corp_env.vector:AuctionVectorEnv",
        kwargs={"seller": _name.lower()},
    )
