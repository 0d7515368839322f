"""The flags that commands share, and how a market's flags combine with a --config file."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import click
from click.core import ParameterSource

from corp_env.errors import InputError
from corp_env.market.config import RUN_KEYS, read_config, read_toml
from corp_env.market.fitted import fit_of
from corp_env.market.keywords import CLEARINGS, KEYWORDS
from corp_env.market.tables import load_table
from corp_env.names import split_list
from corp_env.sellers.catalogue import SELLERS
from corp_env.values.noise import NOISES
from corp_env.values.valuation import VALUATIONS
from training.learning.recipes import DEFAULT, RECIPES
from training.report.fit import checked_fit
from training.results.fit import FitSummary

Command = Callable[..., Any]
"""The function of a command, before Click wraps it."""
Decorator = Callable[[Command], Command]
"""Adds one or more flags to a command."""


class MarketFlag(NamedTuple):
    """The flag for one keyword of the market."""

    parse: Callable[[str], object] | tuple[type, ...]
    """Turns the typed text into the keyword's value. A tuple stands for several arguments."""
    metavar: str
    help: str
    """Ends with the default, in square brackets."""


def _parse_json(text: str) -> object:
    """The value that a flag's JSON text stands for. Text that is not JSON is refused."""
    try:
        return json.loads(text)
    except json.JSONDecodeError:
        raise click.BadParameter(
            f"{text!r} is not a JSON list, such as [[0.6, 0.8], [1, 0]]."
        ) from None


def _parse_table(keyword: str, text: str) -> object:
    """The rows of a keyword's table, from a JSON list or from the .npy file of this name."""
    if text.lstrip().startswith("["):
        return _parse_json(text)
    try:
        return load_table(keyword, text)
    except InputError as error:  # an older click drops the message of a ValueError
        raise click.BadParameter(str(error)) from error


def _parse_contexts(text: str) -> object:
    return _parse_table("contexts", text)


def _parse_residuals(text: str) -> object:
    return _parse_table("residuals", text)


def _parse_floors(text: str) -> object:
    """One number for all items, or else a table."""
    try:
        return float(text)
    except ValueError:
        return _parse_table("floors", text)


def _parse_rivals(text: str) -> str | list[str]:
    """One name for all rivals, or a list if several are separated by commas."""
    names = split_list(text)
    return names if len(names) > 1 else text


MARKET_FLAGS: dict[str, MarketFlag] = {
    "seller": MarketFlag(
        str,
        "NAME",
        f"{', '.join(SELLERS)}, module:Name or file.py:Name. Parameters go in brackets, as in "
        "'ucb(arms=4)'. [corp]",
    ),
    "horizon": MarketFlag(int, "N", "Periods in a run. [511]"),
    "gamma": MarketFlag(float, "G", "The buyer's discount, in (0, 1]. [0.99]"),
    "n_buyers": MarketFlag(int, "N", "Buyers, the learner included. [2]"),
    "dim": MarketFlag(int, "N", "Features of a context. [3]"),
    "noise": MarketFlag(str, "NAME", f"{', '.join(NOISES)}. [logistic]"),
    "noise_bound": MarketFlag(float, "X", "The noise lies within plus and minus this. [0.25]"),
    "noise_range": MarketFlag(
        (float, float), "LOW HIGH", "The noise bounds that corp2 and scorp allow for."
    ),
    "noise_schedule": MarketFlag(
        str, "NAME", "fixed, or random: a new noise law in each period. [fixed]"
    ),
    "ambiguity": MarketFlag(
        _parse_json,
        "JSON",
        'Laws in place of the range: [["normal", 0.2], ["uniform", 0.1]].',
    ),
    "preference_bound": MarketFlag(float, "X", "The radius of the ball of preferences."),
    "preferences": MarketFlag(
        _parse_json, "JSON", "One list for each buyer. [drawn at each reset]"
    ),
    "drift": MarketFlag(
        float, "H", "The half-life of a buyer's present preferences, in periods. [none]"
    ),
    "contexts": MarketFlag(
        _parse_contexts, "JSON|FILE", "Rows to resample, or a .npy file of them."
    ),
    "residuals": MarketFlag(
        _parse_residuals,
        "JSON|FILE",
        "In place of the noise: a row for each context, and a column for each buyer. NaN or null "
        "is an absent buyer.",
    ),
    "floors": MarketFlag(
        _parse_floors,
        "X|JSON|FILE",
        "The least reserve of an auction: one number, or one for each context. [0]",
    ),
    "clearing": MarketFlag(str, "NAME", f"{', '.join(CLEARINGS)}. [lazy]"),
    "valuation": MarketFlag(str, "NAME", f"{', '.join(VALUATIONS)}. [linear]"),
    "unit": MarketFlag(float, "X", "Multiplies all money. [1]"),
    "max_bid": MarketFlag(
        float,
        "X",
        "A cap on values, bids and posted prices. [the largest value possible]",
    ),
    "rivals": MarketFlag(_parse_rivals, "A,B", "A bidder for all rivals, or one each. [truthful]"),
    "action": MarketFlag(str, "NAME", "multiplier, bid or discrete. [multiplier]"),
    "reward": MarketFlag(str, "NAME", "discounted or undiscounted. No result depends on it."),
    "information": MarketFlag(str, "NAME", "private or transparent. [private]"),
}


def market_options(*left_out: str) -> Decorator:
    """Add --config and a flag for each keyword of the market, except the keywords `left_out`."""
    config_flag = click.option(
        "--config",
        type=Path,
        metavar="FILE",
        help="A TOML file of market keywords. Flags win over it.",
    )

    def add_flags(command: Command) -> Command:
        # Click lists the flag that was added last first.
        for keyword, flag in reversed(MARKET_FLAGS.items()):
            if keyword in left_out:
                continue
            name = "--" + keyword.replace("_", "-")
            add_flag = click.option(name, type=flag.parse, metavar=flag.metavar, help=flag.help)
            command = add_flag(command)
        return config_flag(command)

    return add_flags


def _fill_in_run_keys(options: dict[str, Any], path: Path) -> None:
    """Put a market file's steps, seed and runs into `options`, where the command has such a flag
    and the user did not type it."""
    table = read_toml(path, [*KEYWORDS, *RUN_KEYS])
    context = click.get_current_context()
    for key in RUN_KEYS:
        was_typed = context.get_parameter_source(key) is ParameterSource.COMMANDLINE
        if key in table and key in options and not was_typed:
            options[key] = table[key]


def take_market_settings(options: dict[str, Any]) -> tuple[dict[str, Any], FitSummary | None]:
    """Take --config and the market's flags out of a command's `options`, and combine them.

    Flags win over the file. The file's steps, seed and runs go into `options` unless typed.

    Returns:
        The market's keywords, and the summary of its fit. That is None unless the file comes from
        `corp-env fit` and the market still has the contexts that were fitted.
    """
    path = options.pop("config")
    settings = {}
    if path:
        settings = read_config(path)
        checked_fit(settings.get("fit"))
        _fill_in_run_keys(options, path)
    for keyword in MARKET_FLAGS:
        value = options.pop(keyword, None)
        if value is not None:
            settings[keyword] = value
    return settings, fit_of(settings)


# Two phrases for the help of flags.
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


def runs_flag(default: int) -> Decorator:
    """Add --runs."""
    return click.option(
        "--runs",
        default=default,
        metavar="N",
        help=f"Runs to measure on, up to a million. [{default}]",
    )


def out_flag(default: str | None, metavar: str = "DIR") -> Decorator:
    """Add --out and --overwrite. With a `default` of None, nothing is written unless asked for."""
    add_out = click.option(
        "--out",
        type=Path,
        default=default,
        metavar=metavar,
        help=f"Where to write. [{default or 'nowhere'}]",
    )

    def add_flags(command: Command) -> Command:
        return add_out(overwrite_flag(command))

    return add_flags
