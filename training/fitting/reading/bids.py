"""What is particular to the column of bids: its checks, marks of no bid, and ties with a floor."""

import re

import numpy as np
import pandas as pd

from corp_env.arrays import Bools, Floats
from corp_env.errors import InputError
from training.fitting.reading.currencies import CURRENCY
from training.fitting.reading.frames import widen
from training.fitting.reading.names import quoted
from training.fitting.reading.numbers import MISSING, NUMERIC_SHARE, Column

_HEXADECIMAL = re.compile(r"(0x|#)?[\da-f]+", re.IGNORECASE)
_HEXADECIMAL_SAMPLE = 200
_FEW_TEXTS = 5  # so few may be hexadecimal by chance
_ENOUGH_NUMBERS = 20  # a column with so many is taken for bids, whatever else it holds
_NO_BID = re.compile(
    r"|\\n|n ?a|nan|null|none|nil"  # a blank, as programs write it
    r"|n ?b|no ?bids?|did not bid|pass(ed)?"
    r"|no ?sale|unsold|not sold"
    r"|(below|under) (the )?(floor|reserve)|(floor|reserve) not met"
)
_PUNCTUATION = re.compile(r"[\s\-\u2013\u2014\u2212_./()<>\[\]]+")


def _in_hexadecimal(texts: list[str]) -> bool:
    """Whether there are more than a few texts, and nearly all could be hexadecimal numbers."""
    n_matches = sum(1 for text in texts if _HEXADECIMAL.fullmatch(text))
    return len(texts) > _FEW_TEXTS and n_matches > NUMERIC_SHARE * len(texts)


def require_amounts(bids: Column) -> None:
    """Refuse a column of bids that holds hardly any decimal numbers."""
    numeric_share = bids.numeric_share
    sample = [text for text in bids.texts[:_HEXADECIMAL_SAMPLE] if text.casefold() not in MISSING]
    if numeric_share < NUMERIC_SHARE and _in_hexadecimal(sample):
        raise InputError(
            f"The column {bids.name!r} is in hexadecimal, as in {quoted(max(sample, key=len))}. "
            "Convert the bids to decimal numbers."
        )
    n_rows = len(bids.codes)
    if numeric_share * n_rows < min(_ENOUGH_NUMBERS, n_rows / 2):
        raise InputError(
            f"The column {bids.name!r} holds no numbers: it starts with {quoted(bids.texts[0])}. "
            "Check --bid, and --encoding if a currency sign looks wrong."
        )


def _means_no_bid(text: str) -> bool:
    without_currency = CURRENCY.sub("", text)  # accounting formats write 0 as "$ -"
    words = _PUNCTUATION.sub(" ", without_currency).strip().casefold()
    return bool(_NO_BID.fullmatch(words))


def marks_of_no_bid(cells: pd.Series) -> Bools:
    """The cells that are blank, or hold a usual mark of no bid such as "-", "NULL" or "No bid".

    An error such as "#REF!" or "#N/A", and a "?", may hide any amount, and are no such marks.
    """
    codes, texts = pd.factorize(cells.to_numpy(object))
    return np.array([_means_no_bid(text) for text in texts], bool)[codes]


def ties_lost_to_rounding(bids: Floats, floors: Floats) -> Bools:
    """The bids that differ from their floor only because one of the two was once a float32.

    Such an 8.1 has become 8.100000381.
    """
    with np.errstate(over="ignore"):
        narrow = floors.astype(np.float32)
        ties = (bids != floors) & (bids.astype(np.float32) == narrow)
    as_typed = widen(narrow[ties])
    as_stored = narrow[ties].astype(float)
    bid_was_narrowed = (bids[ties] == as_stored) & (floors[ties] == as_typed)
    floor_was_narrowed = (floors[ties] == as_stored) & (bids[ties] == as_typed)
    ties[ties] = bid_was_narrowed | floor_was_narrowed
    return ties
