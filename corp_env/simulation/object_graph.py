"""Finding the objects that a user's bidder holds in attributes, containers, closures or globals."""

import gc
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

PROJECT_ROOT = Path(__file__).resolve().parents[2]
"""The folder that holds this project's packages."""
_OWN_PACKAGES = {"baselines", "corp_env", "training"}
_LIBRARIES = sys.stdlib_module_names | {
    "gymnasium",
    "numba",
    "numpy",
    "pandas",
    "sb3_contrib",
    "scipy",
    "stable_baselines3",
    "torch",
}
"""The search looks into their objects, and not into their classes and functions."""
_MAX_DEPTH = 10
"""How many references away from a bidder the search goes."""
_MAX_REFERENTS = 1000
"""How many parts of one object are followed, so that a replay buffer does not stall the search."""


def is_sb3_instance(thing: object, *class_names: str) -> bool:
    """Whether this is an object of a Stable-Baselines3 class with one of these names.

    Unlike `isinstance`, it needs no import of that library, which is optional and slow to load.
    """
    return any(
        base.__name__ in class_names and base.__module__.startswith("stable_baselines3.")
        for base in type(thing).__mro__
    )


def is_own_module(module_name: str) -> bool:
    """Whether a loaded module belongs to this project, and not to a user's package of that name."""
    package_name = module_name.partition(".")[0]
    if package_name not in _OWN_PACKAGES:
        return False
    file = getattr(sys.modules.get(package_name), "__file__", None)
    return file is not None and Path(file).resolve().parent == PROJECT_ROOT / package_name


def _is_library_code(thing: object) -> bool:
    """Whether this is a class or a function of a known library or of this project."""
    if not issubclass(type(thing), type | FunctionType):
        return False
    module_name = str(thing.__module__)
    return module_name.partition(".")[0] in _LIBRARIES or is_own_module(module_name)


def _names_used_in(code: CodeType) -> list[str]:
    """The globals and attributes that a function's code names, with those of inner functions."""
    names = list(code.co_names)
    for constant in code.co_consts:
        if type(constant) is CodeType:
            names += _names_used_in(constant)
    return names


def _used_by_function(function: FunctionType) -> list[object]:
    """The globals that a function names, its closure and its defaults."""
    names = _names_used_in(function.__code__)
    named_globals = [function.__globals__.get(name) for name in names]
    module_attributes = []  # for a use such as `settings.rng`
    for module in named_globals:
        if type(module) is ModuleType:
            module_attributes += [vars(module).get(name) for name in names]
    closure = function.__closure__ or ()
    defaults = [function.__defaults__, function.__kwdefaults__]
    return [*named_globals, *module_attributes, *closure, *defaults]


def _referents(thing: Any) -> list[object]:
    """The objects to which `thing` refers directly."""
    # `isinstance` would ask for `__class__`, which can run a proxy's code.
    if issubclass(type(thing), ModuleType) or _is_library_code(thing):
        return []
    if type(thing) is FunctionType:
        return _used_by_function(thing)
    return gc.get_referents(thing)[:_MAX_REFERENTS]


def reachable_objects(*roots: object) -> Iterator[Any]:
    """Yield the roots and the objects near them, breadth first and each once.

    None of their code is run.
    """
    seen: dict[int, object] = {}  # holds the objects, so that no id is used twice
    layer = list(roots)
    for _ in range(_MAX_DEPTH):
        new = {id(thing): thing for thing in layer if id(thing) not in seen}
        seen |= new
        yield from new.values()
        layer = []
        for thing in new.values():
            layer += _referents(thing)


def sb3_objects(*roots: object) -> dict[int, Any]:
    """By id, the models, policies and environments of Stable-Baselines3 that the roots hold.

    As the memo of `deepcopy`, it leaves these shared. They are large, and do not survive copying.
    """
    if "stable_baselines3" not in sys.modules:
        return {}
    return {
        id(thing): thing
        for thing in reachable_objects(*roots)
        if is_sb3_instance(thing, "BaseAlgorithm", "BasePolicy", "VecEnv")
    }
