"""The sellers that a rule can hold, and what each needs in order to price."""

from corp_env import names
from corp_env.errors import InputError, unknown
from corp_env.sellers.catalogue import make_seller
from corp_env.sellers.floors import Flat, NoReserve
from corp_env.sellers.interface import Knowledge, Seller
from corp_env.sellers.others import UCB, Monopoly
from corp_env.sellers.static import Static

RULE_SELLERS = ("no-reserve", "flat", "static", "delayed", "naive", "peers", "monopoly", "ucb")
"""The built-in sellers that post no prices and are not told the buyers' preferences."""
RULE_VALUATIONS = ("linear", "semilog")
"""Those that a fit chooses among."""
_FILLED_IN_BY_MARKET = ("floor", "weights", "delay", "sample")


def rule_seller(label: str, known: Knowledge) -> Seller:
    """The seller that a rule names. Any other name is refused, and so nothing is imported."""
    name, _ = names.parse(label)
    if name not in RULE_SELLERS:
        raise InputError(unknown("seller", name, RULE_SELLERS, " for a rule"))
    seller = make_seller(label)
    for parameter in _FILLED_IN_BY_MARKET:
        if parameter in vars(seller) and vars(seller)[parameter] is None:
            raise InputError(f"The seller {name} lacks its {parameter}.")
    seller.check(known)
    return seller


def learns(seller: Seller) -> bool:
    """Whether past bids move the seller's reserves."""
    return type(seller) not in (NoReserve, Flat, Static)


def reads_features(seller: Seller) -> bool:
    """Whether the seller's reserves can differ between items."""
    return type(seller) not in (NoReserve, Flat, Monopoly, UCB)


def is_personal(seller: Seller) -> bool:
    """Whether the seller's reserves can differ between buyers."""
    return seller.personal if isinstance(seller, Static) else learns(seller)
