"""The array in a text table with one matrix, or one row of a matrix, in each line."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from .array import FileArray, Index, Shape
from .lines import Row, TextFile
from .table import Table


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
            rows = (row for row in self.file.rows(stream, line) if self.table.holds_gains(row[1]))
            yield from islice(rows, before, before + stop - start)
