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


def is_reference(name: object) -> bool:
    """Whether this has the form `module:Name` or `file.py:Name`, with or without parameters."""
    if not isinstance(name, str):
        return False
    without_parameters, _ = split_call(name)
    _, colon, attribute = without_parameters.rpartition(":")
    return bool(colon) and attribute.isidentifier()


def home_of(reference: str) -> str:
    """The module or file of a reference: what stands before its last colon."""
    home, _ = _split_reference(reference)
    return home


def load_module(where: str) -> ModuleType:
    """The module of this name, or in this file, which may import the modules beside it."""
    if not where.endswith(".py"):
        _add_user_folder(os.getcwd())
        return importlib.import_module(where)
    path = Path(where).resolve(strict=True)
    _add_user_folder(str(path.parent))
    name = f"_corp_env_user_{path.stem}"
    if _file_of_loaded(name) != str(path):
        _import_file(name, path)
    return sys.modules[name]


def load_object(kind: str, reference: str) -> Any:
    """Import what `module:Name` or `file.py:Name` names. Errors call it a `kind`, as "seller"."""
    where, name = _split_reference(reference)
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


def _split_reference(reference: str) -> tuple[str, str]:
    """The module or file, and the name in it. Any parameters are dropped."""
    without_parameters, _ = split_call(reference)
    home, _, name = without_parameters.rpartition(":")
    return home, name


def _file_of_loaded(name: str) -> str | None:
    """The file of the imported module of this name, or "" if there is no such module."""
    return getattr(sys.modules.get(name), "__file__", "")


def _import_file(name: str, path: Path) -> None:
    """Run a file as the module `name`. If it fails, no half-made module is left behind."""
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None and spec.loader is not None
    module = importlib.util.module_from_spec(spec)
    sys.modules[name] = module
    try:
        spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[name]
        raise


def _add_user_folder(folder: str) -> None:
    """Let imports find the modules in `folder`, before those of an earlier user's folder.

    Such folders go last on the path, so that a file there cannot stand in for an installed package.
    """
    importlib.invalidate_caches()
    was_on_path_anyway = folder in sys.path and folder not in SEARCHED
    if was_on_path_anyway:
        return
    earlier_folders = [one for one in SEARCHED if one != folder and one in sys.path]
    if SEARCHED[:1] != [folder]:
        _unload_namesakes(folder, earlier_folders)

    user_places = [place for place, entry in enumerate(sys.path) if entry in SEARCHED]
    start = user_places[0] if user_places else len(sys.path)
    added_since = [entry for entry in sys.path[start:] if entry not in SEARCHED]
    sys.path[start:] = [folder, *earlier_folders, *added_since]
    SEARCHED[:] = [folder, *earlier_folders]


def _unload_namesakes(folder: str, earlier_folders: list[str]) -> None:
    """Forget each module from an earlier folder that has the name of a module in `folder`.

    Otherwise `import helper` would give old/helper.py where new/helper.py is meant.
    """
    for module in pkgutil.iter_modules([folder]):
        namesake = PathFinder.find_spec(module.name, earlier_folders)
        if namesake is None or _file_of_loaded(module.name) != namesake.origin:
            continue
        for loaded in list(sys.modules):
            if loaded == module.name or loaded.startswith(f"{module.name}."):
                del sys.modules[loaded]
