"""Excel workbooks. Each sheet is a variable, and is read as the text table that it would be saved as."""

import io
import re
from functools import partial
from pathlib import Path
from typing import Any

import openpyxl

from ...errors import InputError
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
    with open_bytes(path) as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        for sheet in book.worksheets:
            # Some programs state a wrong size.
            sheet.reset_dimensions()
        return {
            sheet.title: "".join("\t".join(map(_text, row)) + "\n" for row in sheet.values).encode()
            for sheet in book.worksheets
        }


def _text(cell: Any) -> str:
    return "" if cell is None else " ".join(str(cell).split())
