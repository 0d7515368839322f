"""From an opened log to the rows that a fit uses. The fit imports what it needs from here."""

from collections.abc import Sequence

from training.fitting.reading.blanks import filled_down
from training.fitting.reading.encoder import MAX_FEATURES, Encoder, block
from training.fitting.reading.encoding import Rows
from training.fitting.reading.log import Log, Mask
from training.fitting.reading.names import simplify
from training.fitting.reading.table import Source

__all__ = ["MAX_FEATURES", "Encoder", "Log", "Mask", "Rows", "block", "read_rows"]


def read_rows(
    source: Source,
    bid: str,
    features: Sequence[str] = (),
    categorical: Sequence[str] = (),
    *,
    buyer: str | None = None,
    auction: str | None = None,
    decimal: str | None = None,
    floor: str | float | None = None,
) -> Log:
    """Read and parse the named columns, and drop the rows that cannot be read or name nobody.

    `floor` is an amount or the name of a column, which may be one of the `features` too.
    """
    floor_column = None
    if isinstance(floor, str):
        same_features = [name for name in features if simplify(name) == simplify(floor)]
        if same_features:
            floor = same_features[0]
        else:
            floor_column = floor
    other_columns = [name for name in (buyer, auction, floor_column) if name]
    table = source.read([bid, *features, *other_columns])
    if auction:
        table = filled_down(table, auction, features, buyer, floor_column)
    log = Log(table, bid, features, categorical, decimal, floor)
    log.name_parties(buyer, auction)
    return log
