"""Checks on the plain values that a caller passes in."""

import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from corp_env.arrays import Floats
from corp_env.errors import InputError, KeywordError, unknown

_MOST_DIGITS = 40  # of an integer that a message repeats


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


def boolean(name: str, value: object) -> bool:
    """Return `value` if it is True or False. Numbers and text do not pass."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {_shown(value)}.")
    return bool(value)


def integer(name: str, value: Any, low: int = 1, high: float = math.inf) -> int:
    """Return `value` as an int in [low, high]. NumPy integers pass; booleans and floats do not."""
    is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if is_whole and low <= value <= high:
        return int(value)
    span = f"of at least {low}" if high == math.inf else f"from {low} to {high:,}"
    raise InputError(f"{name} must be a whole number {span}, not {_shown(value)}.")


def number(
    name: str, value: Any, low: float = 0.0, high: float = math.inf, *, closed: bool = False
) -> float:
    """Return `value` as a finite float in (low, high], or in [low, high] if `closed`."""
    if _is_finite_number(value):
        meets_low = value >= low if closed else value > low
        if meets_low and value <= high:
            return float(value)
    opening = "[" if closed else "("
    closing = ")" if high == math.inf else "]"
    span = f"{opening}{low:g}, {high:g}{closing}"
    raise InputError(f"{name} must be a number in {span}, not {_shown(value)}.")


def _is_finite_number(value: object) -> bool:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return False
    try:
        return math.isfinite(value)
    except OverflowError:  # an integer or fraction beyond the largest float
        return False


def _shown(value: object) -> str:
    """The value as a message shows it. An integer that would fill the line is only described."""
    if isinstance(value, int) and abs(value) >= 10**_MOST_DIGITS:
        return f"a number of over {_MOST_DIGITS} digits"
    return repr(value)


def matrix(name: str, value: object, shape: str) -> Floats:
    """Return a private copy of `value` as a finite, non-empty, two-dimensional array."""
    try:
        array = np.array(value, dtype=np.float64, order="C")
    except OverflowError:
        raise InputError(f"{name} holds a number that is too large for a float.") from None
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers of shape {shape}.") from None
    if array.ndim != 2 or array.size == 0:
        raise InputError(f"{name} must have shape {shape}, not {array.shape}.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but there is a NaN or an infinity.")
    return array
