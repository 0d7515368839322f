"""Market files: the environment's keywords as top-level keys of a TOML file."""

import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from corp_env.checks import check_keywords
from corp_env.errors import InputError
from corp_env.files import PathLike, check_format, read_text
from corp_env.market.fitted import fit_keyword
from corp_env.market.keywords import KEYWORDS, load_contexts
from corp_env.names import split_call
from corp_env.plugins import home_of

FORMAT = 3
"""Format 2 adds `max_bid` and skewed noise laws, and format 3 `drift` and parameters in names. A
file may state an earlier format, if it uses nothing later."""
POLICY_SUFFIX = ".safetensors"
RUN_KEYS = ("steps", "seed", "runs")
"""Keys that a config file may hold besides the market's. A command ignores those it lacks."""


def read_toml(path: PathLike, keys: Iterable[str], current: int = FORMAT) -> dict[str, Any]:
    """A TOML file's table, less its `format`, which may be left out and then is 1."""
    try:
        table = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from error
    if not table:
        raise InputError(f"{path} is empty: it sets no key. Add some, or leave the file out.")
    check_format(table.pop("format", 1), current, path)
    check_keywords("key", table, keys, f" in {path}")
    return table


def beside(folder: Path, reference: Any) -> Any:
    """Make the file in a `file.py:Name` or policy reference, or a list of them, absolute."""
    if isinstance(reference, list):
        return [beside(folder, one) for one in reference]
    is_file = isinstance(reference, str) and (
        reference.endswith(POLICY_SUFFIX) or home_of(reference).endswith(".py")
    )
    if not is_file:
        return reference
    name, parameters = split_call(reference)
    return f"{folder.absolute() / name}{parameters}"


def resolve(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    """`table` with the files that it names found relative to `folder`."""
    table = table | {
        key: beside(folder, table[key]) for key in ("seller", "rivals") if key in table
    }
    if isinstance(table.get("contexts"), str):
        table["contexts"] = load_contexts(folder / table["contexts"])
    return table


def read_market_file(path: PathLike, more: Iterable[str] = ()) -> dict[str, Any]:
    """The keywords, the `fit` summary if there is one, and any of the keys `more`."""
    return resolve(read_toml(path, [*KEYWORDS, *more]), Path(path).parent)


def read_config(path: PathLike) -> dict[str, Any]:
    """Read a market file, as in `gym.make(id, **corp_env.read_config("market.toml"))`.

    Args:
        path: A TOML file. The files that it names are found relative to it.

    Returns:
        The environment's keywords. The file's `steps`, `runs` and `seed` are left out.

    Raises:
        InputError: If the file is unreadable, empty or of a newer format, or has an unknown key.
    """
    table = read_market_file(path, RUN_KEYS)
    if isinstance(table.get("fit"), dict) and "contexts" in table:
        table["fit"] = fit_keyword(table["fit"], table["contexts"])
    return {key: value for key, value in table.items() if key in KEYWORDS}
