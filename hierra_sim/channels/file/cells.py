"""Text files and sheets as rows of cells, and cells as numbers."""

import csv
import io
import re
import unicodedata
import zipfile
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from ...checks import text_encoding
from ...errors import InputError
from .arrays import load_once, open_bytes

# Twice a row of 256 x 256 complex numbers as numpy.savetxt writes them.
_MOST_CHARACTERS_IN_A_LINE = 8_000_000
_SAMPLE_ROWS = 300
_SEPARATORS = {";": "semicolons", "\t": "tabs", "|": "bars", ",": "commas", " ": "spaces"}
# What programs write for a missing or undefined value.
_MISSING = re.compile(r"|na|n/a|null|none|#n/a|#nv|#[a-z/0]+[!?]|[+-]?nan", re.IGNORECASE)
_COMMENT = re.compile(r"^\s*(%|//).*|#(?!N/A|NV\b|[A-Z/0]+[!?]).*")
_NUMBER_LIKE = re.compile(r"\(?[+-]?[.,]?\d[\d.,+\-()eEij '’]*|[+-]?inf(inity)?", re.IGNORECASE)
# By the decimal mark, a number whose thousands are grouped.
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, '’]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. '’]\d{3})+(,\d*)?"),
}
_TYPOGRAPHY = str.maketrans("\u2212\u2013", "--", "\ufeff\u200b\x1a")


class Bookmark(NamedTuple):
    position: int = 0
    line: int = 1


class Row(NamedTuple):
    line: int
    # Each cell is in its column, and the last is not empty.
    cells: list[str]
    # The text of a line that holds only a comment.
    comment: str = ""
    # Where the next line starts. Only some rows have one.
    bookmark: Bookmark | None = None

    @property
    def text(self) -> str:
        return self.comment or " ".join(filter(None, self.cells))


@dataclass(frozen=True)
class Cells(ABC):
    path: Path
    separator: str = field(default="", kw_only=True)
    decimal: str = field(default=".", kw_only=True)

    @abstractmethod
    def rows(self, start: Bookmark | None = None) -> Iterator[Row]:
        """Yield every line, blank or not."""

    def sample(self) -> list[Row]:
        """Return the first lines that are not blank, by which a table's form is judged."""
        rows, filled, size = [], 0, 0
        for row in self.rows():
            rows += [row] * bool(row.cells or row.comment)
            filled, size = filled + bool(row.cells), size + len(row.cells)
            if filled == _SAMPLE_ROWS or (filled > 4 and size > 500_000):
                break
        return rows

    def with_decimal_mark(self, rows: list[Row], columns: Iterable[int]) -> Self:
        """Settle the decimal mark by the gains in these rows, and refuse if they leave it open."""
        columns = list(columns)
        cells = [(row.line, row.cells[c]) for row in rows for c in columns if c < len(row.cells)]
        cells = [(line, cell) for line, cell in cells if is_number(cell)]
        for _, cell in cells:
            for mark, other in (".,", ",."):
                if cell.rfind(mark) > cell.rfind(other) and not _GROUPED[other].fullmatch(cell):
                    return replace(self, decimal=mark)
        # Where semicolons stand between the numbers, a comma is decimal, and so is a dot that all have.
        usual, other = ",." if self.separator == ";" else ".,"
        marked = [(line, cell) for line, cell in cells if other in cell]
        if marked and (other == "," or len(marked) < len(cells)):
            raise InputError(
                f"line {marked[0][0]}: the {'comma' if other == ',' else 'dot'} in {marked[0][1]!r} may mark "
                "decimals or thousands. Save the numbers with decimal points, and with commas between them"
            )
        return replace(self, decimal=other if marked else usual)

    def numbers(self, row: Row, columns: Iterable[int]) -> list[float] | list[complex]:
        """Return the values in some columns of a row. A missing one is NaN."""
        cells = [row.cells[c] for c in columns]
        try:
            if self.decimal == ".":
                return [float(cell) for cell in cells]
            if not any("." in cell for cell in cells):
                return [float(cell.replace(",", ".")) for cell in cells]
        except ValueError:
            pass
        values = [self._number(row.line, cell) for cell in cells]
        return values if any(value.imag for value in values) else [value.real for value in values]

    def _number(self, line: int, cell: str) -> complex:
        if _MISSING.fullmatch(cell):
            return np.nan
        if cell.startswith("(") and not cell.endswith(("i)", "j)")):
            raise InputError(f"line {line}: the brackets in {cell!r:.40} may mean a negative number")
        thousands = ",."[self.decimal == ","]
        if _GROUPED[self.decimal].fullmatch(cell):
            cell = re.sub(f"[{thousands} '’]", "", cell)
        elif thousands in cell and is_number(cell):
            raise InputError(
                f"line {line}: {cell!r:.40} is not a number with the decimal mark {self.decimal!r}"
            )
        try:
            return complex(re.sub(r"\s*([+-])\s*", r"\1", re.sub(r"i(\)?)$", r"j\1", cell)).replace(",", "."))
        except ValueError:
            raise InputError(f"line {line}: {cell!r:.40} is not a number") from None


@dataclass(frozen=True)
class Text(Cells):
    encoding: str

    def __str__(self) -> str:
        decimal = ["decimal commas"] * (self.decimal == ",")
        return ", ".join(["text", f"separated by {_SEPARATORS[self.separator]}", *decimal])

    def rows(self, start: Bookmark | None = None) -> Iterator[Row]:
        for line, text, bookmark in self.lines(start or Bookmark()):
            data = _uncommented(text)
            data = " ".join(data.split()) if self.separator == " " else data
            cells = next(csv.reader([data], delimiter=self.separator, skipinitialspace=True), [])
            cells = _trimmed([cell.strip(" \t\"'") for cell in cells])
            yield Row(line, cells, text.strip() if not cells and data != text else "", bookmark)

    def lines(self, start: Bookmark) -> Iterator[tuple[int, str, Bookmark | None]]:
        with io.TextIOWrapper(open_bytes(self.path), self.encoding, errors="replace") as file:
            file.seek(start.position)
            passed = 0
            # Iterating over the file itself would disable tell().
            lines = iter(lambda: file.readline(_MOST_CHARACTERS_IN_A_LINE + 1), "")
            for line, text in enumerate(lines, start.line):
                if len(text) > _MOST_CHARACTERS_IN_A_LINE:
                    raise InputError(
                        f"line {line} is longer than {_MOST_CHARACTERS_IN_A_LINE:,} characters, the limit. "
                        "Write one realization in each line, or save the array with numpy.save"
                    )
                is_due, passed = divmod(passed + len(text), 1 << 20)
                yield line, _plain(text.rstrip("\n")), Bookmark(file.tell(), line + 1) if is_due else None


def open_text(path: Path) -> Text | None:
    from clevercsv import Detector

    with open_bytes(path, stream=True) as file:
        encoding = text_encoding(file.read(1 << 17))
    if encoding is None:
        return None
    text = Text(path, encoding)
    # Titles and comments say nothing of the separator, and MATLAB ends its rows with a semicolon.
    lines = (_uncommented(line).strip().rstrip(";") for _, line, _ in text.lines(Bookmark()))
    data = list(islice((line[:2000] for line in lines if re.search(r"\d", line)), 100))
    data = [
        line for line in data if len(re.findall(r"\d", line)) > len(re.findall("[^\\W\\deEij]", line))
    ] or data
    sample = "\n".join(data)
    # In "1,5 2,5" the commas are decimal, since "5 2" is no number.
    marks = [mark for mark in _SEPARATORS if mark != "," or not re.search(r"\d,\d+ +-?\d+,\d", sample)]
    dialect = Detector().detect(sample, delimiters=marks, method="consistency")
    return replace(text, separator=(dialect and dialect.delimiter) or " ")


@dataclass(frozen=True)
class Sheet(Cells):
    name: str

    def __str__(self) -> str:
        return f"Excel, sheet {self.name}"

    def rows(self, start: Bookmark | None = None) -> Iterator[Row]:
        first = start.line if start else 1
        for line, cells in enumerate(load_once(_load_workbook, self.path)[self.name][first - 1 :], first):
            text = " ".join(cells).strip()
            row = Row(line, [], text) if _COMMENT.match(text) else Row(line, cells)
            yield row if line % 1024 else row._replace(bookmark=Bookmark(line=line + 1))


def open_sheets(path: Path) -> list[Sheet]:
    return [Sheet(path, name) for name in load_once(_load_workbook, path)]


def _load_workbook(path: Path) -> dict[str, list[list[str]]]:
    import openpyxl

    def load(results: bool) -> dict[str, list[tuple]]:
        book = openpyxl.load_workbook(file, read_only=True, data_only=results)
        for sheet in book.worksheets:
            # Some programs state a wrong size.
            sheet.reset_dimensions()
        return {sheet.title: list(sheet.rows) for sheet in book.worksheets}

    def text(cell: Any, result: Any) -> str:
        if cell.data_type == "f" and (result.value is None or (is_stale and result.value == 0)):
            raise InputError(
                f"its formula in {cell.parent.title}!{cell.coordinate} was never computed. "
                "Open the workbook in a spreadsheet program, have it recalculate, and save it"
            )
        return "" if result.value is None else " ".join(_plain(str(result.value)).split())

    with open_bytes(path) as file:
        # Libraries that write formulas store 0 as each result, and ask for a calculation on loading.
        is_stale = re.search(b'fullCalcOnLoad="(1|true)"', zipfile.ZipFile(file).read("xl/workbook.xml"))
        sheets = load(results=False)
        has_formulas = any(cell.data_type == "f" for rows in sheets.values() for row in rows for cell in row)
        results = load(results=True) if has_formulas else sheets
    return {
        name: [_trimmed(list(map(text, *pair))) for pair in zip(rows, results[name], strict=True)]
        for name, rows in sheets.items()
    }


def is_number(cell: str) -> bool:
    """Tell whether a cell is meant as a number. A mark for a missing one, such as NA, is."""
    return bool(cell and (_NUMBER_LIKE.fullmatch(cell) or _MISSING.fullmatch(cell)))


def is_word(cell: str) -> bool:
    return bool(re.match(r"[^\W\d]", cell)) and not is_number(cell)


def label_value(cell: str) -> float:
    """Return a cell's value or NaN, well enough to see whether cells count."""
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return np.nan


def _plain(text: str) -> str:
    if text.isascii():
        return text.rstrip("\x1a")
    # A thin space groups thousands, and must not become a separator.
    text = re.sub(r"(?<=\d)[\u2009\u202f](?=\d{3}\b)", "", text)
    return unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)


def _uncommented(text: str) -> str:
    return _COMMENT.sub("", text) if "#" in text or "%" in text or "//" in text else text


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells
