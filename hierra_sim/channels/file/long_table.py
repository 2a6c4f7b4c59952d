"""A table with one link in each line, known by its header or by its counting columns. It is read whole."""

import re
from array import array
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...axis_names import AXES, CARRIER_AXES, LINK_ENDS, user_of
from ...errors import InputError
from .arrays import Evidence, FileArray, Index, Shape, load_once
from .cells import Cells, Row, Sheet, is_number, label_value
from .keys import Keys
from .layout import spell
from .quantity import is_gain
from .table import Table, cells_of, check_width, counts, find_table, is_row, part_of

# The columns that number each axis, and the axis' name if it is known.
Numbering = dict[Shape, str | None]
Label = tuple[float | str, ...]


@dataclass(frozen=True)
class LinkColumns:
    first_line: int
    width: int
    # For each axis of the array, the columns that number it.
    axes: tuple[Shape, ...]
    # That of the gain, or of its real and imaginary parts.
    value: Shape
    # Where a last axis runs across the columns in `value`, their names.
    across: tuple[str, ...]


class LinkEntries(NamedTuple):
    # For each axis: its labels in order, and each link's place among them.
    labels: list[list[Label]]
    places: list[np.ndarray]
    values: np.ndarray
    lines: np.ndarray


@dataclass(frozen=True)
class LongArray(FileArray):
    cells: Cells
    columns: LinkColumns
    has_stations: bool

    @property
    def links(self) -> LinkEntries:
        return load_once(_read_links, self.path, self.cells, self.columns)

    def read(self, index: Index) -> np.ndarray:
        return load_once(_arrange, self.path, self.cells, self.columns)[index]

    def locate(self, index: Shape) -> str:
        there = np.all([places == at for places, at in zip(self.links.places, index, strict=True)], axis=0)
        return f"line {self.links.lines[there][0]}"

    def repeats_along(self, axis: int) -> bool:
        """Tell whether some lines differ on this axis alone."""
        others = np.delete(self.links.places, axis, axis=0)
        flat = np.ravel_multi_index(tuple(others), self.shape[:axis] + self.shape[axis + 1 :])
        return self.shape[axis] > 1 and len(np.unique(flat)) < len(flat)

    def verify(self) -> None:
        ends = [x for x, axis in zip(self.links.labels, self.evidence.axes, strict=True) if axis in LINK_ENDS]
        has_names = any(isinstance(part, str) for labels in ends for label in labels for part in label)
        if len(ends) == 2 and ends[0] != ends[1] and has_names and not self.has_stations:
            raise InputError(
                "its receivers and transmitters have different names. Number both, each pair alike"
            )


def long_arrays(cells: Cells, sample: list[Row], keys: Keys) -> list[LongArray]:
    """Return one array for each column of values, or none if the table is not a long one."""
    headers = [row for row in sample if len({_axis(cell, keys) for cell in cells_of(row)} - {None}) > 1]
    # The header's own words are more likely than a title's or a comment's.
    header = min(headers, key=lambda row: (not row.cells, row.line), default=None)
    for table in (header and find_table(sample, header), find_table(sample)):
        if table and (arrays := _arrays(cells, table, keys, with_carriers=True)):
            axes = arrays[0].evidence.axes
            # A frequency that tells no lines apart is a remark on them.
            if (
                "carrier" in axes
                and not keys.has_carriers
                and not arrays[0].repeats_along(axes.index("carrier"))
            ):
                return _arrays(cells, table, keys, with_carriers=False)
            return arrays
    return []


def _arrays(cells: Cells, table: Table, keys: Keys, with_carriers: bool) -> list[LongArray]:
    names = table.names
    if len(table.rows) > 2 and table.rows[0].cells[:2] == ["", ""] and counts(table.rows[0].cells[2:]):
        # pandas' concat leaves two unnamed levels beside numbered columns.
        table = Table(table.rows[1:], table.above, table.rows[0], table.width, 0)
        names = table.names
    columns = {c: column for c in range(len(names)) if any(column := table.column(c))}
    roles = {c: _axis(names[c], keys) for c in columns}
    numbering: Numbering = {tuple(c for c in columns if roles[c] == axis): axis for axis in CARRIER_AXES}
    numbering = {key: axis for key, axis in numbering.items() if key and (with_carriers or axis != "carrier")}
    rest = [c for c in columns if not roles[c] and not re.match(r"Unnamed|index$", names[c])]
    text = [c for c in rest if 2 * sum(map(is_number, columns[c])) <= sum(map(bool, columns[c]))]
    # The running index that pandas or R adds.
    index = [c for c in rest[:1] if not names[c] and len({*columns[c]}) == len(table.rows) > 1]
    index = [c for c in index if all(map(str.isdecimal, columns[c]))]
    rest = [c for c in rest if c not in text + index]
    chosen = keys.column_indices(names)

    ends = [columns[c] for c in columns if roles[c] in LINK_ENDS]
    # A title such as "gains from tx to rx" stands above gains, and not above users.
    is_named = {*LINK_ENDS} <= {*numbering.values()} and len(ends) == 2 and _are_users(ends)
    inferred, across = "realization" not in numbering.values(), _runs_across(names, numbering, rest, keys)
    if not numbering and len(rest) > 3 and not any(names[c] for c in rest[:2]) and _is_concat(table, rest):
        numbering, across = {(rest[0],): "realization", (rest[1],): None}, True
    if across:
        rest = [c for c in rest if names[c]]
    elif is_named:
        whole = [
            c for c in rest if all(label_value(x) % 1 == 0 for x in columns[c]) and not is_gain(names[c])
        ]
        whole = [c for c in whole if c not in chosen]
        lacks_carriers = keys.has_carriers and "carrier" not in numbering.values()
        if (inferred or lacks_carriers) and len(whole) == 1 < len(rest):
            numbering[(whole[0],)] = "realization" if inferred else "carrier"
            rest.remove(whole[0])
    elif "*" in spell(keys.axes or ()):
        return []
    else:
        rest = sorted({*rest, *(c for axis in numbering for c in axis)})
        values = {c: [label_value(cell) for cell in columns[c]] for c in index + rest[:9]}
        # Frequencies count too.
        values |= {
            c: np.unique(columns[c], return_inverse=True)[1].tolist() for c in rest if roles[c] == "carrier"
        }
        # In the first lines of many draws, their numbers look like an index.
        tried = [among for among in (rest[:9], (index + rest) * (len(rest) == 3)) if among]
        found = [[among[c] for c in link_columns(np.array([values[c] for c in among]).T)] for among in tried]
        numbering = {(c,): roles[c] for c in next(filter(None, found), [])}
        rest = [c for c in rest if (c,) not in numbering]
        if not numbering or (keys.axes and len(keys.axes) < len(numbering)) or {*chosen} - {*rest}:
            return []
    if all(numbering.values()) and (across or is_named):
        numbering = dict(sorted(numbering.items(), key=lambda item: CARRIER_AXES.index(str(item[1]))))
    rest = list(chosen) or rest
    if not rest:
        raise InputError(f"its columns ({', '.join(names)}) name links, but none holds their gains")

    cells, axes = cells.with_decimal_mark(table.rows, rest), tuple(numbering.values())
    if across:
        missing = [axis for axis in AXES if axis not in axes]
        is_carrier = not missing or all(keys.role(names[c]) == "carrier" for c in rest)
        axes += (None if not all(axes) else "carrier" if is_carrier else missing[-1],)
    doubt = None if {*axes} & {*LINK_ENDS} or across else "its columns do not say which one is the receiver"
    arrays = []
    for name, value in ({"": tuple(rest)} if across else _values(names, rest, keys)).items():
        heads = tuple(names[c] for c in rest if across)
        plan = LinkColumns(table.rows[0].line, len(names), tuple(numbering), value, heads)
        links = load_once(_read_links, cells.path, cells, plan)
        shape = tuple(map(len, links.labels))
        if doubt:
            # A missing or repeated line matters more than the order of the ends.
            load_once(_arrange, cells.path, cells, plan)
        if (len({*shape}), len(shape)) == (2, 3) and not any(axes):
            axes, inferred = tuple("realization" if shape.count(n) == 1 else None for n in shape), True
        captions = (names[value[0]], *table.titles, *(columns[c][0] for c in text))
        evidence = Evidence(
            axes, inferred, None, captions, doubt_about_ends=doubt, departures=("long table",)
        )
        description, is_complex = f"{cells}, one link in each line", np.iscomplexobj(links.values)
        about = (cells.path, description, name or None, shape, is_complex)
        arrays.append(LongArray(*about, cells, plan, keys.stations is not None, evidence=evidence))
    return arrays


def link_columns(rows: np.ndarray) -> list[int]:
    """Return the columns that number the draws, carriers and links, by the first rows' numbers alone.

    Lines may be missing or repeated: such a table must be refused for that, and not be misread.
    """
    if len(rows) < 4 or not 3 <= rows.shape[1] <= 8:
        return []
    whole = [c for c, column in enumerate(rows.T) if np.all((column >= 0) & (column == np.round(column)))]
    whole_gains = len(whole) == rows.shape[1]
    numbering = whole[:-1] if whole_gains else whole
    if len(numbering) != 3 and (len(numbering), rows.shape[1]) not in ((2, 3), (4, 5), (4, 6)):
        return []
    labels = [np.unique(rows[:, c]).tolist() for c in numbering]
    links = len(np.unique(rows[:, numbering], axis=0))
    counting = [x for x in labels if x[0] <= 1 and x[-1] - x[0] == len(x) - 1]
    paired = any(len(x) > 1 and counting.count(x) > 1 for x in counting)
    # The first rows of a large table need not reach all users.
    large = len(rows) >= 200 and links >= 0.9 * len(rows)
    if whole_gains or rows.shape[1] > 4:
        # Gains may be whole numbers too, so only a grid that is all but complete tells.
        grid = len(counting) == len(labels) and len(rows) == links >= 0.75 * prod(map(len, labels))
        return numbering if grid and (paired or (large and len(numbering) < 4)) else []
    return numbering if large or (paired and 3 * links >= len(rows)) else []


def _axis(name: str, keys: Keys) -> str | None:
    axis = None if re.search(r"\d", name) else keys.role(name)
    return axis if axis in CARRIER_AXES else None


def _are_users(columns: list[list[str]]) -> bool:
    """Tell whether these columns hold names or whole numbers, and repeat them."""
    fractional = any(label_value(cell) % 1 > 0 for column in columns for cell in column)
    return not fractional and any(len(set(column)) < len(column) or len(column) == 1 for column in columns)


def _is_concat(table: Table, rest: list[int]) -> bool:
    inner = sorted({*table.column(rest[1])}, key=label_value)
    return counts([table.names[c] for c in rest[2:]]) and counts(inner)


def _runs_across(names: list[str], numbering: Numbering, rest: list[int], keys: Keys) -> bool:
    """Tell whether one axis runs across the columns, as pandas' unstack leaves it."""
    heads, axes = [names[c] for c in rest if names[c]], set(numbering.values())
    if axes - {"realization"} == {*LINK_ENDS} and len(heads) > 1 and keys.variable not in heads:
        if all(keys.role(head) == "carrier" and re.search(r"\d", head) for head in heads):
            return True
        if keys.has_carriers and (counts(heads) or all(map(is_number, heads))):
            return True
    return counts(heads) and (len(axes - {"carrier"}) == 2 or (len(axes) == 2 and bool(axes & {*LINK_ENDS})))


def _values(names: list[str], rest: list[int], keys: Keys) -> dict[str, Shape]:
    """Return by name the column of each variable, or those of its real and imaginary parts."""
    if len(rest) == 1:
        return {names[rest[0]]: (rest[0],)}
    values: dict[str, Shape] = {names[c] or f"column{c + 1}": (c,) for c in rest}
    parts = {part_of(names[c]): c for c in rest}
    for (stem, part), c in parts.items():
        if part == "real" and (stem, "imag") in parts:
            del values[names[c]], values[names[parts[stem, "imag"]]]
            values[stem or "h"] = (c, parts[stem, "imag"])
    gains = {name: value for name, value in values.items() if is_gain(name)}
    is_asked = (keys.variable or "").rpartition("/")[2] in values
    return gains if len(gains) == 1 and not is_asked else values


def _read_links(path: Path, cells: Cells, columns: LinkColumns) -> LinkEntries:
    # Each spelling of a label gets a number as it comes, and these are sorted afterwards.
    seen: list[dict[tuple[str, ...], int]] = [{} for _ in range(len(columns.axes) + bool(columns.across))]
    codes, parts, lines = [array("q") for _ in seen], array("d"), array("q")
    needed = max(c for group in (*columns.axes, columns.value) for c in group) + 1
    spelt: list[tuple[str, ...]] = []
    for row in cells.rows():
        if row.line < columns.first_line or not is_row(row.cells, 0):
            continue
        if not needed <= len(row.cells) <= columns.width:
            check_width(row, needed if len(row.cells) < needed else columns.width)
        above, spelt = spelt, [tuple(row.cells[c] for c in axis) for axis in columns.axes]
        if isinstance(cells, Sheet) and above:
            # pandas merges the equal cells of an index.
            spelt = [own if any(own) else merged for own, merged in zip(spelt, above, strict=True)]
        if not all(map(any, spelt)):
            raise InputError(f"line {row.line} has an empty cell where it should say which link it gives")
        numbers = cells.numbers(row, columns.value)
        if columns.across:
            entries = [([*spelt, (name,)], x) for name, x in zip(columns.across, numbers, strict=True)]
        else:
            entries = [(spelt, complex(*numbers))]
        for link, value in entries:
            for known, code, spelling in zip(seen, codes, link, strict=True):
                code.append(known.setdefault(spelling, len(known)))
            parts.extend((value.real, value.imag))
            lines.append(row.line)
    labels, places = [], []
    for known, code in zip(seen, codes, strict=True):
        meant = [tuple(map(user_of, spelling)) for spelling in known]
        labels.append(sorted(set(meant), key=lambda label: [(isinstance(x, str), x) for x in label]))
        place = {label: n for n, label in enumerate(labels[-1])}
        places.append(np.array([place[label] for label in meant])[np.asarray(code)])
    values = np.asarray(parts).view(complex)
    is_complex = (len(columns.value) == 2 and not columns.across) or values.imag.any()
    return LinkEntries(labels, places, values if is_complex else values.real, np.asarray(lines))


def _arrange(path: Path, cells: Cells, columns: LinkColumns) -> np.ndarray:
    links = load_once(_read_links, path, cells, columns)
    shape = [len(labels) for labels in links.labels]
    flat = np.ravel_multi_index(links.places, shape)
    order = np.argsort(flat, kind="stable")
    if (twice := np.flatnonzero(np.diff(flat[order]) == 0)).size:
        one, other = links.lines[order[twice[0] : twice[0] + 2]]
        raise InputError(
            f"lines {one} and {other} give the same link. "
            "Keep one, or number the draws in a column called realization, or carriers in one called carrier"
        )
    if len(flat) < prod(shape):
        missing = np.argmax(np.append(flat[order], -1) != np.arange(len(flat) + 1))
        at = [
            x
            for labels, n in zip(links.labels, np.unravel_index(missing, shape), strict=True)
            for x in labels[n]
        ]
        columns_at = sorted(zip((column for axis in columns.axes for column in axis), at, strict=False))
        named = ", ".join(f"{x:g}" if isinstance(x, float) else x for _, x in columns_at)
        raise InputError(f"no line gives the link ({named}). Write an absent link with the gain 0")
    return links.values[order].reshape(shape)
