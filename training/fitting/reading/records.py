"""The rows of a log in JSON, from whichever lists of records hold the wanted columns."""

import functools
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, groupby, islice
from typing import Any

from corp_env.errors import InputError
from corp_env.files import PathLike
from corp_env.findings import Finding
from training.fitting.reading.header import WantedNames
from training.fitting.reading.json_values import (
    ANY_ID,
    Record,
    Route,
    flatten,
    inner_lists,
    top_level_values,
)
from training.fitting.reading.notes import KeysAtTwoLevels, ListsJoined, ListsLeftOut
from training.fitting.reading.refusals import damaged
from training.fitting.reading.text import Text, to_csv

_MAX_KEYS = 4096  # an object with more is a table keyed by id, and not a row
_BATCH = 128  # records that are surveyed together
_NAMES_REMEMBERED = 2**14
_TOP: Route = ()
_NEVER_BIDS = (ANY_ID, "columns", "fields")  # lists that are not reported as left out

Row = Record | Sequence[Any]
"""A record, or a list of cells."""


def _header_of_grid(document: Record, route: Route, rows: list[list[Any]]) -> list[Any]:
    """The names of a list of lists of cells: the `columns` beside it, or else its first row.

    In the second case that row is removed from `rows`.
    """
    holder = document
    for key in route[:-1]:
        holder = holder[key]
    names = holder.get("columns", document.get("columns"))
    if not isinstance(names, list) or route[-1] == "columns":
        names = rows.pop(0)
    return [name.get("name") if isinstance(name, dict) else name for name in names]


def _rows_of_keyed_columns(document: Record) -> Iterator[Record]:
    """The rows of {"bid": {"0": 5, "1": 7}, "buyer": {"0": "a", "1": "b"}}."""
    ids = dict.fromkeys(chain.from_iterable(document.values()))
    for row_id in ids:
        yield flatten({name: column.get(row_id) for name, column in document.items()})


class Records:
    """Reads the rows of one JSON file.

    It surveys which wanted columns the records of each list have, chooses the lists that have
    most, and gives their records with the fields of the records around them. A list is known by
    its route, so the bids of all auctions are one list.
    """

    def __init__(self, path: PathLike, wanted: WantedNames) -> None:
        self.names: dict[str, None] = {}
        """The columns so far, in order. There are none if the rows are lists of cells."""
        self._path = path
        self._wanted = wanted
        self._wanted_name = functools.lru_cache(_NAMES_REMEMBERED)(self._find_wanted_name)
        self._n_records: Counter[Route] = Counter()
        """How many records each list has."""
        self._n_read: Counter[Route] = Counter()
        """How many of those have been given out as rows."""
        self._wanted_in: dict[Route, set[str]] = defaultdict(set)
        """The wanted columns that the records of each list have."""
        self._parent: dict[Route, Route] = {}
        """For each list, the one whose records hold it."""
        self._asked_with_prefix: set[Route] = set()
        """The lists whose keys were asked for as in `bids.amount`."""
        self._nested: set[Route] = set()
        """The lists whose records hold objects or lists."""
        self._best_columns_so_far: set[str] = set()
        """The most wanted columns that any list has had, with the records around it."""
        self._row_lists: set[Route] = set()
        """The chosen lists, whose records are the log's rows."""
        self._around_row_lists: set[Route] = set()
        """The lists whose records hold those, at any depth."""

    def _find_wanted_name(self, route: Route, key: str) -> str:
        """The name by which a key is wanted, with or without its list's. Blank if it is not."""
        steps = [step for step in route if step != ANY_ID] + [key]
        for start in range(len(steps)):
            name = ".".join(steps[start:])
            if name in self._wanted:
                return name
        return ""

    def _ancestors(self, route: Route) -> list[Route]:
        """The lists around this one, from the nearest to the top level."""
        ancestors = []
        while route != _TOP:
            route = self._parent[route]
            ancestors.append(route)
        return ancestors

    def _wanted_around(self, route: Route) -> set[str]:
        """The wanted columns that the records around a list have."""
        return {name for outer in self._ancestors(route) for name in self._wanted_in[outer]}

    def _survey_lists(self, records: list[Record], route: Route) -> list[Route]:
        """Take stock of some records of the list at `route`, and of the lists inside them.

        It adds to `_n_records`, `_wanted_in`, `_parent`, `_nested` and `_asked_with_prefix`, and
        returns the routes of all those lists.
        """
        self._n_records[route] += len(records)
        value_types = map(type, chain.from_iterable(map(dict.values, records)))
        keys: set[str] = set()
        inner: dict[Route, list[Record]] = defaultdict(list)
        if {dict, list}.isdisjoint(value_types):
            keys.update(*records)
        else:
            self._nested.add(route)
            for record in records:
                keys.update(flatten(record, most_keys=_MAX_KEYS))
                for inner_route, rows in inner_lists(record, route):
                    inner[inner_route] += rows
        for key in keys:
            name = self._wanted_name(route, key)
            if name:
                self._wanted_in[route].add(name)
            if name and name != key:
                self._asked_with_prefix.add(route)

        routes = [route]
        for inner_route, rows in inner.items():
            self._parent[inner_route] = route
            routes += self._survey_lists(rows, inner_route)
        return routes

    def _choose_row_lists(self, routes: list[Route]) -> None:
        """Decide which of these surveyed lists hold the rows, and set `_row_lists` to them.

        They are the outermost that, with the records around them, have the most wanted columns seen
        so far. `_best_columns_so_far` and `_around_row_lists` are updated too.
        """
        columns = {route: self._wanted_in[route] | self._wanted_around(route) for route in routes}
        richest = max(routes, key=lambda route: (len(columns[route]), self._n_records[route]))
        if len(columns[richest]) >= len(self._best_columns_so_far):
            self._best_columns_so_far = columns[richest]
        complete = {route for route in routes if columns[route] == self._best_columns_so_far}
        self._row_lists = {
            route for route in complete if route == _TOP or self._parent[route] not in complete
        }
        self._around_row_lists = {
            outer for route in self._row_lists for outer in self._ancestors(route)
        }

    def _with_outer_fields(self, fields: Record, route: Route, outer: Record) -> Record:
        """A record's `fields`, merged with the `outer` fields of the records around it.

        Where both have a key, its own wins. But if its keys were asked for as in `bids.amount`,
        they are renamed so, and a bare key means the outer one.
        """
        if route in self._asked_with_prefix:
            renamed = {self._wanted_name(route, key) or key: fields[key] for key in fields}
            return renamed | outer
        if not outer:
            return fields
        return fields | outer | fields  # its own keys also come first

    def _rows_of_records(
        self, records: list[Record], route: Route, outer: Record
    ) -> Iterator[Record]:
        """The chosen records among or inside these, each with the fields of those around it."""
        if route not in self._row_lists:
            for record in records:
                yield from self._rows_inside(record, route, outer)
            return
        self._n_read[route] += len(records)
        flat_records = map(flatten, records) if route in self._nested else records
        if route == _TOP:
            yield from flat_records
        else:
            for record in flat_records:
                yield self._with_outer_fields(record, route, outer)

    def _rows_inside(self, record: Record, route: Route, outer: Record) -> Iterator[Record]:
        """The chosen records inside one that is not chosen itself, such as an auction's bids."""
        lists = dict(inner_lists(record, route))
        # What a whole file says of itself, or what lies under an id, is no column unasked.
        holds_ids = any(inner[-1] == ANY_ID for inner in lists)
        keeps_unwanted = self._n_records[route] > 1 and not holds_ids
        fields = {
            key: value
            for key, value in flatten(record, most_keys=_MAX_KEYS).items()
            if not isinstance(value, list) and (keeps_unwanted or self._wanted_name(route, key))
        }
        all_fields = self._with_outer_fields(fields, route, outer)
        to_read = [
            inner for inner in lists if inner in self._row_lists or inner in self._around_row_lists
        ]
        for inner in to_read:
            yield from self._rows_of_records(lists[inner], inner, all_fields)
        if not to_read and any(self._wanted_name(route, key) for key in fields):
            yield all_fields  # an auction without bids, to be counted among the dropped rows

    def _grid_rows(self, document: Record) -> Iterable[Row] | None:
        """The rows of a document whose lists hold lists of cells: a header, and then those lists.

        None if it has no such list, or if its records have as many wanted columns. The lists that
        it finds are counted in `_n_records`, and those that it reads in `_n_read`.
        """
        headers = {}
        bodies = {}
        for route, rows in inner_lists(document, row_type=list):
            headers[route] = _header_of_grid(document, route, rows)
            bodies[route] = rows
            self._n_records[route] = len(rows)
            self._parent[route] = _TOP
        if not headers:
            return None
        n_wanted = {
            route: self._wanted.count_among(list(map(str, header)))
            for route, header in headers.items()
        }
        best = max(headers, key=lambda route: (n_wanted[route], len(bodies[route])))
        if self._best_columns_so_far and len(self._best_columns_so_far) >= n_wanted[best]:
            return None
        alike = [route for route in headers if headers[route] == headers[best]]
        for route in alike:
            self._n_read[route] += len(bodies[route])
        return chain([headers[best]], *(bodies[route] for route in alike))

    def _column_rows(self, document: Record) -> Iterable[Row] | None:
        """The rows of a document that has one list, or one object, for each column. Else None."""
        columns = list(document.values())
        column_types = set(map(type, columns))
        if column_types == {list}:
            return chain([list(document)], zip(*columns, strict=True))
        if column_types != {dict}:
            return None
        # It may hold one object for each row instead. The wanted names decide, and then the shape.
        n_wanted = self._wanted.count_among(list(islice(document, _MAX_KEYS)))
        if (n_wanted, len(columns[0])) < (len(self._best_columns_so_far), len(columns)):
            return None
        self._n_records.clear()
        return _rows_of_keyed_columns(document)

    def _document_rows(self, document: Record) -> Iterable[Row]:
        """The rows of a file that is one object: of lists of cells, of columns or of records."""
        routes = self._survey_lists([document], _TOP)
        self._wanted_in[_TOP].clear()  # the document's own keys must not make it the only row
        self._choose_row_lists(routes)
        rows = None
        if not any(route[-1:] == (ANY_ID,) for route in self._row_lists):
            rows = self._grid_rows(document)
        if rows is None and all(route[-1] == ANY_ID for route in routes[1:]):
            rows = self._column_rows(document)
        if rows is not None:
            return rows
        if (
            not self._best_columns_so_far
        ):  # choose the longest list, so that an error offers its columns
            longest = max(routes, key=lambda route: self._n_records[route])
            self._wanted_in[longest].add("")  # a stand-in for a wanted column
            self._choose_row_lists(routes)
        return self._rows_of_records([document], _TOP, {})

    def _rows_of_values(self, values: list[Any]) -> Iterable[Row]:
        """The rows in some top-level values, which all have the same type."""
        if isinstance(values[0], list):
            if set(map(type, chain.from_iterable(values))) != {dict}:
                return values  # lists of cells
            values = list(chain.from_iterable(values))  # pages of records
        elif not isinstance(values[0], dict):
            return [[value] for value in values]
        self._choose_row_lists(self._survey_lists(values, _TOP))
        return self._rows_of_records(values, _TOP, {})

    def _all_rows(self, text: str) -> Iterator[Row]:
        """The rows of a file in JSON or JSON Lines, which is parsed a batch of values at a time."""
        values = top_level_values(text)
        while batch := list(islice(values, _BATCH)):
            first, is_whole_file = batch[0]
            if is_whole_file and isinstance(first, dict):
                yield from self._document_rows(first)
                return
            for _, same_type in groupby([value for value, _ in batch], type):
                yield from self._rows_of_values(list(same_type))

    def cells(self, text: str) -> Iterator[Sequence[Any]]:
        """Each row's cells, in the order of `names`, which grows as new keys appear."""
        for row in self._all_rows(text):
            if not isinstance(row, dict):
                yield row
                continue
            if not row.keys() <= self.names.keys():
                self.names.update(dict.fromkeys(row))
                if len(self.names) > _MAX_KEYS:
                    raise InputError(
                        f"{self._path} has over {_MAX_KEYS} keys. Export one record per bid."
                    )
            yield list(map(row.get, self.names))

    def _lists_left_out(self) -> list[tuple[str, int]]:
        """The name and the number of unread records of each list that might have held bids.

        Such a list has a wanted column, or stands beside one that was read.
        """
        around_read = {outer for route in self._n_read for outer in self._ancestors(route)}
        left_out = []
        for route, n_unread in (self._n_records - self._n_read).items():
            if route == _TOP or route in around_read:
                continue
            is_beside = self._parent[route] in around_read and route[-1] not in _NEVER_BIDS
            if self._wanted_in[route] or is_beside:
                left_out.append((".".join(route), n_unread))
        return left_out

    def notes(self) -> list[Finding]:
        """Which lists were joined or left out, and which wanted names could mean two things."""
        notes: list[Finding] = []
        read = [(".".join(route), size) for route, size in self._n_read.items() if route != _TOP]
        if len(read) > 1:
            notes.append(ListsJoined(read))
        left_out = self._lists_left_out()
        if left_out:
            notes.append(ListsLeftOut(left_out))
        for route in self._n_read:
            at_two_levels = self._wanted_in[route] & self._wanted_around(route)
            if at_two_levels and route not in self._asked_with_prefix:
                inner_list = ".".join(step for step in route if step != ANY_ID)
                notes.append(KeysAtTwoLevels(sorted(at_two_levels), inner_list))
                break
        return notes


def json_as_text(content: str, limit: int, path: PathLike, wanted: WantedNames) -> Text:
    """The rows of a file in JSON or JSON Lines, as delimited text of at most `limit` bytes."""
    records = Records(path, wanted)
    try:
        body = to_csv(records.cells(content), limit, path)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise damaged(path, "JSON", error) from error
    header = to_csv([list(records.names)], limit, path) if records.names else b""
    return Text(header + body, converted=True, from_records=bool(header), notes=records.notes())
