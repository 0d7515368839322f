"""The command line's flags for a market, and how they combine with a --config file."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from corp_env.errors import InputError
from corp_env.market.config import RUN_KEYS, load_contexts, read_market_file
from corp_env.names import split_list
from corp_env.sellers.catalogue import SELLERS
from corp_env.values.noise import NOISES
from corp_env.values.valuation import VALUATIONS
from training.learning.recipes import DEFAULT, RECIPES
from training.report.fit import checked_fit
from training.results.fit import FitSummary

Command = Callable[..., Any]


def _json(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError:
        raise click.BadParameter(
            f"{text!r} is not a JSON list, such as [[0.6, 0.8], [1, 0]]."
        ) from None


def _contexts(text: str) -> Any:
    try:
        return _json(text) if text.lstrip().startswith("[") else load_contexts(text)
    except InputError as error:  # an older click drops the message of a ValueError
        raise click.BadParameter(str(error)) from error


def _names(text: str) -> Any:
    return several if len(several := split_list(text)) > 1 else text


MARKET_FLAGS: dict[str, tuple[Any, str, str]] = {
    "seller": (
        str,
        "NAME",
        f"{', '.join(SELLERS)}, module:Name or file.py:Name. Parameters go in brackets, as in "
        "'ucb(arms=4)'. [corp]",
    ),
    "horizon": (int, "N", "Periods in a run. [511]"),
    "gamma": (float, "G", "The buyer's discount, in (0, 1]. [0.99]"),
    "n_buyers": (int, "N", "Buyers, the learner included. [2]"),
    "dim": (int, "N", "Features of a context. [3]"),
    "noise": (str, "NAME", f"{', '.join(NOISES)}. [logistic]"),
    "noise_bound": (float, "X", "The noise lies within plus and minus this. [0.25]"),
    "noise_range": ((float, float), "LOW HIGH", "The noise bounds that corp2 and scorp allow for."),
    "noise_schedule": (str, "NAME", "fixed, or random: a new noise law in each period. [fixed]"),
    "ambiguity": (
        _json,
        "JSON",
        'Laws in place of the range: [["normal", 0.2], ["uniform", 0.1]].',
    ),
    "preference_bound": (float, "X", "The radius of the ball of preferences."),
    "preferences": (_json, "JSON", "One list for each buyer. [drawn at each reset]"),
    "drift": (float, "H", "The half-life of a buyer's present preferences, in periods. [none]"),
    "contexts": (_contexts, "JSON|FILE", "Rows to resample, or a .npy file of them."),
    "valuation": (str, "NAME", f"{', '.join(VALUATIONS)}. [linear]"),
    "unit": (float, "X", "Multiplies all money. [1]"),
    "max_bid": (
        float,
        "X",
        "A cap on values, bids and posted prices. [the largest value possible]",
    ),
    "rivals": (_names, "A,B", "A bidder for all rivals, or one each. [truthful]"),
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


def gather(options: dict[str, Any]) -> tuple[dict[str, Any], FitSummary | None]:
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


ALGORITHMS = f"{', '.join(RECIPES)}."
BIDDERS = "a baseline, a policy file, module:Name or file.py:Name, with any parameters in brackets"
steps_flag = click.option(
    "--steps",
    type=int,
    metavar="N",
    help="Bids made in each training, at most 10^10. [by algorithm]",
)
deviator_steps_flag = click.option(
    "--steps", type=int, metavar="N", help="Bids made in training a buyer from scratch. [3000000]"
)
seed_flag = click.option("--seed", default=0, metavar="N", help="Fixes every number. [0]")
overwrite_flag = click.option("--overwrite", is_flag=True, help="Replace earlier results in --out.")
tensorboard_flag = click.option("--tensorboard", metavar="DIR", help="Write TensorBoard logs here.")
learner_flag = click.option(
    "--algorithm", default=DEFAULT, metavar="NAME", help=f"{ALGORITHMS} [{DEFAULT}]"
)
learners_flag = click.option(
    "--algorithm",
    "algorithms",
    multiple=True,
    default=[DEFAULT],
    metavar="NAME",
    help=f"{ALGORITHMS} Repeatable. [{DEFAULT}]",
)
training_seeds_flag = click.option(
    "--training-seeds", default=1, metavar="N", help="Trainings of each algorithm, up to 100. [1]"
)


def runs_flag(default: int) -> Any:
    return click.option(
        "--runs",
        default=default,
        metavar="N",
        help=f"Runs to measure on, up to a million. [{default}]",
    )


def out_flag(default: str | None, metavar: str = "DIR") -> Any:
    def add(command: Command) -> Command:
        words = f"Where to write. [{default or 'nowhere'}]"
        return click.option("--out", type=Path, default=default, metavar=metavar, help=words)(
            overwrite_flag(command)
        )

    return add
