"""The lines of a text file, as cells and as numbers."""

import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, TextIO

import numpy as np

from ...errors import InputError
from .compression import open_bytes
from .dialect import Dialect, split

# Twice a row of 256 x 256 complex numbers as numpy.savetxt writes them.
MOST_CHARACTERS_IN_A_LINE = 8_000_000
_SAMPLE_LINES = 300
IMAGINARY = re.compile(r"[\d.][ij]\)?$", re.MULTILINE)

# A line's number and its cells.
Row = tuple[int, list[str]]


@dataclass(frozen=True)
class TextFile:
    path: Path
    dialect: Dialect
    opener: Callable[[Path], BinaryIO] = open_bytes

    def open(self) -> TextIO:
        return io.TextIOWrapper(self.opener(self.path), self.dialect.encoding, errors="replace")

    def sample(self) -> dict[int, str]:
        """The first lines by their numbers, comments among them. A table's form is judged by these."""
        lines, filled, characters = {}, 0, 0
        with self.open() as file:
            for line, text in read_lines(file, 1):
                characters += len(text)
                if filled == _SAMPLE_LINES or (filled > 4 and characters > MOST_CHARACTERS_IN_A_LINE):
                    break
                lines[line] = text
                filled += bool(split(text, ","))
        return lines

    def rows(self, file: TextIO, first: int) -> Iterator[Row]:
        """Those from the position of `file` on, which is line `first`."""
        for line, text in read_lines(file, first):
            if cells := split(text, self.dialect.separator):
                yield line, cells

    def has_cells(self, text: str) -> bool:
        return bool(split(text, self.dialect.separator))

    def numbers(self, line: int, cells: list[str]) -> list[float] | np.ndarray:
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
        return values if values.imag.any() else values.real


def read_lines(file: TextIO, first: int) -> Iterator[tuple[int, str]]:
    # Iterating over the file itself would disable tell().
    for line, text in enumerate(iter(lambda: file.readline(MOST_CHARACTERS_IN_A_LINE + 1), ""), first):
        if len(text) > MOST_CHARACTERS_IN_A_LINE:
            raise InputError(
                f"line {line} is longer than {MOST_CHARACTERS_IN_A_LINE:,} characters, the limit. "
                "Write one realization in each line, or save the array with numpy.save"
            )
        yield line, text


def check_width(line: int, cells: list[str], width: int) -> None:
    if len(cells) != width:
        raise InputError(f"line {line} has {len(cells)} values, where other rows have {width}")
