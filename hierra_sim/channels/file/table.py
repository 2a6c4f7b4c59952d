"""The parts of a table, as its first lines show them: titles, the columns' names, and rows of numbers."""

import re
from dataclasses import dataclass
from functools import cached_property
from statistics import mode

from ...axis_names import user_of, words
from ...errors import InputError
from .cells import Row, is_number, is_word

_PARTS = {"re": "real", "real": "real", "im": "imag", "imag": "imag", "imaginary": "imag"}


@dataclass(frozen=True)
class Table:
    # The first rows of numbers, and the lines above them.
    rows: list[Row]
    above: list[Row]
    header: Row | None
    # The cells of a row up to its last number. Remarks may follow.
    width: int
    # The most numbers in a line. A title has fewer.
    most: int

    @cached_property
    def names(self) -> list[str]:
        """One for each column, which is empty where the header has none."""
        names = cells_of(self.header) if self.header else []
        longest = mode(len(row.cells) for row in self.rows)
        # R and pandas may leave out the cells above their index.
        first = self.column(0)
        is_index = counts(first) or (
            len({*filter(str.isdecimal, first)}) == len(first) and "".join(names[-1:]).isalpha()
        )
        lacks_corner = len(names) == longest - 1 and is_index
        missing = 1 if lacks_corner else max(0, self.width - len(names)) * bool(names and names[0])
        return [""] * missing + names + [""] * (max(longest, self.width) - missing - len(names))

    @property
    def titles(self) -> list[str]:
        return [row.text for row in self.above if row != self.header]

    @property
    def has_numbered_names(self) -> bool:
        return self.header is not None and _has_numbered_names(self.header)

    def column(self, column: int) -> list[str]:
        return [row.cells[column] if column < len(row.cells) else "" for row in self.rows]


def find_table(sample: list[Row], header: Row | None = None) -> Table | None:
    """Return the table below `header`, or else below the lines that are mostly words."""
    most = 0 if header else max((count_numbers(row.cells) for row in sample), default=0)
    rows = [row for row in sample if is_row(row.cells, most) and row.line > (header.line if header else 0)]
    dates = [row for row in rows if any(re.search(r"\d[-.]\d+[-.]\d+( |$)", cell) for cell in row.cells[:9])]
    if not (body := [row for row in reversed(rows) if row not in dates] or rows):
        return None
    width = mode(_width(row.cells) for row in body)
    # A damaged row counts, so that it is reported and not passed over as a title.
    first = min(
        row.line for row in body if _width(row.cells) == width or not any(map(is_word, row.cells)) or header
    )
    above = [row for row in sample if row.line < first]
    for row in sample:
        if re.fullmatch(r"\S+ \*", row.text) and is_number(row.text[:-2]):
            raise InputError(f"it is MATLAB's display, rounded and scaled by {row.text[:-2]}. Use save")
    # A row of units may stand between the names and the numbers.
    fitting = [row for row in above if width - (not row.comment) <= len(cells_of(row))]
    named = [row for row in fitting if _has_numbered_names(row) and not count_numbers(cells_of(row))]
    last = [row for row in above if row.cells][-1:]
    plain = [row for row in last if row in fitting and not count_numbers(row.cells)]
    header = header or next(reversed(plain + named), None)
    return Table([row for row in rows if row.line >= first], above, header, width, most)


def cells_of(header: Row) -> list[str]:
    """Return a header's cells. numpy.savetxt writes its header as a comment."""
    return header.cells or re.findall(r"[^\s,;|#%]+", header.comment)


def count_numbers(cells: list[str]) -> int:
    return sum(map(is_number, cells))


def is_row(cells: list[str], most: int) -> bool:
    """Tell a row of numbers from a title such as "Draw 2 of 10". With `most` 0, any number makes a row."""
    filled = [cell for cell in cells if cell]
    if not filled:
        return False
    if is_number(filled[0]):
        return True
    numbers = [cell for cell in filled if is_number(cell)]
    if re.match(r"\(?[+-]?[.,]?\d", filled[0]):
        # Numbers with units count, so that their row is reported and not skipped.
        return bool(numbers) or all(re.match(r"-?\d", cell) for cell in filled)
    if not most or not numbers or len(numbers) == most:
        return bool(numbers) and (not most or 2 * most >= len(filled))
    return 2 * len(numbers) > len(filled) or (
        2 * len(numbers) == len(filled) and not "".join(numbers).isdecimal()
    )


def check_width(row: Row, width: int) -> None:
    """Refuse a row that ends early, or that goes on with more than remarks."""
    if len(row.cells) < width or (len(row.cells) > width and _width(row.cells) > width):
        raise InputError(f"line {row.line} has {_width(row.cells)} values, where other rows have {width}")


def counts(labels: list[str]) -> bool:
    """Return True for labels such as 0, 1, 2 or tx1, tx2, tx3."""
    users = [user_of(label) for label in labels]
    return len(users) > 1 and any(users == list(range(first, first + len(users))) for first in (0, 1))


def part_of(name: str) -> tuple[str, str | None]:
    """Return a name without the word that makes it a real or an imaginary part, and which of those it is."""
    found = [_PARTS[word] for word in words(name) if word in _PARTS]
    return "_".join(word for word in words(name) if word not in _PARTS), found[0] if found else None


def _width(cells: list[str]) -> int:
    return next((n for n in range(len(cells), 0, -1) if cells[n - 1] and not is_word(cells[n - 1])), 0)


def _has_numbered_names(row: Row) -> bool:
    """Tell whether several cells are such as g12 or tx1."""
    return sum(is_word(cell) and bool(re.search(r"\d", cell)) for cell in cells_of(row)) > 1
