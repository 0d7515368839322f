"""Sellers and bidders as text: a name, and any keywords after it, as in `ucb(arms=4)`.

The values are Python literals, and nothing is evaluated. A list stands for a grid.
"""

import ast
import inspect
import itertools
import math
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from corp_env.errors import InputError, KeywordError, one_line, unknown

T = TypeVar("T")
Parameters = dict[str, Any]

MAX_GRID = 10_000
# A name, at the start of the text or after a colon, and the bracket that opens after it.
_NAME_AND_BRACKET = re.compile(r"(?:^\s*[\w-]+|:\w+)\s*\(")
# Brackets that are part of a path, as in "run(2).safetensors" or "v(2)/a.py:Name".
_BRACKETS_IN_PATH = re.compile(r"\([^()'\"]*\)[^()]*?[./\\]\w")
_LITERAL_TYPES = (int, bool, str, type(None))
_HOW_TO_WRITE = (
    "Write it as name(key=value, ...), with numbers, quoted text or tuples as the values."
)


# Reading text.


def split_call(text: str) -> tuple[str, str]:
    """Split "ucb(arms=4)" into "ucb" and "(arms=4)". The second part may be empty."""
    for match in _NAME_AND_BRACKET.finditer(text):
        bracket = match.end() - 1
        if not _BRACKETS_IN_PATH.match(text[bracket:]):
            return text[:bracket].strip(), text[bracket:]
    return text, ""


def parse(text: str) -> tuple[str, Parameters]:
    """The name and the parameters of one seller or bidder. A grid is refused."""
    name, parameters = _parse_allowing_lists(text)
    for key, value in parameters.items():
        if isinstance(value, list):
            raise InputError(
                f"In {text!r} the list for {key} is a grid, and only the sellers of compare and "
                "of a sweep can be one. Give one value, or write a sequence as a tuple."
            )
    return name, parameters


def parse_with_parameters(text: Any, more: Mapping[str, Any]) -> tuple[Any, Parameters]:
    """`parse`, adding the parameters in `more`. Anything but text is returned as the name."""
    if not isinstance(text, str):
        return text, dict(more)
    name, parameters = parse(text)
    for key in parameters:
        if key in more:
            raise InputError(f"{key} is set twice: in {text!r}, and beside it.")
    return name, parameters | dict(more)


def expand_grid(text: str) -> list[str]:
    """The text once for each combination of the values in its lists."""
    name, parameters = _parse_allowing_lists(text)
    axes = [value if isinstance(value, list) else [value] for value in parameters.values()]
    size = math.prod(len(axis) for axis in axes)
    if not 0 < size <= MAX_GRID:
        raise InputError(f"The grid {text!r} must have from 1 to {MAX_GRID:,} points.")
    labels = []
    for point in itertools.product(*axes):
        labels.append(label(name, dict(zip(parameters, point, strict=True))))
    return labels


def split_list(text: str) -> list[str]:
    """Split a list of names at its commas, except at those among a name's parameters."""
    names: list[str] = []
    for piece in text.split(","):
        if names and _has_unfinished_parameters(names[-1]):
            names[-1] += f",{piece}"
        else:
            names.append(piece)
    return [name.strip() for name in names]


def _parse_allowing_lists(text: str) -> tuple[str, Parameters]:
    """The name and the parameters, of which any may be a list."""
    name, brackets = split_call(text)
    if not brackets:
        return name, {}
    parameters: Parameters = {}
    for keyword in _keyword_nodes(text, brackets):
        key = str(keyword.arg)
        if key in parameters:
            raise InputError(f"{text!r} sets {key} twice.")
        try:
            parameters[key] = ast.literal_eval(keyword.value)
        except (ValueError, TypeError):
            raise InputError(f"In {text!r}, {key} is not a plain value. {_HOW_TO_WRITE}") from None
        try:
            repr(parameters[key])  # a label must be able to write it
        except ValueError:
            raise InputError(f"The parameter {key} of {name} has too many digits.") from None
    return name, parameters


def _keyword_nodes(text: str, brackets: str) -> list[ast.keyword]:
    """The syntax tree of each key=value in `brackets`, which are the end of `text`."""
    try:
        call = _parse_as_call(brackets)
        if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
            raise SyntaxError("it is more than one call")
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        cause = getattr(error, "msg", "it is malformed")
        raise InputError(
            f"Cannot read the parameters of {text!r}: {cause}. {_HOW_TO_WRITE}"
        ) from None
    if call.args or not all(keyword.arg for keyword in call.keywords):
        raise InputError(f"A parameter of {text!r} has no name. {_HOW_TO_WRITE}")
    return call.keywords


def _parse_as_call(brackets: str) -> ast.expr:
    """Parse brackets as the arguments of a dummy function, since a name need not be Python's."""
    return ast.parse(f"_{brackets}".strip(), mode="eval").body


def _has_unfinished_parameters(text: str) -> bool:
    """Whether the text opens a name's parameters, and they do not yet parse."""
    _, brackets = split_call(text)
    if not brackets:
        return False
    try:
        _parse_as_call(brackets)
    except (SyntaxError, ValueError):
        return True
    return False


# Calling a class or function with the parameters.


def defaults(maker: Callable[..., object], given: int = 0) -> Parameters:
    """The keywords of a class or function after its first `given`, with their defaults."""
    found = {}
    for parameter in _parameters_after(maker, given) or []:
        if parameter.kind is not parameter.VAR_KEYWORD:
            found[parameter.name] = parameter.default
    return found


def check(
    name: str, maker: Callable[..., object], parameters: Mapping[str, object], given: int
) -> None:
    """Refuse a parameter that `maker` does not take after its first `given` arguments."""
    accepted = _parameters_after(maker, given)
    if accepted is None:
        return
    takes_any_keyword = any(parameter.kind is parameter.VAR_KEYWORD for parameter in accepted)
    if takes_any_keyword:
        return
    known = [parameter.name for parameter in accepted]
    for key in parameters:
        if key not in known:
            raise KeywordError(unknown(f"parameter of {name}", key, known))


def build(
    name: str, maker: Callable[..., T], parameters: Mapping[str, object], *given: object
) -> T:
    """`maker(*given, **parameters)`. A wrong parameter gets one line that lists the right ones."""
    check(name, maker, parameters, len(given))
    try:
        return maker(*given, **parameters)
    except InputError as error:
        if not parameters:
            raise
        known = ", ".join(defaults(maker, len(given)))
        call = one_line(label(name, parameters))
        raise InputError(f"{call}: {error} Parameters: {known}.") from error


def _parameters_after(maker: Callable[..., object], given: int) -> list[inspect.Parameter] | None:
    """The parameters after the first `given`, without any *args. None if there is no signature."""
    try:
        parameters = inspect.signature(maker).parameters.values()
    except (TypeError, ValueError):
        return None
    named = [one for one in parameters if one.kind is not one.VAR_POSITIONAL]
    return named[given:]


# Writing text.


def is_literal(value: object) -> bool:
    """Whether a label can carry this value."""
    value = _without_numpy_scalars(value)
    if isinstance(value, tuple):
        return all(is_literal(item) for item in value)
    if type(value) is float:
        return math.isfinite(value)
    return type(value) in _LITERAL_TYPES


def label(
    name: str, parameters: Mapping[str, object], usual: Mapping[str, object] | None = None
) -> str:
    """Write a name with its parameters, as `parse` reads them.

    `usual` holds the defaults. Its parameters come first and in its order, and any that is at its
    default is left out.
    """
    usual = usual or {}
    usual_keys = [key for key in usual if key in parameters]
    other_keys = [key for key in parameters if key not in usual]
    assignments = []
    for key in usual_keys + other_keys:
        value = _without_numpy_scalars(parameters[key])
        is_default = key in usual and is_literal(usual[key]) and usual[key] == value
        if not is_default:
            assignments.append(f"{key}={value!r}")
    if not assignments:
        return name
    return f"{name}({', '.join(assignments)})"


def _without_numpy_scalars(value: object) -> object:
    """The value with Python's scalars for NumPy's. A tuple stays one, as a list would be a grid."""
    if isinstance(value, tuple):
        return tuple(_without_numpy_scalars(item) for item in value)
    if isinstance(value, np.generic):
        return value.item()
    return value
