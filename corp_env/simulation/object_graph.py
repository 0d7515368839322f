"""What a user's bidder holds, wherever he keeps it: attributes, containers, closures, globals."""

import gc
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

_DEPTH, _WIDTH = 10, 1000
_LIBRARIES = sys.stdlib_module_names | {
    *("baselines", "corp_env", "training", "gymnasium", "numba", "numpy", "pandas", "scipy"),
    *("sb3_contrib", "stable_baselines3", "torch"),
}
"""Their objects are looked into, and their code is not."""


def is_sb3_instance(thing: Any, *names: str) -> bool:
    """Whether this is an object of a Stable-Baselines3 class with one of these names."""
    return any(
        base.__name__ in names and base.__module__.startswith("stable_baselines3.")
        for base in type(thing).__mro__
    )


def _names(code: CodeType) -> list[str]:
    inner = [name for one in code.co_consts if type(one) is CodeType for name in _names(one)]
    return [*code.co_names, *inner]


def _parts(thing: Any) -> list[Any]:
    kind = type(thing)
    coded = issubclass(kind, type | FunctionType)
    if issubclass(kind, ModuleType) or (
        coded and str(thing.__module__).split(".")[0] in _LIBRARIES
    ):
        return []
    if kind is not FunctionType:
        return gc.get_referents(thing)[:_WIDTH]
    names = _names(thing.__code__)
    used = [thing.__globals__.get(name) for name in names]
    used += [vars(one).get(name) for one in used if type(one) is ModuleType for name in names]
    return [*used, *(thing.__closure__ or ()), thing.__defaults__, thing.__kwdefaults__]


def reachable_objects(*things: Any) -> Iterator[Any]:
    """The things and all that they can reach nearby, each once. None of their code is run."""
    seen: dict[int, Any] = {}
    layer = list(things)
    for _ in range(_DEPTH):
        new = {id(one): one for one in layer if id(one) not in seen}
        seen |= new
        yield from new.values()
        layer = [part for one in new.values() for part in _parts(one)]


def sb3_objects(*things: Any) -> dict[int, Any]:
    """By id, the models, policies and environments of Stable-Baselines3 that they hold.

    As the memo of `deepcopy`, it leaves these shared. They are large, and do not survive copying.
    """
    kinds = ("BaseAlgorithm", "BasePolicy", "VecEnv")
    found = reachable_objects(*things) if "stable_baselines3" in sys.modules else ()
    return {id(one): one for one in found if is_sb3_instance(one, *kinds)}
