"""Seeding, finding and rewinding the random generators that a user's bidder may draw from."""

import contextlib
import random
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from gymnasium import Space

from corp_env.simulation.draws import Seed, generators
from corp_env.simulation.object_graph import reachable_objects


@contextlib.contextmanager
def seeded_global_generators(seed: Seed, bidder: object) -> Iterator[None]:
    """Seed the global generators of Python, NumPy and torch, and restore them on leaving.

    The same is done for the `action_space` of `bidder`, if it has one: DQN explores with it.
    """
    [first_run] = generators(seed, range(1))
    [independent] = first_run.spawn(1)
    number = int(independent.integers(2**32))
    with contextlib.ExitStack() as restore:
        restore.callback(random.setstate, random.getstate())
        random.seed(number)

        restore.callback(np.random.set_state, np.random.get_state())
        np.random.seed(number)

        torch = sys.modules.get("torch")
        if torch is not None:
            restore.enter_context(torch.random.fork_rng(devices=[]))
            torch.manual_seed(number)

        space = getattr(bidder, "action_space", None)
        if isinstance(space, Space):
            restore.callback(setattr, space, "_np_random", space._np_random)
            space.seed(number)
        yield


def held_generators(*holders: object) -> dict[int, Any]:
    """By id, the random generators of Python, NumPy and torch that these objects hold."""
    classes: list[type] = [random.Random, np.random.Generator, np.random.RandomState]
    torch_generator = getattr(sys.modules.get("torch"), "Generator", None)
    if torch_generator is not None:
        classes.append(torch_generator)
    return {id(thing): thing for thing in reachable_objects(*holders) if type(thing) in classes}


def rewinder(generator: Any) -> Callable[[], object]:
    """A function that puts one of the `held_generators` back in the state that it has now."""
    if isinstance(generator, np.random.Generator):
        return partial(setattr, generator.bit_generator, "state", generator.bit_generator.state)
    if isinstance(generator, random.Random):
        return partial(generator.setstate, generator.getstate())
    return partial(generator.set_state, generator.get_state())  # RandomState, and torch's
