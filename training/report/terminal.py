"""A report as text in a terminal."""

from collections.abc import Iterator, Sequence

import rich.box
import rich.table
from rich.console import Console, JustifyMethod
from rich.text import Text

from training.report.parts import Section, Table

_GAP = 2
"""The characters between two columns."""
_LONGEST_UNBROKEN = 40
"""A longer word, such as a path, may be broken, so that it does not push out other columns."""


def _printable(words: str, console: Console) -> Text:
    """Text that this terminal can show, and in which nothing acts as markup or a control code."""
    can_show_plus_minus = bool("±".encode(console.encoding, "ignore"))
    if not can_show_plus_minus:
        words = words.replace("±", "+/-")
    return Text("".join(letter if letter.isprintable() else " " for letter in words))


def _narrowest_width(column: list[Text], holds_numbers: bool) -> int:
    """The width at which a column, title first, breaks neither a word nor a cell of numbers."""
    title, *cells = column
    unbroken = title.plain.split()
    for cell in cells:
        unbroken += [cell.plain] if holds_numbers else cell.plain.split()
    longest = max((len(piece) for piece in unbroken), default=1)
    return min(longest, _LONGEST_UNBROKEN)


def _count_key_columns(table: Table) -> int:
    """How many of the first columns it takes to tell the rows apart. Only labels count."""
    for count in range(1, table.labels):
        distinct_rows = {tuple(row[:count]) for row in table.rows}
        if len(distinct_rows) == len(table.rows):
            return count
    return max(table.labels, 1)


def _groups_that_fit(widths: list[int], room: int, key_columns: int) -> Iterator[list[int]]:
    """Split the columns into groups that fit in `room` characters, and yield each group's indices.

    Each group repeats the first `key_columns` columns, which tell the rows apart, or only the very
    first if those would leave no room.
    """
    widest_other = max(widths[key_columns:], default=0)
    if sum(widths[:key_columns]) + widest_other + _GAP * (key_columns + 1) > room:
        key_columns = 1
    group = list(range(key_columns))
    for column in range(key_columns, len(widths)):
        needed = sum(widths[index] + _GAP for index in [*group, column])
        if needed > room and len(group) > key_columns:
            yield group
            group = list(range(key_columns))
        group.append(column)
    yield group


def _widths_with_spare_room(
    columns: list[list[Text]], narrowest_widths: list[int], room: int
) -> list[int]:
    """Each column's width, after the spare room is given, from left to right, to those that would
    otherwise wrap."""
    spare = room - sum(width + _GAP for width in narrowest_widths)
    widths = []
    for column, narrowest in zip(columns, narrowest_widths, strict=True):
        unwrapped = max(len(cell) for cell in column)
        extra = max(0, min(spare, unwrapped - narrowest))
        widths.append(narrowest + extra)
        spare -= extra
    return widths


def _empty_table(title: str, has_header: bool, console: Console) -> rich.table.Table:
    """A Rich table in the report's style, without columns yet."""
    return rich.table.Table(
        title=_printable(title, console),
        title_justify="left",
        box=None if console.options.ascii_only else rich.box.SIMPLE_HEAD,
        show_header=has_header,
        padding=(0, 1, 0, 0),
        pad_edge=False,
        show_edge=False,
    )


def _print_table(table: Table, console: Console) -> None:
    """Print a table. Words may wrap, but a number is never split: the columns that do not fit go
    into a further table."""
    columns = []
    narrowest_widths = []
    for index, heading in enumerate(table.columns):
        cells = [heading, *(row[index] for row in table.rows)]
        column = [_printable(cell, console) for cell in cells]
        columns.append(column)
        narrowest_widths.append(_narrowest_width(column, holds_numbers=index >= table.labels))

    title = table.title
    for group in _groups_that_fit(narrowest_widths, console.width, _count_key_columns(table)):
        shown = [columns[index] for index in group]
        widths = _widths_with_spare_room(
            shown, [narrowest_widths[index] for index in group], console.width
        )
        header, *rows = zip(*shown, strict=True)
        drawn = _empty_table(title, any(table.columns), console)
        for index, column_title, width in zip(group, header, widths, strict=True):
            justify: JustifyMethod = "left" if index < table.labels else "right"
            drawn.add_column(column_title, justify=justify, overflow="fold", width=width)
        for row in rows:
            drawn.add_row(*row)
        console.print(drawn, "")
        title = f"{table.title}, continued"


def _place_in_terminal(section: Section) -> tuple[bool, bool]:
    """The key that sorts a warning first, then tables, and last the sections that are all words."""
    return (not section.leads, not section.tables)


def show(parts: Sequence[Section]) -> None:
    """Print the brief sections. A warning comes first, and the verdict after the tables, where the
    eye lands."""
    console = Console(highlight=False)
    brief = [section for section in parts if section.brief]
    for section in sorted(brief, key=_place_in_terminal):
        for table in section.tables:
            _print_table(table, console)
        if not section.tables and not section.leads:
            console.print(Text(section.title, "bold"))
        for words in section.words:
            console.print(_printable(words, console), soft_wrap=section.leads)
        console.print()
