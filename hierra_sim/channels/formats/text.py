"""Tables of numbers in text, as people and spreadsheets save them."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, pairwise
from math import isqrt
from pathlib import Path
from typing import TextIO

import numpy as np

from ...errors import InputError
from .array import FileArray, Index, Shape
from .dialect import Dialect, detect_decimal, detect_encoding, detect_separator, looks_numeric, split

_SAMPLE_LINES = 300
_VALUES_PER_BOOKMARK = 1 << 16
_IMAGINARY = re.compile(r"[\d.][ij]\)?$", re.MULTILINE)

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class TextArray(FileArray):
    """A table, or a stack of square ones with blank lines between them."""

    dialect: Dialect
    # 1 if the first column holds labels, else 0.
    labels: int
    # The file position and line number of every `stride`-th row, so that a tile needs no rows before it.
    bookmarks: tuple[tuple[int, int], ...]
    stride: int

    def read(self, index: Index) -> np.ndarray:
        start, stop, _ = index[0].indices(self.shape[0])
        height = self.shape[1] if len(self.shape) == 3 else 1
        values = np.empty(((stop - start) * height, self.shape[-1]), complex if self.is_complex else float)
        for row, (line, cells) in enumerate(self._rows(start * height, stop * height)):
            values[row] = self._parse(line, cells[self.labels :])
        return values.reshape(-1, *self.shape[1:])[(slice(None), *index[1:])]

    def locate(self, index: Shape) -> str:
        row = int(np.ravel_multi_index(index[:-1], self.shape[:-1]))
        [(line, _)] = self._rows(row, row + 1)
        return f"line {line}, value {index[-1] + 1}"

    def _rows(self, start: int, stop: int) -> Iterator[Row]:
        bookmark, before = divmod(start, self.stride)
        position, line = self.bookmarks[bookmark]
        with _open(self.path, self.dialect.encoding) as file:
            file.seek(position)
            rows = (row for row in _lines(file, self.dialect.separator, line) if _has_numbers(row[1]))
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
    headings, rows, width = _split_headings(rows)
    labels = int(_has_labels(list(rows.values()), headings, width))
    decimal = detect_decimal({line: cells[labels:] for line, cells in rows.items()}, separator)
    if headings:
        _check_column_order(headings[-1][labels - width :])
    array = _scan(path, Dialect(encoding, separator, decimal), min(rows), width, labels)
    # A column of remarks is better reported as that than as a shape that does not fit.
    array.read((slice(0, 1),))
    return array


def _check_column_order(header: list[str]) -> None:
    """Columns count by position, so names such as g12 or h_1_2 must not say otherwise."""
    names = [re.fullmatch(r"\D+(?:(\d)(\d)|(\d+)\D+(\d+))\D*", name) for name in header]
    links = [tuple(int(index) for index in name.groups() if index) for name in names if name]
    users = sorted({index for link in links for index in link})
    by_row = [(i, j) for i in users for j in users]
    if sorted(links) == by_row and links not in (by_row, [link[::-1] for link in by_row]):
        raise InputError(
            f"its columns ({', '.join(header[:4])}, ...) run neither row by row nor column by column "
            "through the matrix. Sort them"
        )


def _split_headings(rows: dict[int, list[str]]) -> tuple[list[list[str]], dict[int, list[str]], int]:
    """Titles and headers, the rows of data below them, and the number of cells in those."""
    widths = Counter(len(cells) for cells in reversed(rows.values()) if _is_data(cells, len(cells)))
    if not widths:
        raise InputError("it holds no rows of numbers, separated by commas, semicolons, tabs or spaces")
    width = widths.most_common(1)[0][0]
    lines = [line for line, cells in rows.items() if _is_data(cells, width)]
    # pandas heads unnamed columns with their numbers.
    if len(lines) > 1 and _counts(rows[lines[0]], 0) and len(rows[lines[0]]) > 1:
        whole = all(cell.isdecimal() for line in lines[1:] for cell in rows[line])
        lines = lines if whole else lines[1:]
    headings = [cells for line, cells in rows.items() if line < lines[0]]
    return headings, {n: cells for n, cells in rows.items() if n >= lines[0] and _has_numbers(cells)}, width


def _is_data(cells: list[str], width: int) -> bool:
    """A damaged row counts, so that it is reported and not passed over as a title."""
    numbers = sum(looks_numeric(cell) for cell in cells if cell)
    dated = len(cells) != width and any(re.search(r"\d[-.]\d+[-.]\d", cell) for cell in cells)
    return not dated and (numbers == len(cells) or (len(cells) == width and 2 * numbers >= width))


def _has_numbers(cells: list[str]) -> bool:
    """Numbers with units count, so that their row is reported and not skipped."""
    return any(cell and looks_numeric(cell) for cell in cells) or all(re.match(r"-?\d", c) for c in cells)


def _counts(cells: list[str], first: int) -> bool:
    return cells == [str(first + n) for n in range(len(cells))]


def _has_labels(rows: list[list[str]], headings: list[list[str]], width: int) -> bool:
    """Whether the first column names or numbers the rows."""
    first = [cells[0] for cells in rows]
    if width < 2 or all(re.match(r"[^\W\d]", cell) and not looks_numeric(cell) for cell in first):
        return width >= 2
    if not all(cell.isdecimal() for cell in first) or any(int(a) >= int(b) for a, b in pairwise(first)):
        return False
    headless = bool(headings) and len(headings[-1]) == width - 1 and _counts(first, int(first[0]))
    fits_without = isqrt(width - 1) ** 2 == width - 1 or len(rows) == width - 1
    fits_with = isqrt(width) ** 2 == width or len(rows) == width
    whole = all(cell.isdecimal() for cells in rows for cell in cells)
    return fits_without and not (fits_with and not headless) and (headless or not whole)


def _scan(path: Path, dialect: Dialect, first_line: int, width: int, labels: int) -> TextArray:
    """Count the rows, see that they are equally long, and note where to find them."""
    stride = max(1, _VALUES_PER_BOOKMARK // width)
    count, skipped, is_complex = 0, 0, False
    # Whether blank lines come after every square, and nowhere else.
    stacked, previous, columns = True, first_line - 1, width - labels
    with _open(path, dialect.encoding) as file:
        for _ in range(first_line - 1):
            skipped += bool(split(file.readline(), dialect.separator))
        bookmarks = [(file.tell(), first_line)]
        for line, cells in _lines(file, dialect.separator, first_line):
            if not _has_numbers(cells):
                skipped += 1
                continue
            if len(cells) != width:
                raise InputError(f"line {line} has {len(cells)} values, where other rows have {width}")
            is_complex = is_complex or bool(_IMAGINARY.search("\n".join(cells[labels:])))
            stacked = stacked and (line > previous + 1) == (count > 0 and count % columns == 0)
            count, previous = count + 1, line
            if count % stride == 0:
                bookmarks.append((file.tell(), line + 1))
    stacked = stacked and count > columns > 1 and count % columns == 0
    shape = (count // columns, columns, columns) if stacked else (count, columns)
    format = str(dialect) + (f", {skipped} line{'s' * (skipped > 1)} of text skipped" if skipped else "")
    format += ", first column taken as labels" if labels else ""
    return TextArray(path, format, None, shape, is_complex, dialect, labels, tuple(bookmarks), stride)


def _lines(file: TextIO, separator: str | None, first: int) -> Iterator[Row]:
    # Iterating over the file itself would disable tell().
    for line, text in enumerate(iter(file.readline, ""), first):
        if cells := split(text, separator):
            yield line, cells


def _open(path: Path, encoding: str) -> TextIO:
    return path.open(encoding=encoding, errors="replace")
