"""The folder that a comparison works in."""

import contextlib
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import cast

from corp_env.errors import InputError
from corp_env.files import PathLike
from corp_env.market.definition import Market
from training import storage
from training.market_record import describe
from training.pricing.rule_file import RULE_NAME
from training.report.saving import claimed_resumable
from training.results.compare import CompareResults
from training.results.fit import FitSummary

_NOT_OF_THE_MARKET = ("seller", "gamma", "runs", "steps", "seed")
"""The keys of a comparison's `config` that may change when it is run again in the same folder."""
_IMPLIED_BY_EARLIER_FORMATS = {"clearing": "lazy"}


def _differing_keywords(first: Mapping[str, object], second: Mapping[str, object]) -> list[str]:
    """The keywords in which the markets of two stored `config` tables differ."""
    first = {**_IMPLIED_BY_EARLIER_FORMATS, **first}
    second = {**_IMPLIED_BY_EARLIER_FORMATS, **second}
    keywords = [key for key in {**first, **second} if key not in _NOT_OF_THE_MARKET]
    return [key for key in keywords if first.get(key) != second.get(key)]


def _refuse_another_market(
    out: PathLike, earlier: CompareResults, market: Market, fit: FitSummary | None
) -> None:
    differing = _differing_keywords(earlier["config"], storage.plain(describe(market)))
    if not differing and earlier.get("fit") != storage.plain(fit):
        differing = ["fit"]
    if differing:
        raise InputError(
            f"{out} holds the comparison of another market, which differs in "
            f"{', '.join(differing)}. Choose another --out, or pass --overwrite."
        )


@contextlib.contextmanager
def comparison_folder(
    out: PathLike | None, market: Market, fit: FitSummary | None, overwrite: bool
) -> Iterator[Path]:
    """Reserve `out` for a comparison in `market`. If `out` is None, yield a temporary folder.

    Raises:
        InputError: If another command is writing there, or if `overwrite` is false and the folder
            holds the results of another command or another market, or a rule file of the user's.
    """
    if out is None:
        with tempfile.TemporaryDirectory() as temporary:
            yield Path(temporary)
        return
    with claimed_resumable(Path(out), "compare", overwrite) as earlier:
        if earlier is not None and not overwrite:
            _refuse_another_market(out, cast(CompareResults, earlier), market, fit)
        wrote_the_rule = earlier is not None and bool(earlier.get("rule"))
        if fit is not None:
            storage.claim([Path(out, RULE_NAME)], overwrite or wrote_the_rule)
        yield Path(out)
