"""Delimited text, which JSON and xlsx are turned into so that one reader serves all three."""

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from corp_env.files import PathLike
from corp_env.findings import Finding
from training.fitting.reading.refusals import check_size


@dataclass(frozen=True)
class Text:
    """A log as delimited UTF-8."""

    data: bytes
    converted: bool = False
    """Whether it was made from another format, with commas between the fields."""
    from_records: bool = False
    """Whether its header was made from the keys of records, so that the next line is record 1."""
    notes: list[Finding] = field(default_factory=list)
    other_sheets: dict[str, str] = field(default_factory=dict)
    """By the simplified name of a wanted column, another sheet that has it."""


def to_csv(rows: Iterable[Sequence[object]], limit: int, path: PathLike) -> bytes:
    """The rows as comma-separated UTF-8. They are refused as soon as that passes `limit` bytes."""
    content = io.BytesIO()
    stream = io.TextIOWrapper(content, "utf-8", "replace", newline="", write_through=True)
    writer = csv.writer(stream, lineterminator="\r\n")  # so that cells with either are quoted
    for row in rows:
        writer.writerow(row)
        check_size(content.tell(), limit, path)
    return content.getvalue().replace(b"\r\n", b"\n")
