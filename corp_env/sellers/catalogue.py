"""The built-in sellers by name, and the seller that a keyword stands for."""

import dataclasses
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

from corp_env import names
from corp_env.checks import choice
from corp_env.errors import InputError, one_line, unknown
from corp_env.plugins import home_of, is_reference, load_module, load_object
from corp_env.sellers.floors import Delayed, Flat, NoReserve, Outlook
from corp_env.sellers.interface import READS, Seller, declared
from corp_env.sellers.online import Online, OnlineSeller
from corp_env.sellers.others import LEAP, UCB, Monopoly, Peers
from corp_env.sellers.paper import (
    CORP,
    CORP2,
    SCORP,
    Clairvoyant,
    Informed,
    Naive,
    RevenueWelfareMix,
    Robust,
)

_MAKERS: dict[str, Callable[..., Seller]] = {
    "corp": CORP,
    "corp2": CORP2,
    "scorp": lambda: SCORP(),
    "naive": Naive,
    "clairvoyant": Clairvoyant,
    "robust": lambda: Robust(),
    "scorp-welfare": lambda welfare=0.5: SCORP(RevenueWelfareMix(welfare)),
    "leap": LEAP,
    "peers": Peers,
    "ucb": UCB,
    "monopoly": Monopoly,
    "no-reserve": NoReserve,
    "flat": Flat,
    "delayed": lambda delay=None, floor=None, sample=None, censor=False: Delayed(
        floor, delay, sample, censor
    ),
}
"""Their keywords are the parameters that a name may carry."""
SELLERS: dict[str, Seller] = {name: maker() for name, maker in _MAKERS.items()}
_LABEL = "_corp_env_label"  # left on a seller whose attributes do not tell how it was named


def _class_of(seller: Seller) -> type:
    return seller.kind if isinstance(seller, Online) else type(seller)


def built_in_label(seller: Seller) -> str | None:
    """The text that gives this very seller, if it is a built-in one that has any."""
    for name, maker in _MAKERS.items():
        if type(seller) is type(SELLERS[name]):
            held = getattr(getattr(seller, "objective", None), "__dict__", {}) | vars(seller)
            usual = names.defaults(maker)
            parameters = {key: held[key] for key in usual if key in held}
            if vars(maker(**parameters)) | {_LABEL: None} == vars(seller) | {_LABEL: None}:
                return names.label(name, parameters, usual)
    return None


def seller_name(seller: Seller) -> str:
    """The built-in name of this seller, or else that of its class, with any known parameters."""
    if label := getattr(seller, _LABEL, None) or built_in_label(seller):
        return label
    kind, parameters = _class_of(seller), dict[str, Any]()
    if isinstance(seller, Online):
        return names.label(kind.__name__, seller.parameters, names.defaults(kind, 2))
    if dataclasses.is_dataclass(seller):
        held = {one.name: getattr(seller, one.name, None) for one in dataclasses.fields(seller)}
        usual = names.defaults(kind)
        parameters = {k: v for k, v in held.items() if k in usual and names.is_literal(v)}
    return names.label(kind.__name__, parameters, names.defaults(kind))


def seller_label(given: Any, seller: Seller) -> str:
    """What tables and files call `seller`, which was made from `given`."""
    if not is_reference(given):
        return seller_name(seller)
    name, parameters = names.parse(given)
    skipped = 2 if isinstance(seller, Online) else 0
    return names.label(name, parameters, names.defaults(_class_of(seller), skipped))


def user_modules(reference: Any, seller: Seller) -> list[ModuleType]:
    """The user's own modules behind a seller: the one that `reference` names, and its classes'."""
    modules = [sys.modules.get(kind.__module__) for kind in _class_of(seller).__mro__]
    if is_reference(reference):
        modules.append(load_module(home_of(reference)))
    return [
        module
        for module in dict.fromkeys(modules)
        if module
        and getattr(module, "__file__", None)
        and not module.__name__.startswith("corp_env.")
    ]


def with_market_defaults(seller: Seller, outlook: Outlook) -> Seller:
    """The seller with any defaults that depend on the market filled in, under the same name.
    `built_in_label` then gives it in full."""
    if not isinstance(seller, Flat) or (full := seller.completed(outlook)) == seller:
        return seller
    vars(full)[_LABEL] = seller_name(seller)
    return full


def _instance(kind: type[Seller], parameters: dict[str, Any]) -> Seller:
    name, usual = kind.__name__, names.defaults(kind)
    try:
        seller = names.build(name, kind, parameters)
    except InputError:
        raise
    except Exception as error:
        if not parameters and not isinstance(error, TypeError):
            raise
        raise InputError(
            f"The seller {names.label(name, parameters)} needs arguments that it can use: "
            f"{type(error).__name__}: {one_line(str(error))}. Give them as {name}(key=value). "
            f"Parameters: {', '.join(usual) or 'none'}."
        ) from error
    if parameters:
        vars(seller)[_LABEL] = names.label(name, parameters, usual)
    return seller


def make_seller(seller: Any) -> Seller:
    """The seller for a built-in name or a reference, with any parameters, or for a seller's class
    or a `Seller` object."""
    parameters: dict[str, Any] = {}
    if isinstance(seller, str):
        name, parameters = names.parse(seller)
        if name in SELLERS:
            return names.build(name, _MAKERS[name], parameters) if parameters else SELLERS[name]
        if ":" not in name:
            raise InputError(f"{unknown('seller', name, SELLERS)} Give your own as module:Name.")
        seller = load_object("seller", name)
        if parameters and not isinstance(seller, type):
            raise InputError(f"{name} is a ready object and takes no parameters. Name its class.")
    if isinstance(seller, OnlineSeller):
        name = type(seller).__name__
        raise InputError(f"Each run needs a {name} of its own: pass the class, as seller={name}.")
    if isinstance(seller, type) and issubclass(seller, OnlineSeller):
        if seller.reserves is OnlineSeller.reserves:
            raise InputError(f"The seller {seller.__name__} must define reserves().")
        names.check(seller.__name__, seller, parameters, 2)
        return Online(seller, parameters)
    if isinstance(seller, Online):
        return seller
    if isinstance(seller, type) and issubclass(seller, Seller):
        seller = _instance(seller, parameters)
    if not isinstance(seller, Seller):
        raise InputError(
            "A seller must be a name or derive from corp_env.Seller or corp_env.OnlineSeller, "
            f"not {seller!r}."
        )
    choice(f"`reads` of {type(seller).__name__}", declared(seller, "reads"), READS)
    needed = ["reserves"] if isinstance(seller, Informed) else ["fit", "reserves"]
    for method in needed:
        if getattr(type(seller), method) is getattr(Seller, method):
            raise InputError(f"The seller {type(seller).__name__} must define {method}().")
    return seller
