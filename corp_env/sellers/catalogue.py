"""The built-in sellers by name, and the seller that a keyword stands for."""

import dataclasses
import sys
from collections.abc import Callable
from types import ModuleType

from corp_env import names
from corp_env.checks import choice
from corp_env.errors import InputError, one_line, unknown
from corp_env.plugins import home_of, is_reference, load_module, load_object
from corp_env.sellers.floors import Delayed, Flat, NoReserve, Outlook
from corp_env.sellers.interface import READS, Knowledge, Seller, declared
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
from corp_env.sellers.static import Static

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
    "static": Static,
    "delayed": lambda delay=None, floor=None, sample=None, censor=False: Delayed(
        floor, delay, sample, censor
    ),
}
"""Their keywords are the parameters that a name may carry."""
SELLERS: dict[str, Seller] = {name: maker() for name, maker in _MAKERS.items()}

# The attribute that keeps the name of a seller whose other attributes no longer tell it.
_LABEL = "_corp_env_label"
_ONLINE_ARGUMENTS = 2  # `market` and `rng`, which come before an online seller's own parameters


# Making a seller.


def make_seller(seller: object) -> Seller:
    """Return the seller that the keyword `seller` stands for.

    That is a built-in name or a reference, either with any parameters; the class of a `Seller` or
    of an `OnlineSeller`; or a `Seller` object.
    """
    if not isinstance(seller, str):
        return _from_object(seller, {})
    name, parameters = names.parse(seller)
    if name in SELLERS:
        return names.build(name, _MAKERS[name], parameters) if parameters else SELLERS[name]
    if ":" not in name:
        raise InputError(f"{unknown('seller', name, SELLERS)} Give your own as module:Name.")
    loaded = load_object("seller", name)
    if parameters and not isinstance(loaded, type):
        raise InputError(f"{name} is a ready object and takes no parameters. Name its class.")
    return _from_object(loaded, parameters)


def seller_for_market(seller: object, market: Knowledge) -> Seller:
    """The seller that the keyword `seller` stands for, in a market that it knows this much of.

    Unlike `make_seller`, it also reads what an online seller declares in its `__init__`.
    """
    made = make_seller(seller)
    if isinstance(made, Online):
        return made.with_declarations(market)
    return made


def with_market_defaults(seller: Seller, outlook: Outlook) -> Seller:
    """Fill in the seller's defaults that depend on the market.

    `seller_name` still gives the name as it was typed, and `built_in_label` gives it in full.
    """
    if not isinstance(seller, Flat | Static):
        return seller
    completed = seller.completed(outlook)
    if completed == seller:
        return seller
    vars(completed)[_LABEL] = seller_name(seller)
    return completed


def _from_object(given: object, parameters: names.Parameters) -> Seller:
    """The checked seller for a class, which is given the parameters, or for a ready object."""
    if isinstance(given, OnlineSeller):
        name = type(given).__name__
        raise InputError(f"Each run needs a {name} of its own: pass the class, as seller={name}.")
    if isinstance(given, type) and issubclass(given, OnlineSeller):
        return _from_online_class(given, parameters)
    if isinstance(given, Online):
        return given
    if isinstance(given, type) and issubclass(given, Seller):
        given = _from_class(given, parameters)
    if not isinstance(given, Seller):
        raise InputError(
            "A seller must be a name or derive from corp_env.Seller or corp_env.OnlineSeller, "
            f"not {given!r}."
        )
    _check_interface(given)
    return given


def _from_online_class(kind: type[OnlineSeller], parameters: names.Parameters) -> Online:
    """The `Online` for a user's class. A missing `reserves` or a wrong parameter is refused."""
    if kind.reserves is OnlineSeller.reserves:
        raise InputError(f"The seller {kind.__name__} must define reserves().")
    names.check(kind.__name__, kind, parameters, _ONLINE_ARGUMENTS)
    return Online(kind, parameters)


def _from_class(kind: type[Seller], parameters: names.Parameters) -> Seller:
    """Make a user's seller, which keeps the name and parameters that it was made from."""
    name = kind.__name__
    defaults = names.defaults(kind)
    try:
        seller = names.build(name, kind, parameters)
    except InputError:
        raise
    except Exception as error:
        arguments_are_at_fault = bool(parameters) or isinstance(error, TypeError)
        if not arguments_are_at_fault:
            raise
        raise InputError(
            f"The seller {names.label(name, parameters)} needs arguments that it can use: "
            f"{type(error).__name__}: {one_line(str(error))}. Give them as {name}(key=value). "
            f"Parameters: {', '.join(defaults) or 'none'}."
        ) from error
    if parameters:
        vars(seller)[_LABEL] = names.label(name, parameters, defaults)
    return seller


def _check_interface(seller: Seller) -> None:
    """Refuse a seller with an unknown `reads`, or without a method that it needs."""
    kind = type(seller)
    choice(f"`reads` of {kind.__name__}", declared(seller, "reads"), READS)
    needed = ["reserves"] if isinstance(seller, Informed) else ["fit", "reserves"]
    for method in needed:
        if getattr(kind, method) is getattr(Seller, method):
            raise InputError(f"The seller {kind.__name__} must define {method}().")


# Naming a seller.


def seller_name(seller: Seller) -> str:
    """The built-in name of this seller, or else that of its class, with any known parameters."""
    kept_label = getattr(seller, _LABEL, None)
    return kept_label or built_in_label(seller) or _class_label(seller)


def seller_label(given: object, seller: Seller) -> str:
    """What tables and files call `seller`, which was made from `given`.

    It is `seller_name`, except that a reference keeps its module or file.
    """
    if not (isinstance(given, str) and is_reference(given)):
        return seller_name(seller)
    name, parameters = names.parse(given)
    return names.label(name, parameters, _default_parameters(seller))


def built_in_label(seller: Seller) -> str | None:
    """The text from which `make_seller` makes an equal seller, or None if no built-in name does.

    It is read off the object, since users also make built-in sellers from their classes.
    """
    for name, maker in _MAKERS.items():
        if type(seller) is not type(SELLERS[name]):
            continue
        objective = getattr(seller, "objective", None)  # which holds scorp-welfare's parameter
        attributes = getattr(objective, "__dict__", {}) | vars(seller)
        defaults = names.defaults(maker)
        parameters = {key: attributes[key] for key in defaults if key in attributes}
        if _settings(maker(**parameters)) == _settings(seller):
            return names.label(name, parameters, defaults)
    return None


def user_modules(reference: object, seller: Seller) -> list[ModuleType]:
    """The user's own modules behind a seller: its classes', and the one that `reference` names."""
    candidates = [sys.modules.get(kind.__module__) for kind in _class_of(seller).__mro__]
    if isinstance(reference, str) and is_reference(reference):
        candidates.append(load_module(home_of(reference)))
    modules = []
    for module in candidates:
        if module is None or module in modules:
            continue
        if getattr(module, "__file__", None) and not module.__name__.startswith("corp_env."):
            modules.append(module)
    return modules


def _class_of(seller: Seller) -> type:
    """The class that the user wrote or named."""
    return seller.kind if isinstance(seller, Online) else type(seller)


def _default_parameters(seller: Seller) -> names.Parameters:
    """The parameters that the seller's name may carry, with their defaults."""
    if isinstance(seller, Online):
        return names.defaults(seller.kind, _ONLINE_ARGUMENTS)
    return names.defaults(type(seller))


def _class_label(seller: Seller) -> str:
    """The name of the seller's class, with those of its parameters that can be told."""
    defaults = _default_parameters(seller)
    parameters = {}
    if isinstance(seller, Online):
        parameters = seller.parameters
    elif dataclasses.is_dataclass(seller):
        for field in dataclasses.fields(seller):
            value = getattr(seller, field.name, None)
            if field.name in defaults and names.is_literal(value):
                parameters[field.name] = value
    return names.label(_class_of(seller).__name__, parameters, defaults)


def _settings(seller: Seller) -> dict[str, object]:
    """The seller's attributes, without any kept name."""
    return {key: value for key, value in vars(seller).items() if key != _LABEL}
