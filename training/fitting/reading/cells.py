"""The wanted columns of a log, as every format's reader hands them over."""

import re
import unicodedata
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

from corp_env.arrays import Bools, Floats
from corp_env.findings import Finding
from training.fitting.reading.currencies import is_currency
from training.fitting.reading.names import simplify
from training.fitting.reading.totals import TotalSigns

Kind = Literal["number", "date", "category", "text"]
"""What the type of a column in a DataFrame or a Parquet file says of it."""

_NAMED_AS_CURRENCY = re.compile(r"currency|^(ccy|curr?)$|währung|waehrung|devise|moneda|valuta")
_NAMED_AS_FLOOR = re.compile(r"floor|reserve|^min(imum)?(bid|price)|mindest")
_RATE_OR_AMOUNT = re.compile(r"\d[.,]\d|\d{4}")
_MANY_CURRENCIES = 30  # a column with so many different texts holds something else
_CURRENCY_SHARE = 0.8  # of its cells, for a column of any name to be one of currencies
_SAMPLE = 200  # cells


@dataclass(frozen=True)
class LogTable:
    """The wanted columns of a log, and what else in it bears on them."""

    cells: pd.DataFrame
    """Their text, under the names that were asked for, indexed by line. A missing cell is ""."""
    separator: str
    """Between the file's fields. It is blank for JSON, xlsx, Parquet and a DataFrame."""
    notes: list[Finding]
    repeated_headers: Bools
    """The rows that repeat the header."""
    total_signs: TotalSigns | None = None
    """What hints that a row is a total. None for a typed table, which has no such rows."""
    currency_columns: dict[str, pd.Series] = field(default_factory=dict)
    """The columns, wanted or not, that name a currency."""
    floor_columns: dict[str, pd.Series] = field(default_factory=dict)
    """The columns, wanted or not, that are named like a floor."""
    kinds: dict[str, Kind] = field(default_factory=dict)
    """Of the wanted columns that have a type."""
    typed_values: dict[str, Floats] = field(default_factory=dict)
    """The values of the typed numbers, and of the typed dates in seconds since 1970."""


def tidy(cells: pd.Series) -> pd.Series:
    """The texts trimmed, in one Unicode form, and with each run of white space as one space."""
    # Between the bars, a space at the end of any cell shows as a double one.
    joined = " ".join(["|", *filter(None, cells.tolist()), "|"])
    if joined.isascii() and joined.isprintable() and "  " not in joined:
        return cells
    codes, texts = pd.factorize(cells)
    tidied = [" ".join(unicodedata.normalize("NFKC", text).split()) for text in texts]
    return pd.Series(np.array(tidied, object)[codes], index=cells.index, dtype=object)


def spaced_sample(column: pd.Series) -> pd.Series:
    """A few hundred evenly spaced cells, which show what a column holds."""
    return column.iloc[:: max(1, len(column) // _SAMPLE)]


def names_currencies(name: str, sample: pd.Series) -> bool:
    """Whether a column says which currency each row is in, to judge by a sample of its texts."""
    texts = [text.strip() for text in sample if text.strip()]
    if _NAMED_AS_CURRENCY.search(simplify(name)):
        holds_amounts = any(map(_RATE_OR_AMOUNT.search, texts))
        return not holds_amounts and len(set(texts)) < _MANY_CURRENCIES
    return sum(map(is_currency, texts)) > _CURRENCY_SHARE * len(texts)


def places_named_as_floor(names: list[str], bid_place: int) -> list[int]:
    """The indices of the columns, other than the bids, named like "floor" or "minimum bid"."""
    return [
        place
        for place, name in enumerate(names)
        if place != bid_place and _NAMED_AS_FLOOR.search(simplify(name))
    ]
