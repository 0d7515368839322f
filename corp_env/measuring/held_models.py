"""Checking the Stable-Baselines3 models that a user's own bidder holds and calls.

Such a bidder may forward raw observations to a model that learned on normalised ones. To see what
the model is really shown, a torch hook looks at the input of its first layer during a trial.
"""

import contextlib
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from corp_env.market.bidder import Bidder
from corp_env.market.definition import Market
from corp_env.simulation.caller_warning import warn_caller
from corp_env.simulation.object_graph import is_sb3_instance, sb3_objects
from corp_env.simulation.sb3_checks import check_normalisation
from corp_env.simulation.spaces import observation_space
from corp_env.simulation.wrapper_chain import WrapperChain, read_wrappers


class ModelHolder(Protocol):
    """A user's bidder, with the raw observations that it was given last."""

    bidder: Bidder
    last_observations: NDArray[np.float32] | None


def is_sb3_model_or_policy(thing: object) -> bool:
    """Whether this is a Stable-Baselines3 model, such as `PPO`, or a model's bare policy."""
    return is_sb3_instance(thing, "BaseAlgorithm", "BasePolicy")


@contextlib.contextmanager
def checking_held_models(holders: Iterable[ModelHolder], market: Market) -> Iterator[None]:
    """Watch the holders' models in the body, then check each that was shown a raw observation."""
    shown_raw: dict[int, Any] = {}  # models by id

    def note_input(holder: ModelHolder, model: Any, _layer: Any, inputs: Any) -> None:
        if _is_raw_observation(inputs[0], holder.last_observations):
            shown_raw[id(model)] = model

    with contextlib.ExitStack() as hooks:
        for holder in holders:
            for layer, model in _input_layers(holder.bidder).items():
                hook = layer.register_forward_pre_hook(partial(note_input, holder, model))
                hooks.callback(hook.remove)
        yield
    for model in shown_raw.values():
        _check_model_on_raw_observations(model, market)


def _input_layers(bidder: Bidder) -> dict[Any, Any]:
    """Map each features extractor inside a bidder to the model, or else policy, that owns it."""
    held = [thing for thing in sb3_objects(bidder).values() if is_sb3_model_or_policy(thing)]
    # A model knows more of its training than its policy does, so it claims the layers first.
    models_first = sorted(held, key=lambda thing: is_sb3_instance(thing, "BasePolicy"))
    owners: dict[Any, Any] = {}
    for owner in models_first:
        policy = getattr(owner, "policy", owner)
        for layer in policy.modules():
            if is_sb3_instance(layer, "BaseFeaturesExtractor"):
                owners.setdefault(layer, owner)
    return owners


def _is_raw_observation(tensor: Any, raw: NDArray[np.float32] | None) -> bool:
    """Whether the first row of a layer's input is one of the raw observations."""
    if raw is None or raw.shape[1:] != tensor.shape[1:]:
        return False
    first_row = tensor[0].detach().cpu().numpy()
    return bool(np.isclose(raw, first_row, rtol=1e-4, atol=1e-6).all(axis=1).any())


def _check_model_on_raw_observations(model: Any, market: Market) -> None:
    """Refuse a model that needs normalised observations, and warn of one that may need others."""
    check_normalisation(model, WrapperChain(), inside_bidder=True)
    training = read_wrappers(getattr(model, "env", None))
    other_action_mode = training.market is not None and training.market.action != market.action
    other_space = model.observation_space != observation_space(market)
    if training.changing_wrappers or other_action_mode or other_space:
        warn_caller(
            f"This {type(model).__name__} was trained through wrappers or in another action "
            "mode, and its holder shows it raw observations. Unless he makes up for that, "
            "these numbers are wrong. Hand over the model itself."
        )
