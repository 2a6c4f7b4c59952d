"""Tables of numbers in text, as people and spreadsheets save them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TextIO

import numpy as np

from ...errors import InputError
from .array import FileArray, Index, Shape
from .dialect import Dialect, detect_decimal, detect_encoding, detect_separator, split
from .table import Table, find_table, has_numbers

_SAMPLE_LINES = 300
_VALUES_PER_BOOKMARK = 1 << 16
_SUMMARIES = {"mean", "average", "median", "sum", "total"}
_IMAGINARY = re.compile(r"[\d.][ij]\)?$", re.MULTILINE)

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class TextArray(FileArray):
    """A table, or a stack of square ones with blank lines between them."""

    dialect: Dialect
    table: Table
    # The file position and line number of every `stride`-th row, so that a tile needs no rows before it.
    bookmarks: tuple[tuple[int, int], ...]
    stride: int

    def read(self, index: Index) -> np.ndarray:
        start, stop, _ = index[0].indices(self.shape[0])
        height = self.shape[1] if len(self.shape) == 3 else 1
        values = np.empty(((stop - start) * height, self.shape[-1]), complex if self.is_complex else float)
        for row, (line, cells) in enumerate(self._rows(start * height, stop * height)):
            values[row] = self._parse(line, self.table.values(cells))
        return values.reshape(-1, *self.shape[1:])[(slice(None), *index[1:])]

    @property
    def doubt_about_order(self) -> str | None:
        return "whose header runs column by column" if self.table.named_by_column else None

    def locate(self, index: Shape) -> str:
        row = int(np.ravel_multi_index(index[:-1], self.shape[:-1]))
        [(line, _)] = self._rows(row, row + 1)
        return f"line {line}, value {index[-1] + 1}"

    def _rows(self, start: int, stop: int) -> Iterator[Row]:
        bookmark, before = divmod(start, self.stride)
        position, line = self.bookmarks[bookmark]
        with _open(self.path, self.dialect.encoding) as file:
            file.seek(position)
            rows = (row for row in _lines(file, self.dialect.separator, line) if has_numbers(row[1]))
            yield from islice(rows, before, before + stop - start)

    def _parse(self, line: int, cells: list[str]) -> list[float] | np.ndarray:
        try:
            if self.dialect.decimal == ".":
                return [float(cell) for cell in cells]
            if not any("." in cell for cell in cells):
                return [float(cell.replace(",", ".")) for cell in cells]
        except ValueError:
            pass
        try:
            values = np.array([self.dialect.parse_number(cell) for cell in cells], complex)
        except ValueError as error:
            raise InputError(f"line {line}: {error}") from None
        return values if self.is_complex else values.real


def open_text(path: Path) -> TextArray:
    with path.open("rb") as raw:
        encoding = detect_encoding(raw.read(4096))
    with _open(path, encoding) as file:
        sample = list(
            islice(((n, text) for n, text in enumerate(file, 1) if split(text, ",")), _SAMPLE_LINES)
        )
    separator = detect_separator([text for _, text in sample])
    rows = {line: cells for line, text in sample if (cells := split(text, separator))}
    table = find_table(rows)
    data = {n: table.values(c) for n, c in rows.items() if n >= table.first_line and has_numbers(c)}
    array = _scan(path, Dialect(encoding, separator, detect_decimal(data, separator)), table)
    # A column with text is better reported as that than as a shape that does not fit.
    array.read((slice(0, 1),))
    return array


def _scan(path: Path, dialect: Dialect, table: Table) -> TextArray:
    """Count the rows, see that they are equally long, and note where to find them."""
    first_line, width = table.first_line, table.width
    stride = max(1, _VALUES_PER_BOOKMARK // width)
    count, skipped, is_complex = 0, 0, False
    # Whether blank lines come after every square, and nowhere else.
    stacked, previous, columns = True, first_line - 1, len(table.columns)
    with _open(path, dialect.encoding) as file:
        for _ in range(first_line - 1):
            skipped += bool(split(file.readline(), dialect.separator))
        bookmarks = [(file.tell(), first_line)]
        for line, cells in _lines(file, dialect.separator, first_line):
            if not has_numbers(cells):
                skipped += 1
                continue
            if len(cells) != width:
                raise InputError(f"line {line} has {len(cells)} values, where other rows have {width}")
            if cells[0].lower().rstrip(":") in _SUMMARIES:
                raise InputError(f"line {line} is labelled {cells[0]!r}, and so is no channel. Delete it")
            is_complex = is_complex or bool(_IMAGINARY.search("\n".join(table.values(cells))))
            stacked = stacked and (line > previous + 1) == (count > 0 and count % columns == 0)
            count, previous = count + 1, line
            if count % stride == 0:
                bookmarks.append((file.tell(), line + 1))
    stacked = stacked and count > columns > 1 and count % columns == 0
    shape = (count // columns, columns, columns) if stacked else (count, columns)
    format = str(dialect) + (f", {skipped} line{'s' * (skipped > 1)} of text skipped" if skipped else "")
    format += ", first column taken as labels" if table.columns.start else ""
    format += ", last column taken as remarks" if table.columns.stop < width else ""
    return TextArray(path, format, None, shape, is_complex, dialect, table, tuple(bookmarks), stride)


def _lines(file: TextIO, separator: str | None, first: int) -> Iterator[Row]:
    # Iterating over the file itself would disable tell().
    for line, text in enumerate(iter(file.readline, ""), first):
        if cells := split(text, separator):
            yield line, cells


def _open(path: Path, encoding: str) -> TextIO:
    return path.open(encoding=encoding, errors="replace")
