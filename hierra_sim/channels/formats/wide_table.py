"""A text table with one matrix, or one row of a matrix, in each line. It is read tile by tile."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from ...errors import InputError
from ..names import LINK_ENDS, check_same_order, common_role, role, roles
from .array import Evidence, FileArray, Index, Shape
from .lines import IMAGINARY, Row, TextFile, check_width, read_lines
from .table import Table, has_numbers

_VALUES_PER_BOOKMARK = 1 << 16
_SUMMARIES = {"mean", "average", "median", "sum", "total"}


@dataclass(frozen=True)
class TextArray(FileArray):
    """A table, or a stack of square ones."""

    file: TextFile
    table: Table
    # The file position and line number of every `stride`-th row, so that a tile needs no rows before it.
    bookmarks: tuple[tuple[int, int], ...]
    stride: int

    def read(self, index: Index) -> np.ndarray:
        start, stop, _ = index[0].indices(self.shape[0])
        height = self.shape[1] if len(self.shape) == 3 else 1
        values = np.empty(((stop - start) * height, self.shape[-1]), complex if self.is_complex else float)
        for row, (line, cells) in enumerate(self._rows(start * height, stop * height)):
            values[row] = self.file.numbers(line, self.table.values(cells))
            if self.table.imaginary:
                values[row] += 1j * np.array(
                    self.file.numbers(line, [cells[c] for c in self.table.imaginary])
                )
        return values.reshape(-1, *self.shape[1:])[(slice(None), *index[1:])]

    def locate(self, index: Shape) -> str:
        row = int(np.ravel_multi_index(index[:-1], self.shape[:-1]))
        [(line, _)] = self._rows(row, row + 1)
        return f"line {line}, value {index[-1] + 1}"

    def _rows(self, start: int, stop: int) -> Iterator[Row]:
        bookmark, before = divmod(start, self.stride)
        position, line = self.bookmarks[bookmark]
        with self.file.open() as stream:
            stream.seek(position)
            rows = (row for row in self.file.rows(stream, line) if _is_row(self.table, row[1]))
            yield from islice(rows, before, before + stop - start)


def scan(file: TextFile, table: Table, format: str, sheet: str | None, titles: tuple[str, ...]) -> TextArray:
    """Count the rows, see that they are equally long, and note where to find them."""
    columns, label = len(table.columns), table.columns[0] - 1 if isinstance(table.columns, range) else -1
    stride = max(1, _VALUES_PER_BOOKMARK // table.width)
    count, is_complex, previous = 0, bool(table.imaginary), table.first_line - 1
    # Whether a gap or a title follows every square and nothing else, and whether the labels restart there.
    gaps, cycles = True, label >= 0
    labels: list[str] = []
    numbered_title: Row | None = None
    departures = set()
    with file.open() as stream:
        above = [text for _, text in islice(read_lines(stream, 1), table.first_line - 1)]
        skipped = sum(map(file.has_cells, above))
        bookmarks = [(stream.tell(), table.first_line)]
        for line, cells in file.rows(stream, table.first_line):
            if not _is_row(table, cells):
                skipped += 1
                if table.is_row(cells):
                    departures.add("recurring header")
                elif has_numbers(cells) and tuple(cells[: len(table.header)] or [""]) != table.header:
                    numbered_title = numbered_title or (line, cells)
                continue
            check_width(line, cells, table.width)
            if cells[0].lower().rstrip(":") in _SUMMARIES:
                raise InputError(f"line {line} is labelled {cells[0]!r}, and so is no channel. Delete it")
            is_complex = is_complex or bool(IMAGINARY.search("\n".join(table.values(cells))))
            gaps = gaps and (line > previous + 1) == (count > 0 and count % columns == 0)
            if cycles and count < columns:
                labels.append(cells[label])
            cycles = cycles and cells[label] == labels[count % columns]
            count, previous = count + 1, line
            if count % stride == 0:
                bookmarks.append((stream.tell(), line + 1))

    axes = table.evidence.axes or _named_axes(table, labels, label)
    if count % columns == 0 and len(set(labels)) == columns and axes[0] != "realization":
        check_same_order(labels, table.names)
    # Labels that merely start again may number the draws of several files, one after the other.
    cycles = (
        cycles
        and len(set(labels)) == columns
        and (axes[0] in LINK_ENDS or axes[1] in LINK_ENDS or int(columns**0.5) ** 2 != columns)
    )
    stacked = (gaps or cycles) and count > columns > 1 and count % columns == 0 and not table.evidence.axes
    if numbered_title and not stacked:
        # Only between matrices is it surely a title, and no damaged row.
        check_width(*numbered_title, table.width)
        file.numbers(numbered_title[0], table.values(numbered_title[1]))
    evidence = replace(
        table.evidence,
        axes=("realization", *axes) if stacked else axes,
        captions=(*table.names[:1], *titles),
        departures=(*table.evidence.departures, *departures),
    )
    format += f", {skipped} line{'s' * (skipped > 1)} of text skipped" if skipped else ""
    if isinstance(table.columns, tuple):
        format += f", columns {table.names[0]} to {table.names[-1]}"
    else:
        format += {-1: "", 0: ", first column"}.get(
            label, f", first {label + 1} columns"
        ) + " taken as labels" * (label >= 0)
        format += ", last column taken as remarks" if table.stop < table.width else ""
    array = TextArray(
        file.path,
        format,
        "/".join(filter(None, (sheet, table.variable))) or None,
        (count // columns, columns, columns) if stacked else (count, columns),
        is_complex,
        file,
        # The header is as long as a row, and the array travels with every task.
        replace(table, header=(), evidence=Evidence()),
        tuple(bookmarks),
        stride,
        evidence=evidence,
    )
    # A column with text is better reported as that than as a shape that does not fit.
    array.read((slice(0, 1),))
    return array


def _is_row(table: Table, cells: list[str]) -> bool:
    return table.is_row(cells) and not (table.numeric_header and cells == table.numeric_header[1])


def _named_axes(table: Table, labels: list[str], label: int) -> tuple[str | None, str | None]:
    """From the rows' labels, the columns' names, and a corner such as rx/tx."""
    corner = table.name(label) if label >= 0 else ""
    both = roles(corner) if len(set(roles(corner))) == 2 == len(roles(corner)) else [role(corner), None]
    return common_role(labels) or both[0], common_role(table.names) or both[1]
