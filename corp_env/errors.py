"""Errors of use, and warnings."""

import difflib
import sys
import traceback
from collections.abc import Iterable

from corp_env.moved import forwarding

__getattr__ = forwarding(__name__)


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
    """The message for an exit or the like, at the deepest line that is not a library's or ours."""
    skipped = {*sys.stdlib_module_names, "corp_env", "baselines", "training"}
    frames = list(traceback.walk_tb(error.__traceback__))
    own = [
        (frame, line)
        for frame, line in frames
        if str(frame.f_globals.get("__name__")).partition(".")[0] not in skipped
        and "-packages" not in frame.f_code.co_filename
    ]
    frame, line = (own or frames)[-1]
    words = f"{type(error).__name__}: {one_line(str(error))}".removesuffix(": ").rstrip(".")
    return f"The work was cut short at {frame.f_code.co_filename}, line {line}: {words}."


def out_of_memory(error: BaseException | None) -> str | None:
    """What to lower, if this error or its cause is a failed allocation, by Python or by torch."""
    if isinstance(error, MemoryError) or "DefaultCPUAllocator" in str(error):
        return (
            f"Out of memory ({one_line(str(error), 100) or 'MemoryError'}). Lower --horizon, "
            "--n-buyers or --dim, which set a run's size, or else --runs or a sweep's --jobs."
        )
    return out_of_memory(error.__cause__) if error and error.__cause__ else None


def describe_error_location(error: Exception, kind: type) -> str:
    """The end of a message: the error, at the deepest line of the user's modules for `kind`."""
    modules = {one.__module__ for one in kind.__mro__ if not one.__module__.startswith("corp_env.")}
    frames = traceback.walk_tb(error.__traceback__)
    own = [(frame, line) for frame, line in frames if frame.f_globals.get("__name__") in modules]
    place = f", at {own[-1][0].f_code.co_filename}, line {own[-1][1]}" if own else ""
    return f"{place}: {type(error).__name__}: {one_line(str(error))}"
