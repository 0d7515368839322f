"""Market files: the environment's keywords as top-level keys of a TOML file."""

import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from corp_env.checks import check_keywords
from corp_env.errors import InputError
from corp_env.files import PathLike, check_format, read_text
from corp_env.market.fitted import fit_keyword
from corp_env.market.keywords import KEYWORDS
from corp_env.market.tables import TABLE_KEYWORDS, load_table
from corp_env.names import split_call
from corp_env.plugins import home_of

FORMAT = 4
"""Of market files. docs/formats.md lists what each version added. A file may state an earlier
format, if it uses nothing later."""
POLICY_SUFFIX = ".safetensors"
RUN_KEYS = ("steps", "seed", "runs")
"""Keys that a config file may hold besides the market's. A command ignores those it lacks."""


def read_toml(path: PathLike, keys: Iterable[str], current: int = FORMAT) -> dict[str, Any]:
    """A TOML file's table, less its `format`, which may be left out and then is 1.

    A key that is not among `keys` is refused, and so is a format newer than `current`.
    """
    try:
        table = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from error
    if not table:
        raise InputError(f"{path} is empty: it sets no key. Add some, or leave the file out.")
    check_format(table.pop("format", 1), current, path)
    check_keywords("key", table, keys, f" in {path}")
    return table


def _names_a_file(reference: object) -> bool:
    """Whether this is the path of a policy, or has the form `file.py:Name`."""
    if not isinstance(reference, str):
        return False
    return reference.endswith(POLICY_SUFFIX) or home_of(reference).endswith(".py")


def relative_to_folder(folder: Path, reference: Any) -> Any:
    """A seller or bidder as text, or a list of them, with any file looked for in `folder`."""
    if isinstance(reference, list):
        return [relative_to_folder(folder, one) for one in reference]
    if not _names_a_file(reference):
        return reference
    name, parameters = split_call(reference)
    return f"{folder.absolute() / name}{parameters}"


def resolve(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A copy of `table` in which the files that it names are found in `folder`, and arrays read."""
    resolved = dict(table)
    for key in ("seller", "rivals"):
        if key in table:
            resolved[key] = relative_to_folder(folder, table[key])
    for key in TABLE_KEYWORDS:
        if isinstance(table.get(key), str):
            resolved[key] = load_table(key, folder / table[key])
    return resolved


def read_market_file(path: PathLike, more: Iterable[str] = ()) -> dict[str, Any]:
    """A market file's table, with its files resolved. It may hold keywords and the keys `more`."""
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
