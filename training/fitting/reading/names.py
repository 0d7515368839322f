"""Names as people write them: of columns, of buyers and of a category's levels."""

import difflib
import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

_LEGAL_FORM = re.compile(r" (inc|ltd|llc|plc|gmbh|corp|co)$")
_NOBODY = re.compile(r"[(<\[]?(|-+|\?+|#?n/a|null|none|nil|\\n|unknown|undefined|blank)[)>\]]?")
_NOBODY_BY_CASE = ("NA", "na", "<NA>", "NaN", "nan", "NAN")  # "Na" and "Nan" are names
# A message stays short and quick to make, however long or many the user's names are.
_QUOTED_WIDTH = 40
_LISTED_WIDTH = 60
_CHOICES_WIDTH = 160
_LEAST_CHOICES = 3
_MOST_CHOICES = 20
_NAMES_SEARCHED = 10_000
_LONGEST_NAME_SEARCHED = 100


def simplify(name: str) -> str:
    """A name without its case, spaces, underscores and hyphens."""
    folded = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\s_\-\u200b\ufeff]+", "", folded)


def column_name(label: Hashable) -> str:
    """The name by which a DataFrame's column goes: 0 is "0", and ("lot", "size") is "lot.size"."""
    if isinstance(label, tuple):
        return ".".join(part for part in map(str, label) if part)
    return str(label)


def column_names(labels: Hashable | Iterable[Hashable] | None) -> list[str]:
    """The names of no column, one column or several."""
    if labels is None:
        return []
    if isinstance(labels, str) or not isinstance(labels, Iterable):
        return [column_name(labels)]
    return [column_name(label) for label in labels]


def _shortened(text: str, width: int) -> str:
    return text if len(text) <= width else f"{text[: width - 3]}..."


def quoted(text: str) -> str:
    """A user's text in a message, cut short if it is long."""
    return repr(_shortened(text, _QUOTED_WIDTH))


def listing(items: Sequence[str], most: int = 8) -> str:
    """The first few items, and how many more there are."""
    shown = ", ".join(_shortened(item, _LISTED_WIDTH) for item in items[:most])
    if len(items) > most:
        return f"{shown} and {len(items) - most:,} more"
    return shown


def not_among(kind: str, name: str, known: Sequence[str]) -> str:
    """The message for an unknown name, which stays short however many names are known."""
    searched = [one for one in known[:_NAMES_SEARCHED] if len(one) <= _LONGEST_NAME_SEARCHED]
    by_folded_name = {one.casefold(): one for one in searched}
    nearest = difflib.get_close_matches(name.strip().casefold(), by_folded_name, n=1, cutoff=0.5)
    hint = f" Did you mean {quoted(by_folded_name[nearest[0]])}?" if nearest else ""

    widths = np.cumsum([len(one) + len(", ") for one in known[:_MOST_CHOICES]])
    n_choices = max(_LEAST_CHOICES, int(np.sum(widths <= _CHOICES_WIDTH)))
    choices = listing(known, n_choices) or "none"
    return f"Unknown {kind} {quoted(name)}.{hint} Choices: {choices}."


def code_key(text: str) -> str:
    """A code without the ".0" that it gains in a column of floats."""
    whole, point, fraction = text.partition(".")
    if point and not fraction.strip("0") and whole.lstrip("-").isdigit():
        return whole
    return text


def level_key(text: str) -> str:
    """What two spellings of one level of a category share."""
    return code_key(text).casefold()


def buyer_key(text: str) -> str:
    """What two spellings of one buyer share: no case, punctuation, leading zeros or "Inc."."""
    key = level_key(text)
    if key.isdigit():
        return key.lstrip("0") or "0"
    words = re.sub(r"(?<=.)[\s.,_\-]+", " ", key).strip()
    return _LEGAL_FORM.sub("", words)


def nobody(text: str) -> bool:
    """Whether the text stands for a missing name, as a blank and "NULL" do."""
    return text in _NOBODY_BY_CASE or bool(_NOBODY.fullmatch(text.casefold()))
