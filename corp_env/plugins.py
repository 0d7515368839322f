"""Finding a user's own class by `module:Name` or `file.py:Name`."""

import importlib
import importlib.util
import os
import pkgutil
import sys
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

from corp_env.errors import InputError, describe_exit, unknown
from corp_env.moved import forwarding
from corp_env.names import split_call

__getattr__ = forwarding(__name__)


SEARCHED: list[str] = []
"""The users' folders that were added to `sys.path`, the latest first."""


def _search(folder: str) -> None:
    """Let imports find the modules in `folder`, before those of an earlier user's folder.

    Such folders go last on the path, so that a file there cannot stand in for an installed package.
    """
    importlib.invalidate_caches()
    if folder in sys.path and folder not in SEARCHED:
        return
    others = [one for one in SEARCHED if one != folder and one in sys.path]
    if SEARCHED[:1] != [folder]:  # old/helper.py must not answer for new/helper.py
        for _, name, _ in pkgutil.iter_modules([folder]):
            earlier = PathFinder.find_spec(name, others)
            if earlier and getattr(sys.modules.get(name), "__file__", "") == earlier.origin:
                for loaded in [key for key in sys.modules if key.partition(".")[0] == name]:
                    del sys.modules[loaded]
    place = next((i for i, one in enumerate(sys.path) if one in SEARCHED), len(sys.path))
    sys.path[place:] = [folder, *others, *(one for one in sys.path[place:] if one not in SEARCHED)]
    SEARCHED[:] = [folder, *others]


def is_reference(name: Any) -> bool:
    """Whether this has the form `module:Name` or `file.py:Name`, with or without parameters."""
    _, colon, attribute = (
        split_call(name)[0].rpartition(":") if isinstance(name, str) else ("",) * 3
    )
    return bool(colon) and attribute.isidentifier()


def home_of(reference: str) -> str:
    """The module or file of a reference."""
    return split_call(reference)[0].rpartition(":")[0]


def load_module(where: str) -> ModuleType:
    """The module of this name, or in this file, which may import the modules beside it."""
    if not where.endswith(".py"):
        _search(os.getcwd())
        return importlib.import_module(where)
    path = Path(where).resolve(strict=True)
    _search(str(path.parent))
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


def load_object(kind: str, reference: str) -> Any:
    """The attribute that `reference` names."""
    where, _, name = split_call(reference)[0].rpartition(":")
    try:
        module = load_module(where)
    except SystemExit as error:
        raise InputError(
            f"Cannot import the {kind} {reference!r}. {describe_exit(error)} "
            'Put what a script runs under `if __name__ == "__main__":`.'
        ) from error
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
