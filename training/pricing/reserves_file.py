"""Writing reserves as CSV."""

import msgspec
import pandas as pd

from training import storage

_ROWS_AT_A_TIME = 2**14  # so that few of the numbers are Python objects at once
_LINE_END = b"\r\n"  # as in the header, which the csv module writes


def reserves_csv(reserves: pd.DataFrame) -> bytes:
    """The table as CSV, with every digit, so that no reserve is rounded to under its floor.

    A buyer's name follows "reserve_", so a spreadsheet takes it for neither a formula nor a number.
    The numbers go through a JSON encoder, which writes them many times faster than pandas does.
    """
    parts = [storage.csv_text([], reserves.columns).encode()]
    amounts = reserves.to_numpy()
    for start in range(0, len(amounts), _ROWS_AT_A_TIME):
        nested_lists = msgspec.json.encode(amounts[start : start + _ROWS_AT_A_TIME].tolist())
        rows = nested_lists.removeprefix(b"[[").removesuffix(b"]]")
        parts.append(rows.replace(b"],[", _LINE_END) + _LINE_END)
    return b"".join(parts)
