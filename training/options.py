"""The command line's flags for a market, and how they combine with a --config file."""

import json
import operator
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from corp_env.config import load_contexts, read_market_file
from corp_env.errors import InputError
from corp_env.noise import NOISES
from corp_env.sellers import SELLERS
from corp_env.valuation import VALUATIONS
from training.report import fit_section

Command = Callable[..., Any]
RUN_KEYS = ("steps", "seed", "runs")
"""Keys that a config file may hold besides the market's. A command ignores those it lacks."""


def _json(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError:
        raise ValueError(f"{text!r} is not a JSON list, such as [[0.6, 0.8], [1, 0]].") from None


def _contexts(text: str) -> Any:
    return _json(text) if text.lstrip().startswith("[") else load_contexts(text)


def _names(text: str) -> Any:
    return [name.strip() for name in text.split(",")] if "," in text else text


MARKET_FLAGS: dict[str, tuple[Any, str, str]] = {
    "seller": (str, "NAME", f"{', '.join(SELLERS)}, module:Name or file.py:Name. [corp]"),
    "horizon": (int, "N", "Periods in a run. [511]"),
    "gamma": (float, "G", "The buyer's discount, in (0, 1]. [0.99]"),
    "n_buyers": (int, "N", "Buyers, the learner included. [2]"),
    "dim": (int, "N", "Features of a context. [3]"),
    "noise": (str, "NAME", f"{', '.join(NOISES)}. [logistic]"),
    "noise_bound": (float, "X", "The noise lies within plus and minus this. [0.25]"),
    "noise_range": ((float, float), "LOW HIGH", "What corp2 and scorp know of that bound."),
    "noise_schedule": (str, "NAME", "fixed, or random within the ambiguity set. [fixed]"),
    "ambiguity": (
        _json,
        "JSON",
        'Laws in place of the range: [["normal", 0.2], ["uniform", 0.1]].',
    ),
    "preference_bound": (float, "X", "The radius of the ball of preferences."),
    "preferences": (_json, "JSON", "One list for each buyer. [drawn at each reset]"),
    "contexts": (_contexts, "JSON|FILE", "Rows to resample, or a .npy file of them."),
    "valuation": (str, "NAME", f"{', '.join(VALUATIONS)}. [linear]"),
    "unit": (float, "X", "Multiplies all money. [1]"),
    "rivals": (_names, "A,B", "A baseline or policy file for all rivals, or one each. [truthful]"),
    "action": (str, "NAME", "multiplier, bid or discrete. [multiplier]"),
    "reward": (str, "NAME", "discounted or undiscounted. No result depends on it."),
    "information": (str, "NAME", "private or transparent. [private]"),
}


def market_options(*but: str) -> Callable[[Command], Command]:
    """Adds --config and a flag for each keyword of the market, `but` those named."""

    def add(command: Command) -> Command:
        for name, (kind, metavar, words) in reversed(MARKET_FLAGS.items()):
            if name not in but:
                flag = f"--{name.replace('_', '-')}"
                command = click.option(flag, type=kind, metavar=metavar, help=words)(command)
        words = "A TOML file of market keywords. Flags win over it."
        return click.option("--config", type=Path, metavar="FILE", help=words)(command)

    return add


def checked_fit(fit: Any) -> dict[str, Any] | None:
    """A market file's fit summary, refused now if the report would trip over it after training."""
    try:
        if fit is not None:
            fit_section(fit)
            operator.itemgetter("edges", "histogram", "expected")(fit["noise"])
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"The market file's [fit] table is cut short or damaged ({error!r}). "
            "Run corp-env fit again, or delete the table."
        ) from error
    return fit


def gather(options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any] | None]:
    """Take the market's flags out of `options` and return its settings and any fit summary.

    The config file also fills in those of `RUN_KEYS` that were not typed.
    """
    path, context = options.pop("config"), click.get_current_context()
    settings = read_market_file(path, RUN_KEYS) if path else {}
    for key in RUN_KEYS:
        typed = context.get_parameter_source(key) is ParameterSource.COMMANDLINE
        value = settings.pop(key, None)
        if value is not None and key in options and not typed:
            options[key] = value
    fit = checked_fit(settings.pop("fit", None))
    flags = {key: options.pop(key, None) for key in MARKET_FLAGS}
    return settings | {key: value for key, value in flags.items() if value is not None}, fit
