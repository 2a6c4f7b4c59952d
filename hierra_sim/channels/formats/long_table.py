"""Recognise a text table with one link in each line, by its header or by its counting columns."""

import re
from dataclasses import replace
from functools import partial

import numpy as np

from ...errors import InputError
from ..names import AXES, CARRIER_AXES, LINK_ENDS, is_carrier, is_gain, role, user_of
from .array import Evidence, FileArray, Hints
from .dialect import detect_decimal, looks_numeric, number_in, split
from .lines import TextFile, check_width
from .link_columns import link_columns
from .link_names import part_of
from .long_array import Columns, LongArray, long_array
from .table import has_numbers, is_word

Rows = dict[int, list[str]]
# The columns that number each axis, and the axis' name if it is known.
Numbering = dict[tuple[int, ...], str | None]


def long_tables(
    file: TextFile, sample: dict[int, str], rows: Rows, hints: Hints, format: str | None, sheet: str | None
) -> list[FileArray]:
    """One array for each column of values, if the table is a long one."""
    top, names, data = _header(sample, rows, file.dialect.separator)
    if not data:
        return []
    titles = [line.strip() for n, line in sample.items() if top != n < min(data) and line.strip()]
    take = partial(_arrays, file, names, data, titles, hints, format, sheet)
    carriers = tuple(c for c, name in enumerate(names) if is_carrier(name) and not re.search(r"\d", name))
    arrays = take(carriers)
    if carriers and not hints.carriers:
        # A frequency that tells no lines apart is a remark on them.
        axes = arrays[0].evidence.axes if arrays else ()
        if "carrier" not in axes or not arrays[0].repeats_along(axes.index("carrier")):
            arrays = take(())
    return list(arrays)


def _arrays(
    file: TextFile,
    names: list[str],
    data: Rows,
    titles: list[str],
    hints: Hints,
    format: str | None,
    sheet: str | None,
    carriers: tuple[int, ...],
) -> list[LongArray]:
    """`carriers` are the columns that number them."""
    columns = [list(column) for column in zip(*data.values(), strict=False)]
    numbering = _named(names)
    ends = [c for axis, name in numbering.items() if name in LINK_ENDS for c in axis]
    # A title such as "gains from tx to rx" stands above gains, and not above users.
    is_named = set(LINK_ENDS) <= set(numbering.values()) and _are_users(ends, data)
    if is_named:
        for line, cells in data.items():
            check_width(line, cells, len(names))
    elif len(columns) != len(names):
        return []
    numbering |= {carriers: "carrier"} if carriers else {}
    used = {c for axis in numbering for c in axis}
    rest = [c for c, name in enumerate(names) if c not in used and not re.match(r"Unnamed|index$", name)]
    # The running index that pandas or R adds.
    index = [0] * (not names[0] and len(set(columns[0])) == len(data) and all(map(str.isdecimal, columns[0])))
    rest = [c for c in rest if c not in index]
    text = [c for c in rest if 2 * sum(map(looks_numeric, columns[c])) <= len(data)]
    rest = [c for c in rest if c not in text]

    across = _across(names, columns, numbering, rest, hints)
    inferred = "realization" not in numbering.values()
    if across:
        numbering, rest = across, [c for c in rest if names[c]]
    elif is_named:
        whole = [c for c in rest if all(number_in(x) % 1 == 0 for x in columns[c]) and not is_gain(names[c])]
        if (inferred or (hints.carriers and not carriers)) and len(whole) == 1 < len(rest):
            numbering[(whole[0],)] = "realization" if inferred else "carrier"
            rest.remove(whole[0])
    else:
        rest = sorted({*rest, *used})
        for c in carriers:
            # Frequencies count too.
            order = {cell: str(n) for n, cell in enumerate(dict.fromkeys(columns[c]))}
            columns[c] = [order[cell] for cell in columns[c]]
        found = _counting_columns(columns, rest)
        # In the first lines of many draws, their numbers look like an index.
        if not found and index and len(rest) == 3:
            found = _counting_columns(columns, index + rest)
        if not found:
            return []
        numbering = {(c,): "carrier" if c in carriers else _axis(names[c]) for c in found}
        rest = [c for c in rest if (c,) not in numbering]
    if all(numbering.values()) and (across or is_named):
        numbering = dict(sorted(numbering.items(), key=lambda item: CARRIER_AXES.index(str(item[1]))))
    if not rest:
        raise InputError(f"its columns ({', '.join(names)}) name links, but none holds their gains")

    decimal = detect_decimal({n: [row[c] for c in rest] for n, row in data.items()}, file.dialect.separator)
    file = replace(file, dialect=replace(file.dialect, decimal=decimal))
    captions = titles + [columns[c][0] for c in text]
    axes = tuple(numbering.values())
    if across:
        axes += (_axis_across(axes, [names[c] for c in rest]),)
    doubt = None if {*axes} & {*LINK_ENDS} or across else "its columns do not say which one is the receiver"
    values = {"": tuple(rest)} if across else _values(names, rest, hints.variable in (None, sheet))
    return [
        long_array(
            file,
            Columns(min(data), len(names), tuple(numbering), value, tuple(names[c] for c in rest if across)),
            format or str(file.dialect),
            "/".join(filter(None, (sheet, name))) or None,
            Evidence(axes, inferred, captions=(names[value[0]], *captions), doubt_about_ends=doubt),
        )
        for name, value in values.items()
    ]


def _header(sample: dict[int, str], rows: Rows, separator: str | None) -> tuple[int, list[str], Rows]:
    """The header's line or else 0, a name for each column, and the rows below."""
    headers = {n: cells for n, cells in rows.items() if len({*map(_axis, cells)} - {None}) > 1}
    headers = headers or {n: cells for n, cells in rows.items() if _heads_carriers(cells)}
    top = min(headers, default=0)
    data = {n: cells for n, cells in rows.items() if n > top and has_numbers(cells)}
    widths = [len(cells) for cells in data.values()]
    if not data:
        return 0, [], {}
    width = max(set(widths), key=widths.count)
    if not top:
        first = next(n for n, cells in data.items() if len(cells) == width)
        data = {n: cells for n, cells in data.items() if n >= first}
        # numpy.savetxt writes its header as a comment. pandas numbers the columns that have no names.
        above = {n: split(text.lstrip("#% "), separator) for n, text in sample.items() if n < first}
        headers = {
            n: cells
            for n, cells in above.items()
            if (0 <= width - len(cells) <= (n in rows) and all(map(is_word, cells)))
            or (len(cells) == width - 2 and _counts(cells))
        }
        # Prose is no header, though it may hold "from" and "to".
        numbered = all(number_in(cell).is_integer() for cells in data.values() for cell in cells[:2])
        top = max((n for n in headers if n in rows or (numbered and _is_terse(headers[n]))), default=0)
    names = headers.get(top, [])
    # pandas leaves the cells above its index empty.
    return top, [""] * (width - len(names)) + names, data


def _heads_carriers(cells: list[str]) -> bool:
    """Such as carrier, rx, 0, 1, 2."""
    index = cells[:2]
    return any(map(is_carrier, index)) and any(_axis(x) in LINK_ENDS for x in index) and _counts(cells[2:])


def _are_users(columns: list[int], data: Rows) -> bool:
    """Whether these columns hold names or whole numbers, and repeat them."""
    cells = [[row[c] for row in data.values() if c < len(row)] for c in columns]
    fractional = any(number_in(cell) % 1 > 0 for column in cells for cell in column)
    return not fractional and len(columns) == 2 and any(len(set(c)) < len(c) or len(c) == 1 for c in cells)


def _is_terse(names: list[str]) -> bool:
    return not _counts(names) and all(len(columns) == 1 for columns in _named(names))


def _named(names: list[str]) -> Numbering:
    numbering = {tuple(c for c, name in enumerate(names) if _axis(name) == axis): axis for axis in AXES}
    return {columns: axis for columns, axis in numbering.items() if columns}


def _across(
    names: list[str], columns: list[list[str]], numbering: Numbering, rest: list[int], hints: Hints
) -> Numbering:
    """The other axes, if one runs across the columns, as pandas' unstack and concat leave it."""
    heads, axes = [names[c] for c in rest if names[c]], set(numbering.values())
    if axes - {"realization"} == set(LINK_ENDS) and len(heads) > 1 and hints.variable not in heads:
        named = all(is_carrier(head) and re.search(r"\d", head) for head in heads)
        if named or (hints.carriers and (_counts(heads) or all(map(looks_numeric, heads)))):
            return numbering
    if not _counts(heads):
        return {}
    if not numbering and names[:2] == ["", ""] and _counts(sorted({*columns[1]}, key=number_in)):
        return {(0,): "realization", (1,): None}
    return numbering if len(axes - {"carrier"}) == 2 or (len(axes) == 2 and axes & {*LINK_ENDS}) else {}


def _axis_across(others: tuple[str | None, ...], heads: list[str]) -> str | None:
    if not all(others):
        return None
    missing = [axis for axis in AXES if axis not in others]
    return "carrier" if not missing or all(map(is_carrier, heads)) else missing[-1]


def _values(names: list[str], rest: list[int], choose: bool) -> dict[str, tuple[int, ...]]:
    """By name, the column of each variable, or those of its real and imaginary parts."""
    if len(rest) == 1:
        return {names[rest[0]]: (rest[0],)}
    values: dict[str, tuple[int, ...]] = {names[c] or f"column{c + 1}": (c,) for c in rest}
    parts = {part_of(names[c]): c for c in rest}
    for (stem, part), c in parts.items():
        if part == "real" and (stem, "imag") in parts:
            del values[names[c]], values[names[parts[stem, "imag"]]]
            values[stem or "h"] = (c, parts[stem, "imag"])
    gains = {name: value for name, value in values.items() if is_gain(name)}
    return gains if len(gains) == 1 and choose else values


def _counting_columns(columns: list[list[str]], among: list[int]) -> list[int]:
    numbers = np.array([[number_in(cell) for cell in columns[c]] for c in among[:9]], ndmin=2)
    return [among[c] for c in link_columns(numbers.T)]


def _counts(names: list[str]) -> bool:
    """Such as 0, 1, 2 or tx1, tx2, tx3."""
    users = [user_of(name) for name in names]
    return len(users) > 1 and any(users == list(range(first, first + len(users))) for first in (0, 1))


def _axis(name: str) -> str | None:
    return None if re.search(r"\d", name) else role(name)
