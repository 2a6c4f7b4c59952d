"""Excel workbooks. Each sheet is a variable, and is read as the text table that it would be saved as."""

import io
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import openpyxl

from ...errors import InputError
from ..names import is_carrier, role
from .array import Contents, Hints, load_once
from .compression import open_bytes
from .dialect import Dialect
from .lines import TextFile
from .text import list_tables


def list_arrays(path: Path, hints: Hints) -> Contents:
    contents, sheets = Contents(), load_once(_load, path)
    for name in [sheet for sheet, text in sheets.items() if re.search(rb"\d", text)]:
        file = TextFile(path, Dialect("utf-8-sig", "\t", "."), partial(_open_sheet, sheet=name))
        try:
            found = list_tables(file, hints, f"Excel, sheet {name}", name)
        except InputError as error:
            # It may be a sheet of notes. `choose_variable` does not pass it over in silence.
            if hints.variable == name or len(sheets) == 1:
                raise InputError(f"sheet {name}: {error}") from None
            contents.other[name] = f"a sheet that is no table of gains: {error}"
        else:
            contents.arrays += found.arrays
    return contents


def _open_sheet(path: Path, sheet: str) -> io.BytesIO:
    return io.BytesIO(load_once(_load, path)[sheet])


def _load(path: Path) -> dict[str, bytes]:
    sheets = _cells(path, results=False)
    if any(_is_formula(cell) for rows in sheets.values() for row in rows for cell in row):
        for name, results in _cells(path, results=True).items():
            for row, computed in zip(sheets[name], results, strict=True):
                # A formula that no spreadsheet program has computed is a missing value, and no blank.
                row[:] = ["#N/A" if b is None and a else b for a, b in zip(row, computed, strict=True)]
    return {
        name: "".join("\t".join(map(_text, row)) + "\n" for row in _unmerged(rows)).encode()
        for name, rows in sheets.items()
    }


def _cells(path: Path, results: bool) -> dict[str, list[list[Any]]]:
    with open_bytes(path) as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=results)
        for sheet in book.worksheets:
            # Some programs state a wrong size.
            sheet.reset_dimensions()
        return {sheet.title: [list(row) for row in sheet.values] for sheet in book.worksheets}


def _is_formula(cell: Any) -> bool:
    return isinstance(cell, str) and cell.startswith("=")


def _unmerged(rows: list[list[Any]]) -> Iterator[list[Any]]:
    """pandas merges the equal cells of an index. Repeat them, below a header that names several axes."""
    index: list[int] = []
    above: list[Any] = []
    for row in rows:
        named = [c for c, cell in enumerate(row) if isinstance(cell, str) and _names_axis(cell)]
        if len(named) > 1:
            index, above = named[:-1], []
        elif index and len(row) > index[-1] + 1 and row[index[-1] + 1] is not None:
            above = row = [above[c] if above and x is None and c in index else x for c, x in enumerate(row)]
        yield row


def _names_axis(cell: str) -> bool:
    return cell.isalpha() and bool(role(cell) or is_carrier(cell))


def _text(cell: Any) -> str:
    return "" if cell is None else " ".join(str(cell).split())
