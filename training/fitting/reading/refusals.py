"""The refusals that the readers of several formats share."""

import importlib
from types import ModuleType

from corp_env.errors import InputError
from corp_env.files import PathLike

_LONGEST_CAUSE = 120


def check_size(size: int, limit: int, path: PathLike) -> None:
    """Refuse a log whose content has grown past the limit, in bytes."""
    if size > limit:
        raise InputError(
            f"{path} unpacks to more than the limit of {limit >> 20} MiB. Export fewer rows or "
            "columns."
        )


def import_reader(module: str, extra: str, path: PathLike) -> ModuleType:
    """Import the library that reads a file, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"Reading {path} needs {module.partition('.')[0]}. Install it with "
            f"pip install 'corp-env[{extra}]', or export the log as CSV."
        ) from None


def damaged(path: PathLike, kind: str, error: Exception) -> InputError:
    """The error for a file that the parser of its `kind` of format has failed on."""
    cause = " ".join(str(error).split())[:_LONGEST_CAUSE].rstrip(".")
    return InputError(f"{path} is truncated or not {kind} ({cause}). Export it again.")
