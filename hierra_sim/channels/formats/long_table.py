"""Recognise a text table with one link in each line, by its header or by its counting columns."""

import re
from dataclasses import replace
from math import prod

from ...errors import InputError
from ..names import LINK_ENDS, role, user_of, words
from .array import Evidence, FileArray, Hints
from .dialect import detect_decimal, looks_numeric
from .lines import TextFile, check_width
from .link_names import part_of
from .long_array import Columns, long_array, read_links
from .table import Table, has_numbers

Rows = dict[int, list[str]]
_GAIN_WORDS = {"gain", "gains", "g", "h", "channel"}


def named_long_table(
    file: TextFile, sample: dict[int, str], rows: Rows, hints: Hints, format: str | None, sheet: str | None
) -> list[FileArray]:
    """One array for each column of values, if a header names a receiver's and a transmitter's column."""
    top = next((line for line, cells in rows.items() if set(LINK_ENDS) <= set(map(_axis, cells))), None)
    data = {line: cells for line, cells in rows.items() if top and line > top and has_numbers(cells)}
    if top is None or not data:
        return []
    width = max(len(rows[top]), len(next(iter(data.values()))))
    # pandas leaves the cell above its index empty.
    names = [""] * (width - len(rows[top])) + rows[top]
    for line, cells in data.items():
        check_width(line, cells, width)
    by_axis = {
        axis: tuple(c for c in range(width) if _axis(names[c]) == axis)
        for axis in ("realization", *LINK_ENDS)
    }
    rest = [
        c for c in range(width) if not _axis(names[c]) and re.fullmatch(r"(?!Unnamed|index$).+", names[c])
    ]
    rest = [c for c in rest if 2 * sum(looks_numeric(cells[c]) for cells in data.values()) > len(data)]
    whole = [c for c in rest if all(cells[c].isdecimal() for cells in data.values())]
    whole = [c for c in whole if not _GAIN_WORDS & {*words(names[c])}]
    if not by_axis["realization"] and len(whole) == 1 < len(rest):
        by_axis["realization"] = (whole[0],)
        rest.remove(whole[0])
    if not rest:
        raise InputError(f"its columns ({', '.join(names)}) name links, but none holds their gains")

    values: dict[str, tuple[int, ...]] = {names[c]: (c,) for c in rest}
    parts = {part_of(names[c]): c for c in rest}
    for (stem, part), c in parts.items():
        if part == "real" and (stem, "imag") in parts:
            del values[names[c]], values[names[parts[stem, "imag"]]]
            values[stem or "h"] = (c, parts[stem, "imag"])
    gains = {name: value for name, value in values.items() if _GAIN_WORDS & {*words(name)}}
    values = gains if len(gains) == 1 and hints.variable in (None, sheet) else values

    numbers = {line: [row[c] for c in rest] for line, row in data.items()}
    file = replace(
        file, dialect=replace(file.dialect, decimal=detect_decimal(numbers, file.dialect.separator))
    )
    axes = {axis: columns for axis, columns in by_axis.items() if columns}
    titles = tuple(text.strip() for line, text in sample.items() if top != line < min(data) and text.strip())
    return [
        long_array(
            file,
            Columns(min(data), width, tuple(axes.values()), value),
            format or str(file.dialect),
            "/".join(filter(None, (sheet, name))),
            Evidence(tuple(axes), (name, *titles)),
        )
        for name, value in values.items()
    ]


def counted_long_table(
    file: TextFile, table: Table, rows: Rows, format: str, sheet: str | None, titles: tuple[str, ...]
) -> FileArray | None:
    """The array, if all columns but one run through a grid of links. Its axes are in the columns' order."""
    data = list(rows.values())
    if table.stop not in (3, 4, 5) or len(data) < 4 or any(len(cells) != table.width for cells in data):
        return None
    columns = range(table.stop)
    # Of three or four columns, all but a running index that pandas or R may have added.
    if (
        table.stop > 3
        and len({cells[0] for cells in data}) == len(data)
        and all(_is_whole(c[0]) for c in data)
    ):
        columns = columns[1:]
    whole = [c for c in columns if all(_is_whole(cells[c]) for cells in data)][: len(columns) - 1]
    if len(whole) not in (2, 3) or len(whole) != len(columns) - 1:
        return None
    if len({tuple(cells[c] for c in whole) for cells in data}) < len(data):
        return None
    [value] = set(columns) - set(whole)
    layout = Columns(table.first_line, table.width, tuple((c,) for c in whole), (value,))
    try:
        links = read_links(file, layout)
    except InputError:
        # Titles between the rows, say. A damaged line is reported for the table taken as it stands.
        return None
    sizes = [len(names) for names in links.labels]
    counting = all(
        any(names == [(n + first,) for n in range(len(names))] for first in (0, 1)) for names in links.labels
    )
    square = any(size > 1 and sizes.count(size) > 1 for size in sizes)
    # A long table with a few lines lost must be refused, and not read as something else.
    if not (counting and square and 0.75 * prod(sizes) <= len(links.lines) <= 1.25 * prod(sizes)):
        return None
    evidence = Evidence(tuple(role(table.name(c)) for c in whole), (table.name(value), *titles))
    return long_array(file, layout, format, sheet, evidence)


def _axis(name: str) -> str | None:
    return None if re.search(r"\d", name) else role(name)


def _is_whole(cell: str) -> bool:
    number = user_of(cell) if looks_numeric(cell) else ""
    return isinstance(number, float) and number >= 0 and number.is_integer()
