"""Checking that a Stable-Baselines3 model is shown the observations that it was trained on.

A model that learned on normalised observations runs just as well on raw ones, and bids nonsense.
Its file does not say which it needs, so that is inferred from the traces that training leaves.
The library is never imported here, so its models and policies have no type.
"""

import enum
from typing import Any

import numpy as np

from corp_env.errors import InputError
from corp_env.market.definition import Market
from corp_env.simulation import spaces
from corp_env.simulation.caller_warning import warn_caller
from corp_env.simulation.object_graph import is_sb3_instance
from corp_env.simulation.wrapper_chain import WrapperChain, read_wrappers
from corp_env.simulation.wrapper_replay import check_layout
from corp_env.simulation.wrapper_stages import space_of

HOW_TO_LOAD = (
    "Load a saved model with env=VecNormalize.load(file, envs), as saved in training, and "
    "force_reset=False, and hand over the model itself."
)
_FEW_SAMPLES = 100
"""Statistics of fewer observations than this are taken to be new, and not those of a training."""
_SPACE_TOLERANCE = 1e-3
"""How far outside its space an observation must lie to show that it was normalised."""


class NormalisationError(InputError):
    """A model would surely be shown observations on another scale than it learned on."""


class _TrainedOn(enum.Enum):
    """What a model's own record says of the observations in its training."""

    RAW = enum.auto()
    NORMALISED = enum.auto()
    UNKNOWN = enum.auto()


def check_spaces(model: Any, env: object, market: Market) -> None:
    """Refuse a model or a policy whose spaces are not those of `env`, or for None of `market`."""
    market_spaces = {
        "observation_space": spaces.observation_space(market),
        "action_space": spaces.action_space(market.action),
    }
    for key, market_space in market_spaces.items():
        expected = space_of(env, key) or market_space
        actual = getattr(model, key)
        if actual == expected:
            continue
        actual_text = f"{type(actual).__name__}{actual.shape or ''}"
        expected_text = f"{type(expected).__name__}{expected.shape or ''}"
        if expected_text == actual_text:
            expected_text += " with other bounds"
        raise InputError(
            f"The {key} of this {type(model).__name__} is {actual_text}, and the market's is "
            f"{expected_text}. Use the dim, information, action and wrappers of its training."
        )


def _lost_its_training_env(model: Any) -> bool:
    """Whether a model has no environment, or was given another one after its training."""
    if model.get_env() is None:
        return True
    # `set_env` erases the last observation, and a saved model comes back without its logger.
    was_moved = model._last_obs is None or "_logger" not in vars(model)
    return was_moved and model.num_timesteps > 0


def _trained_without_vec_normalize(model: Any) -> bool:
    """True only if sure: `VecNormalize` leaves an original observation in an on-policy model."""
    if not is_sb3_instance(model, "OnPolicyAlgorithm"):
        return False
    return model.num_timesteps > 0 and model._last_original_obs is None


def _trained_on(model: Any, chain: WrapperChain) -> _TrainedOn:
    """Whether a model learned on observations outside its space, as it does under `VecNormalize`.

    The best evidence is its last observation, which `load` erases when it is given an environment.
    """
    last_observation = getattr(model, "_last_obs", None)
    space = model.observation_space
    if isinstance(last_observation, np.ndarray) and np.isfinite(space.low).all():
        # SuperSuit's agent indicator passes the upper bound of its own space.
        high = np.inf if chain.changing_wrappers else space.high
        below = last_observation < space.low - _SPACE_TOLERANCE
        above = last_observation > high + _SPACE_TOLERANCE
        return _TrainedOn.NORMALISED if (below | above).any() else _TrainedOn.RAW
    if _trained_without_vec_normalize(model):
        return _TrainedOn.RAW
    return _TrainedOn.UNKNOWN


def _fewest_samples(model: Any, chain: WrapperChain) -> float:
    """The fewest observations behind any normaliser's statistics, or inf if there is none.

    A Gymnasium wrapper sees one copy of the environment, so its count stands for that many times
    the copies in the model's training.
    """
    copies = np.size(getattr(model, "_last_episode_starts", 1))
    fewest = np.inf
    for stage in chain.normalisers:
        count = stage.statistics.count
        if not stage.is_vec_normalize:
            count = count * copies
        fewest = min(fewest, count)
    return fewest


def check_normalisation(model: Any, chain: WrapperChain, inside_bidder: bool = False) -> None:
    """Refuse a model or a policy that `chain` surely scales otherwise than its training did.

    Where that cannot be known, warn of what is assumed.

    Args:
        model: A model or a bare policy.
        chain: The wrappers through which it will see its observations.
        inside_bidder: Whether a user's bidder holds it, and so plays it outside its environment.
    """
    name = type(model).__name__
    training_steps = getattr(model, "num_timesteps", 0)  # a bare policy has no count
    outside_training_env = inside_bidder or not training_steps or _lost_its_training_env(model)
    trained_on = _trained_on(model, chain)
    looks_normalised = trained_on is _TrainedOn.NORMALISED
    samples = _fewest_samples(model, chain)

    # Other wrappers than normalisers can take an observation outside its space too.
    other_wrappers_explain_it = chain.changing_wrappers and (
        not outside_training_env or _trained_without_vec_normalize(model)
    )
    normaliser_is_missing = looks_normalised and not (
        chain.normalisers or other_wrappers_explain_it
    )
    statistics_are_new = samples < min(_FEW_SAMPLES, training_steps)
    statistics_were_lost = statistics_are_new and (looks_normalised or outside_training_env)
    if normaliser_is_missing or statistics_were_lost:
        if inside_bidder:
            problem = "its holder shows it raw ones"
        else:
            problem = "their statistics are not at hand"
        raise NormalisationError(
            f"This {name} was trained on normalised observations, and {problem}. {HOW_TO_LOAD}"
        )

    has_vec_normalize = any(stage.is_vec_normalize for stage in chain.normalisers)
    if outside_training_env and trained_on is _TrainedOn.RAW and has_vec_normalize:
        raise NormalisationError(
            f"This {name} was trained on raw observations, but env normalises them. Pass the "
            "environment without that wrapper."
        )

    enough_samples = training_steps / 2 if training_steps else _FEW_SAMPLES
    if samples < enough_samples:
        warn_caller(
            f"This {name} is scored with statistics of only {samples:,.0f} observations, which "
            f"are taken to be those of its training. {HOW_TO_LOAD}"
        )
        return

    raw_is_assumed = trained_on is _TrainedOn.UNKNOWN and not chain.normalisers
    # A bare policy that is given wrappers is taken to be given those of its training.
    user_chose_wrappers = not training_steps and chain.changing_wrappers
    if outside_training_env and raw_is_assumed and not user_chose_wrappers:
        warn_caller(
            f"This {name} has no record of whether it was trained on normalised observations, and "
            f"is taken to need raw ones. If it was, these numbers are wrong. {HOW_TO_LOAD}"
        )


def training_wrappers(model: Any, market: Market, env: object = None) -> WrapperChain:
    """The wrappers that a model was trained with. A model that does not fit `market` is refused.

    A model that was loaded from a file, and has no wrappers of its own, takes those of `env`.
    """
    training_env = model.get_env()
    chain = read_wrappers(training_env)
    if chain.market is not None:
        check_layout(f"This {type(model).__name__}", chain.market, market)
    elif training_env is not None:
        check_spaces(chain.innermost_env, None, market)
        warn_caller(
            f"The {type(chain.innermost_env).__name__} that this model was trained in is closed or "
            "cannot be looked into. It is taken to hold this market's action mode and no wrappers."
        )
    if _lost_its_training_env(model) and not chain.stages:
        training_env = env
        chain = read_wrappers(env)
    check_spaces(model, training_env if chain.stages else None, market)
    check_normalisation(model, chain)
    return chain
