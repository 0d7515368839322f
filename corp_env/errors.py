"""Errors of use, and the checks on plain values that raise them."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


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


def choice(kind: str, name: object, known: Iterable[str]) -> str:
    """Return `name` if it is one of `known`."""
    known = list(known)
    if not isinstance(name, str) or name not in known:
        raise InputError(unknown(kind, name, known))
    return name


def check_keywords(kind: str, given: Iterable[str], known: Iterable[str], where: str = "") -> None:
    """Refuse the first of `given` that is not in `known`."""
    known = list(known)
    for name in given:
        if name not in known:
            raise KeywordError(unknown(kind, name, known, where))


def integer(name: str, value: Any, low: int = 1, high: float = math.inf) -> int:
    """Return `value` as an int in [low, high]. NumPy integers pass; booleans and floats do not."""
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not (whole and low <= value <= high):
        span = f"of at least {low}" if high == math.inf else f"from {low} to {high:,}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}.")
    return int(value)


def number(
    name: str, value: Any, low: float = 0.0, high: float = math.inf, *, closed: bool = False
) -> float:
    """Return `value` as a finite float in (low, high], or in [low, high] if `closed`."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
    if not (real and (low <= value if closed else low < value) and value <= high):
        span = f"{'[' if closed else '('}{low:g}, {high:g}{')' if high == math.inf else ']'}"
        raise InputError(f"{name} must be a number in {span}, not {value!r}.")
    return float(value)


def matrix(name: str, value: Any, shape: str) -> Floats:
    """Return a private copy of `value` as a finite, non-empty, two-dimensional array."""
    try:
        array = np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers of shape {shape}.") from None
    if array.ndim != 2 or array.size == 0:
        raise InputError(f"{name} must have shape {shape}, not {array.shape}.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but there is a NaN or an infinity.")
    return array
