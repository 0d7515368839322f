"""Errors of use, and warnings."""

import difflib
import sys
import traceback
from collections.abc import Iterable
from types import FrameType

from corp_env.moved import forwarding

__getattr__ = forwarding(__name__)

_OWN_PACKAGES = ("corp_env", "baselines", "training")


class InputError(ValueError):
    """The caller's input is wrong. The message names the cause and the fix."""


class KeywordError(InputError, TypeError):
    """An unknown keyword. Also a `TypeError`, as Python itself would raise."""


class NewerFormatError(InputError):
    """A file that a later release wrote. It is not damaged, and must not be replaced."""


class MarketWarning(UserWarning):
    """The market runs, but breaks an assumption that the seller relies on."""


def unknown(kind: str, name: object, known: Iterable[str], where: str = "") -> str:
    """The message for a name that is not among `known`, with the nearest one that is."""
    known = list(known)
    nearest = difflib.get_close_matches(str(name).strip().lower(), known, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return f"Unknown {kind} {name!r}{where}.{hint} Choices: {', '.join(known) or 'none'}."


def one_line(text: str, width: int = 200) -> str:
    """The text without line breaks, cut to `width`."""
    text = " ".join(text.split())
    return text if len(text) <= width else f"{text[:width]}..."


def describe_exit(error: BaseException) -> str:
    """Say that the work was cut short by this exit or the like, and at which line of the user's."""
    frames = list(traceback.walk_tb(error.__traceback__))
    user_frames = [(frame, line) for frame, line in frames if _is_users_code(frame)]
    frame, line = (user_frames or frames)[-1]
    cause = type(error).__name__
    message = one_line(str(error))
    if message:
        cause += f": {message}".rstrip(".")
    return f"The work was cut short at {frame.f_code.co_filename}, line {line}: {cause}."


def _is_users_code(frame: FrameType) -> bool:
    """Whether a frame belongs neither to Python, nor to an installed library, nor to corp-env."""
    package = str(frame.f_globals.get("__name__")).partition(".")[0]
    if package in sys.stdlib_module_names or package in _OWN_PACKAGES:
        return False
    is_installed = "-packages" in frame.f_code.co_filename  # site-packages or dist-packages
    return not is_installed


def out_of_memory(error: BaseException | None) -> str | None:
    """What to lower, if this error or its cause is a failed allocation, by Python or by torch."""
    while error is not None:
        if isinstance(error, MemoryError) or "DefaultCPUAllocator" in str(error):
            detail = one_line(str(error), 100) or "MemoryError"
            return (
                f"Out of memory ({detail}). Lower --horizon, --n-buyers or --dim, which set a "
                "run's size, or else --runs, a sweep's --jobs, or the size of the seller's "
                "estimate, such as monopoly's memory or ucb's arms."
            )
        error = error.__cause__
    return None


def describe_error_location(error: Exception, kind: type) -> str:
    """The end of a message about an error in a user's class: ", at FILE, line N: TYPE: TEXT".

    The line is the deepest in the modules of `kind` and its bases. If there is none, it is omitted.
    """
    modules = {base.__module__ for base in kind.__mro__}
    user_modules = {module for module in modules if not module.startswith("corp_env.")}
    place = ""
    for frame, line in traceback.walk_tb(error.__traceback__):
        if frame.f_globals.get("__name__") in user_modules:
            place = f", at {frame.f_code.co_filename}, line {line}"
    return f"{place}: {type(error).__name__}: {one_line(str(error))}"
