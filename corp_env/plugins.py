"""Finding a seller by name, and a user's own class by `module:Name` or `file.py:Name`."""

import importlib
import importlib.util
import os
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from corp_env.errors import InputError, unknown
from corp_env.seller import Seller
from corp_env.sellers import SELLERS, Informed


def _module(where: str) -> ModuleType:
    if not where.endswith(".py"):
        # Last on the path, so that a file here cannot stand in for an installed package.
        if os.getcwd() not in sys.path:
            sys.path.append(os.getcwd())
        importlib.invalidate_caches()
        return importlib.import_module(where)
    path = Path(where).resolve(strict=True)
    name = f"_corp_env_user_{path.stem}"
    if getattr(sys.modules.get(name), "__file__", None) != str(path):
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None and spec.loader is not None
        sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(sys.modules[name])
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def user_modules(reference: Any, seller: Seller) -> list[ModuleType]:
    """The user's own modules behind a seller: the one that `reference` names, and its classes'."""
    modules = [sys.modules.get(kind.__module__) for kind in type(seller).__mro__]
    if isinstance(reference, str) and ":" in reference:
        modules.append(_module(reference.rpartition(":")[0]))
    return [
        module
        for module in dict.fromkeys(modules)
        if module and getattr(module, "__file__", None) and module.__package__ != "corp_env"
    ]


def load_object(kind: str, reference: str) -> Any:
    """The attribute that `reference` names."""
    where, _, name = reference.rpartition(":")
    try:
        module = _module(where)
    except Exception as error:
        raise InputError(
            f"Cannot import the {kind} {reference!r}: {type(error).__name__}: {error}. "
            "Give module:Name for a module that is installed or in this folder, or file.py:Name."
        ) from error
    if not hasattr(module, name):
        classes = [key for key, value in vars(module).items() if isinstance(value, type)]
        place = getattr(module, "__file__", where)
        raise InputError(f"{unknown(kind, name, classes)} Looked in {place}.")
    return getattr(module, name)


def make_seller(seller: Any) -> Seller:
    """The seller for a built-in name, a reference, a subclass of `Seller` or an object of one."""
    if isinstance(seller, str):
        if seller in SELLERS:
            return SELLERS[seller]
        if ":" not in seller:
            raise InputError(f"{unknown('seller', seller, SELLERS)} Give your own as module:Name.")
        seller = load_object("seller", seller)
    if isinstance(seller, type) and issubclass(seller, Seller):
        try:
            seller = seller()
        except TypeError as error:
            raise InputError(
                f"The seller {seller.__name__} needs arguments ({error}). Name an object instead."
            ) from error
    if not isinstance(seller, Seller):
        raise InputError(f"A seller must be a name or derive from corp_env.Seller, not {seller!r}.")
    needed = ["reserves"] if isinstance(seller, Informed) else ["fit", "reserves"]
    for method in needed:
        if getattr(type(seller), method) is getattr(Seller, method):
            raise InputError(f"The seller {type(seller).__name__} must define {method}().")
    return seller
