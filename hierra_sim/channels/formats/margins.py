"""The ways to take a table: with or without a first row or column that may be no gains."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise, takewhile

from ..names import is_carrier, role
from .array import Hints
from .dialect import number_in
from .link_names import columns_by_name
from .table import Table, is_word

Rows = dict[int, list[str]]
# How surely a row or column is no gains.
_NO, _MAYBE, _SURELY = range(3)


def ways_to_take(table: Table, rows: Rows, hints: Hints) -> Iterator[Table]:
    """The plain table first. `rows` are its first rows, by line number."""
    if named := columns_by_name(table):
        yield from named
        return
    for headed in _headers(table, rows, hints.header):
        data = [cells for line, cells in rows.items() if line >= headed.first_line]
        recurring = headed.numeric_header and headed.numeric_header[1]
        yield from _indices(headed, [cells for cells in data if cells != recurring], hints.index)


def _headers(table: Table, rows: Rows, wanted: bool | None) -> Iterator[Table]:
    if table.numeric_header and wanted is False:
        kept = replace(table, first_line=table.numeric_header[0], header=(), numeric_header=None)
        yield _noted(kept, departures="no header")
    elif table.names or table.numeric_header or len(rows) < 2 or wanted is False:
        yield table
    else:
        (line, first), (second, below), *_ = rows.items()
        rest = [table.values(cells) for cells in list(rows.values())[1:]]
        # Beside a column that counts, the corner may hold anything.
        sure = max(
            _counting(table.values(first)[n:], table.values(below)[n:], rest) - n * (len(first) < 5)
            for n in (0, 1)
        )
        header = replace(
            table, first_line=second, header=tuple(first[: table.stop]), numeric_header=(line, first)
        )
        yield from _rivals(
            table, header, "header", f"a first row that counts ({_start(first)})", sure, wanted
        )


def _indices(table: Table, rows: list[list[str]], wanted: bool | None) -> Iterator[Table]:
    start, stop = table.columns[0], table.stop
    if wanted is False:
        yield _noted(replace(table, columns=range(stop)), departures="no index") if start else table
        return
    # Columns headed "realization" or "receiver" are no gains, whatever they hold.
    named = len(list(takewhile(lambda column: _is_index_name(table.name(column)), range(stop - 1))))
    # Above fractions alone, such words are a title.
    if named > 1 and any(not number_in(cell) % 1 > 0 for cell in rows[0][:named]):
        yield _noted(replace(table, columns=range(named, stop)), departures="index")
    elif start or stop < 2 or any(len(cells) != table.width for cells in rows):
        yield table
    else:
        first = [cells[0] for cells in rows]
        sure = _counting(first, [cells[1] for cells in rows], [cells[1:stop] for cells in rows])
        if len(table.header) == stop - 1:
            # An empty corner, as pandas leaves it above any index. Words may be a title instead.
            sure = _SURELY if table.numeric_header else max(sure, _MAYBE * all(map(str.isdecimal, first)))
        if named and all(number_in(cell).is_integer() for cell in first):
            sure = _SURELY
        index = replace(table, columns=range(1, stop))
        yield from _rivals(
            table, index, "index", f"a first column that counts ({_start(first)})", sure, wanted
        )


def _rivals(
    kept: Table, dropped: Table, key: str, reason: str, sure: int, wanted: bool | None
) -> Iterator[Table]:
    if wanted:
        yield _noted(dropped, departures=key)
    elif sure == _NO:
        yield kept
    else:
        yield _noted(kept, keys=f"{key}=false", **{"objections" if sure == _SURELY else "doubts": reason})
        yield _noted(dropped, keys=f"{key}=true", departures=key)


def _noted(table: Table, **notes: str) -> Table:
    more = {field: (*getattr(table.evidence, field), note) for field, note in notes.items()}
    return replace(table, evidence=replace(table.evidence, **more))  # type: ignore[arg-type]


def _is_index_name(name: str) -> bool:
    plain = re.fullmatch(r"index|idx|id|row|no\.?|nr\.?|unnamed: 0", name, re.IGNORECASE)
    return bool(plain or ((role(name) or is_carrier(name)) and is_word(name) and not re.search(r"\d", name)))


def _counting(cells: list[str], beside: list[str], rest: list[list[str]]) -> int:
    """How surely `cells` count, from 0 or 1 and perhaps starting again, and are no gains."""
    numbers = [number_in(cell) for cell in cells]
    if len(numbers) < 2 or numbers[0] not in (0, 1) or numbers[1] != numbers[0] + 1:
        return _NO
    if not all(b in (a + 1, numbers[0]) for a, b in pairwise(numbers)):
        return _NO
    others = [number_in(cell) for row in rest[:20] for cell in row[:20]]
    fractional = 2 * sum(not value.is_integer() for value in others) > len(others)
    # In a made-up table such as arange's, the neighbours count too.
    alone = fractional or not all(number_in(b) - number_in(a) == 1 for a, b in pairwise(beside))
    # No direct gain is 0, and few whole numbers count to 5 by chance.
    telling = numbers[0] == 0 or max(numbers) >= 5 or (fractional and max(numbers) >= 3)
    return _SURELY if alone and telling else _MAYBE


def _start(cells: list[str]) -> str:
    return ", ".join([*cells[:3], "..."])
