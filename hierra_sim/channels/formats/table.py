"""Which lines and columns of a text file hold its numbers, judged by its first lines."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from math import isqrt

from ...errors import InputError
from .dialect import looks_numeric


@dataclass(frozen=True)
class Table:
    first_line: int
    # The cells of a row, and those among them that are gains.
    width: int
    columns: range
    named_by_column: bool

    def values(self, cells: list[str]) -> list[str]:
        return cells[self.columns.start : self.columns.stop]


def find_table(lines: dict[int, list[str]]) -> Table:
    """`lines` maps line numbers to cells."""
    headings, rows, width = _split_headings(lines)
    for cells in headings:
        if len(cells) == 2 and looks_numeric(cells[0]) and cells[1] == "*":
            raise InputError(
                f"it is MATLAB's display, rounded and scaled by {cells[0]}. Use save or writematrix"
            )
    remarks = int(width > 2 and all(_is_word(cells[-1]) for cells in rows.values()))
    stop = width - remarks
    header = headings[-1][: len(headings[-1]) - remarks] if headings else []
    labels = int(_has_labels([cells[:stop] for cells in rows.values()], header, stop))
    return Table(min(rows), width, range(labels, stop), _named_by_column(header[labels - stop :]))


def _is_word(cell: str) -> bool:
    return bool(re.match(r"[^\W\d]", cell)) and not looks_numeric(cell)


def _named_by_column(header: list[str]) -> bool:
    """Whether names such as g12 or h_1_2 run column by column. Any third order is refused."""
    names = [re.fullmatch(r"\D+(?:(\d)(\d)|(\d+)\D+(\d+))\D*", name) for name in header]
    links = [tuple(int(index) for index in name.groups() if index) for name in names if name]
    users = sorted({index for link in links for index in link})
    by_row = [(i, j) for i in users for j in users]
    if sorted(links) == by_row and links not in (by_row, [link[::-1] for link in by_row]):
        raise InputError(
            f"its columns ({', '.join(header[:4])}, ...) run neither row by row nor column by column "
            "through the matrix. Sort them"
        )
    return sorted(links) == by_row != links


def _split_headings(rows: dict[int, list[str]]) -> tuple[list[list[str]], dict[int, list[str]], int]:
    """Titles and headers, the rows of data below them, and the number of cells in those."""
    widths = Counter(len(cells) for cells in reversed(rows.values()) if _is_data(cells, len(cells)))
    if not widths:
        raise InputError("it holds no rows of numbers, separated by commas, semicolons, tabs or spaces")
    width = widths.most_common(1)[0][0]
    lines = [line for line, cells in rows.items() if _is_data(cells, width)]
    # A matrix's corner cell, such as rx/tx, and the columns' numbers.
    corner, *numbers = rows[lines[0]]
    if len(lines) == width > 2 and _is_word(corner) and (_counts(numbers, 0) or _counts(numbers, 1)):
        lines = lines[1:]
    # pandas heads unnamed columns with their numbers.
    if len(lines) > 1 and _counts(rows[lines[0]], 0) and len(rows[lines[0]]) > 1:
        whole = all(cell.isdecimal() for line in lines[1:] for cell in rows[line])
        lines = lines if whole else lines[1:]
    headings = [cells for line, cells in rows.items() if line < lines[0]]
    return headings, {n: cells for n, cells in rows.items() if n >= lines[0] and has_numbers(cells)}, width


def _is_data(cells: list[str], width: int) -> bool:
    """A damaged row counts, so that it is reported and not passed over as a title."""
    numbers = sum(looks_numeric(cell) for cell in cells if cell)
    dated = len(cells) != width and any(re.search(r"\d[-.]\d+[-.]\d", cell) for cell in cells)
    return not dated and (numbers == len(cells) or (len(cells) == width and 2 * numbers >= width))


def has_numbers(cells: list[str]) -> bool:
    """Numbers with units count, so that their row is reported and not skipped."""
    return any(cell and looks_numeric(cell) for cell in cells) or all(re.match(r"-?\d", c) for c in cells)


def _counts(cells: list[str], first: int) -> bool:
    return cells == [str(first + n) for n in range(len(cells))]


def _has_labels(rows: list[list[str]], header: list[str], width: int) -> bool:
    """Whether the first column names or numbers the rows."""
    first = [cells[0] for cells in rows]
    if width < 2 or all(map(_is_word, first)):
        return width >= 2
    if not all(cell.isdecimal() for cell in first) or any(int(a) >= int(b) for a, b in pairwise(first)):
        return False
    headless = len(header) == width - 1 and _counts(first, int(first[0]))
    fits_without = isqrt(width - 1) ** 2 == width - 1 or len(rows) == width - 1
    fits_with = isqrt(width) ** 2 == width or len(rows) == width
    whole = all(cell.isdecimal() for cells in rows for cell in cells)
    return fits_without and not (fits_with and not headless) and (headless or not whole)
