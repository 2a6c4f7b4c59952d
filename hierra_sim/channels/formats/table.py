"""Which lines and columns of a text file hold its numbers, judged by its first lines."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise, takewhile
from math import isqrt

from ...errors import InputError
from ..names import role
from .array import Evidence
from .dialect import looks_numeric


@dataclass(frozen=True)
class Table:
    first_line: int
    # The cells of a row, and those among them that are gains.
    width: int
    columns: range | tuple[int, ...]
    # The columns' names, without one for the remarks.
    header: tuple[str, ...]
    # The most numbers in a line. A title has fewer.
    numbers: int
    # Where the header is itself numbers: its line, and its cells, which are passed over wherever they recur.
    numeric_header: tuple[int, list[str]] | None = None
    # The columns of the imaginary parts, where those stand apart.
    imaginary: tuple[int, ...] = ()
    variable: str | None = None
    evidence: Evidence = field(default_factory=Evidence)
    # The cells before a column of remarks.
    stop: int = 0
    header_line: int = 0

    def values(self, cells: list[str]) -> list[str]:
        if isinstance(self.columns, range):
            return cells[self.columns.start : self.columns.stop]
        return [cells[column] for column in self.columns]

    def is_row(self, cells: list[str]) -> bool:
        return has_numbers(cells) and not is_title(cells, self.numbers)

    def holds_gains(self, cells: list[str]) -> bool:
        return self.is_row(cells) and not (self.numeric_header and cells == self.numeric_header[1])

    def name(self, column: int) -> str:
        """The header's cell above a column. A header may lack its first cell."""
        at = column + len(self.header) - self.stop
        return self.header[at] if at >= 0 and self.stop - len(self.header) in (0, 1) else ""

    @property
    def names(self) -> list[str]:
        """Those of the gains' columns, or none."""
        names = [self.name(column) for column in self.columns]
        return names if all(names) else []


def find_table(lines: dict[int, list[str]]) -> Table:
    """The plain table: all numbers are gains, unless only a header or labels make its shape fit.

    `lines` maps line numbers to cells. A store's definition records departures from this table, so what
    it takes from a file must not change.
    """
    numbers = max(map(_count_numbers, lines.values()), default=0)
    rows, width = _find_rows({n: cells for n, cells in lines.items() if not is_title(cells, numbers)})
    headings = {line: cells for line, cells in lines.items() if line < min(rows)}
    for cells in headings.values():
        if len(cells) == 2 and looks_numeric(cells[0]) and cells[1] == "*":
            raise InputError(
                f"it is MATLAB's display, rounded and scaled by {cells[0]}. Use save or writematrix"
            )
    remarks = int(width > 2 and all(is_word(cells[-1]) for cells in rows.values()))
    stop = width - remarks
    line = max(headings, default=0)
    header = headings[line][: len(headings[line]) - remarks] if headings else []
    numeric = (line, headings[line]) if header and has_numbers(header) and _is_numbered(header) else None
    data = [cells[:stop] for cells in rows.values() if not numeric or cells != numeric[1]]
    labels = int(_has_labels(data, header, stop))
    if not numeric:
        # A row of units may stand between the names and the numbers.
        named = [n for n, cells in headings.items() if len(cells) in (width - 1, width) and _has_names(cells)]
        line = max(named, default=line)
        header = headings.get(line, [])
        header = header if len(header) == stop and not labels else header[: len(header) - remarks]
        if _count_numbers(header) and is_title(header, numbers):
            header = []
    return Table(
        min(rows), width, range(labels, stop), tuple(header), numbers, numeric, stop=stop, header_line=line
    )


def is_word(cell: str) -> bool:
    return bool(re.match(r"[^\W\d]", cell)) and not looks_numeric(cell)


def has_numbers(cells: list[str]) -> bool:
    """Numbers with units count, so that their row is reported and not skipped."""
    return any(cell and looks_numeric(cell) for cell in cells) or all(re.match(r"-?\d", c) for c in cells)


def is_title(cells: list[str], numbers_in_a_row: int) -> bool:
    """Such as "Realization 2 of 10", or "--- draw 2 ---"."""
    worded = not re.match(r"\(?[+-]?[.,]?\d", cells[0]) and not looks_numeric(cells[0])
    numbers = [cell for cell in cells if cell and looks_numeric(cell)] if worded else []
    if 2 * len(numbers) == len(cells):
        # Otherwise it is a labelled row, or a damaged one.
        return len(numbers) < numbers_in_a_row and all(map(str.isdecimal, numbers))
    return worded and 2 * len(numbers) < len(cells)


def counts(cells: list[str], first: int) -> bool:
    return all(cell == str(first + n) for n, cell in enumerate(cells))


def _count_numbers(cells: list[str]) -> int:
    return sum(looks_numeric(cell) for cell in cells if cell)


def _has_names(cells: list[str]) -> bool:
    """Whether several cells are such as g12 or tx1."""
    return sum(is_word(cell) and bool(re.search(r"\d", cell)) for cell in cells) > 1


def _is_numbered(cells: list[str]) -> bool:
    """Whether numbers from 0 or 1 follow any words."""
    numbers = cells[len(list(takewhile(is_word, cells))) :]
    return len(numbers) > 1 and (counts(numbers, 0) or counts(numbers, 1))


def _find_rows(rows: dict[int, list[str]]) -> tuple[dict[int, list[str]], int]:
    """The rows of data below titles and headers, and the number of cells in those."""
    widths = Counter(len(cells) for cells in reversed(rows.values()) if _is_data(cells, len(cells)))
    if not widths:
        raise InputError("it holds no rows of numbers, separated by commas, semicolons, tabs or spaces")
    width = widths.most_common(1)[0][0]
    lines = [line for line, cells in rows.items() if _is_data(cells, width)]
    first = rows[lines[0]]
    if len(lines) > 1 and _is_numbered(first):
        if is_word(first[0]):
            # A corner cell, such as rx/tx or the name of an index, and the columns' numbers.
            named = role(first[0]) and not re.search(r"\d", first[0])
            is_header = len(lines) == width > 2 or named or not is_word(rows[lines[1]][0])
        else:
            # pandas heads unnamed columns with their numbers, and leaves the corner empty.
            whole = all(cell.isdecimal() for line in lines[1:] for cell in rows[line])
            is_header = len(first) == width - 1 or (first[0] == "0" and not whole)
        lines = lines[1:] if is_header else lines
    return {n: cells for n, cells in rows.items() if n >= lines[0] and has_numbers(cells)}, width


def _is_data(cells: list[str], width: int) -> bool:
    """A damaged row counts, so that it is reported and not passed over as a title."""
    numbers = _count_numbers(cells)
    dated = len(cells) != width and any(re.search(r"\d[-.]\d+[-.]\d", cell) for cell in cells)
    return not dated and (numbers == len(cells) or (len(cells) == width and 2 * numbers >= width))


def _has_labels(rows: list[list[str]], header: list[str], width: int) -> bool:
    """Whether the first column names or numbers the rows."""
    first = [cells[0] for cells in rows]
    if width < 2 or all(map(is_word, first)):
        return width >= 2
    if not all(cell.isdecimal() for cell in first) or any(int(a) >= int(b) for a, b in pairwise(first)):
        return False
    headless = len(header) == width - 1 and counts(first, int(first[0]))
    fits_without = isqrt(width - 1) ** 2 == width - 1 or len(rows) == width - 1
    fits_with = isqrt(width) ** 2 == width or len(rows) == width
    whole = all(cell.isdecimal() for cells in rows for cell in cells)
    return fits_without and not (fits_with and not headless) and (headless or not whole)
