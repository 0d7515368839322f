"""Sellers and bidders as text: a name, and any keywords after it, as in `ucb(arms=4)`.

The values are Python literals, and nothing is evaluated. A list stands for a grid.
"""

import ast
import inspect
import itertools
import math
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from corp_env.errors import InputError, KeywordError, unknown

MAX_GRID = 10_000
_CALL = re.compile(r"(?:^\s*[\w-]+|:\w+)\s*\(")
_PATH = re.compile(
    r"\([^()'\"]*\)[^()]*?[./\\]\w"
)  # as in "run(2).safetensors" or "v(2)/a.py:Name"
_LITERALS = (int, bool, str, type(None))
_FORM = "Write it as name(key=value, ...), with numbers, quoted text or tuples as the values."


def _keywords(text: str, call: str) -> dict[str, Any]:
    try:
        tree = ast.parse(f"_{call}".strip(), mode="eval").body
        if not (isinstance(tree, ast.Call) and isinstance(tree.func, ast.Name)):
            raise SyntaxError("it is more than one call")
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        cause = getattr(error, "msg", "it is malformed")
        raise InputError(f"Cannot read the parameters of {text!r}: {cause}. {_FORM}") from None
    if tree.args or not all(one.arg for one in tree.keywords):
        raise InputError(f"A parameter of {text!r} has no name. {_FORM}")
    found: dict[str, Any] = {}
    for one in tree.keywords:
        if one.arg in found:
            raise InputError(f"{text!r} sets {one.arg} twice.")
        try:
            found[str(one.arg)] = ast.literal_eval(one.value)
        except (ValueError, TypeError):
            raise InputError(f"In {text!r}, {one.arg} is not a plain value. {_FORM}") from None
    return found


def split_call(text: str) -> tuple[str, str]:
    """The name, and the brackets after it with what they hold, unread. The latter may be empty."""
    for call in _CALL.finditer(text):
        name, rest = text[: call.end() - 1].strip(), text[call.end() - 1 :]
        if not _PATH.match(rest):
            return name, rest
    return text, ""


def _read(text: str) -> tuple[str, dict[str, Any]]:
    name, call = split_call(text)
    return name, _keywords(text, call) if call else {}


def parse(text: str) -> tuple[str, dict[str, Any]]:
    """The name and the parameters of one seller or bidder."""
    name, parameters = _read(text)
    for key, value in parameters.items():
        if isinstance(value, list):
            raise InputError(
                f"In {text!r} the list for {key} is a grid, and only the sellers of compare and "
                "of a sweep can be one. Give one value, or write a sequence as a tuple."
            )
    return name, parameters


def parse_with_parameters(text: Any, more: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    """`parse`, with parameters that were given apart. Anything but text is left as it is."""
    name, parameters = parse(text) if isinstance(text, str) else (text, {})
    for key in parameters.keys() & more.keys():
        raise InputError(f"{key} is set twice: in {text!r}, and beside it.")
    return name, parameters | dict(more)


def expand_grid(text: str) -> list[str]:
    """The text once for each combination of the values in its lists."""
    name, parameters = _read(text)
    axes = [value if isinstance(value, list) else [value] for value in parameters.values()]
    if not 0 < math.prod(map(len, axes)) <= MAX_GRID:
        raise InputError(f"The grid {text!r} must have from 1 to {MAX_GRID:,} points.")
    points = itertools.product(*axes)
    return [label(name, dict(zip(parameters, point, strict=True))) for point in points]


def split_list(text: str) -> list[str]:
    """The names in a text that has commas between them."""
    pieces: list[str] = []
    for piece in text.split(","):
        if pieces and split_call(pieces[-1])[1] and not _closed(pieces[-1]):
            pieces[-1] += f",{piece}"
        else:
            pieces.append(piece)
    return [piece.strip() for piece in pieces]


def _closed(text: str) -> bool:
    try:
        ast.parse(f"_{split_call(text)[1]}".strip(), mode="eval")
    except (SyntaxError, ValueError):
        return False
    return True


def _signature(maker: Callable[..., Any], given: int) -> list[inspect.Parameter] | None:
    try:
        own = list(inspect.signature(maker).parameters.values())
    except (TypeError, ValueError):
        return None
    return [one for one in own if one.kind is not one.VAR_POSITIONAL][given:]


def defaults(maker: Callable[..., Any], given: int = 0) -> dict[str, Any]:
    """The keywords of a class or function after its first `given`, with their defaults."""
    own = _signature(maker, given) or ()
    return {one.name: one.default for one in own if one.kind is not one.VAR_KEYWORD}


def build(name: str, maker: Callable[..., Any], parameters: Mapping[str, Any], *given: Any) -> Any:
    """`maker(*given, **parameters)`. A wrong parameter gets one line that lists the right ones."""
    check(name, maker, parameters, len(given))
    try:
        return maker(*given, **parameters)
    except InputError as error:
        if not parameters:
            raise
        known = ", ".join(defaults(maker, len(given)))
        raise InputError(f"{label(name, parameters)}: {error} Parameters: {known}.") from error


def check(name: str, maker: Callable[..., Any], parameters: Mapping[str, Any], given: int) -> None:
    """Refuse a parameter that `maker` does not take after its first `given` arguments."""
    own, known = _signature(maker, given), defaults(maker, given)
    if own is not None and not any(one.kind is one.VAR_KEYWORD for one in own):
        for key in (key for key in parameters if key not in known):
            raise KeywordError(unknown(f"parameter of {name}", key, known))


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_plain, value))
    return value.item() if isinstance(value, np.generic) else value


def is_literal(value: Any) -> bool:
    """Whether a label can carry this value."""
    if isinstance(value, tuple):
        return all(map(is_literal, value))
    value = _plain(value)
    return math.isfinite(value) if type(value) is float else type(value) in _LITERALS


def label(name: str, parameters: Mapping[str, Any], usual: Mapping[str, Any] | None = None) -> str:
    """The text that `parse` reads. Parameters come in the order of `usual`, less those that have
    the value given there."""
    usual, words = usual or {}, []
    for key in [*(k for k in usual if k in parameters), *(k for k in parameters if k not in usual)]:
        value = _plain(parameters[key])
        if not (key in usual and is_literal(usual[key]) and usual[key] == value):
            words.append(f"{key}={value!r}")
    return f"{name}({', '.join(words)})" if words else name
