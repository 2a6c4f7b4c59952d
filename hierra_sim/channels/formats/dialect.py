"""How a text file spells its cells and numbers."""

import codecs
import csv
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass

from ...errors import InputError

# None splits at any run of white space.
SEPARATORS = {";": "semicolons", "\t": "tabs", "|": "bars", ",": "commas", None: "spaces"}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What programs write for a missing or undefined value.
_MISSING = re.compile(r"|na|n/a|null|none|#n/a|#nv|#[a-z/0]+[!?]|[+-]?nan", re.IGNORECASE)
_COMMENT = re.compile(r"^\s*(%|//).*|#(?!N/A|NV\b|[A-Z/0]+[!?]).*")
_NUMBER_LIKE = re.compile(r"\(?[+-]?[.,]?\d[\d.,+\-()eEij '’]*|[+-]?inf(inity)?", re.IGNORECASE)
_SPACED_NUMBERS = re.compile(r'[\d.)ij"]\s+["(]?[+-]?[.,]?\d')
# As French and Swiss spreadsheets group thousands.
_GROUPED_BY_GAPS = re.compile(r"[+-]?[1-9]\d{0,2}([ '’]\d{3})+([.,]\d*)?")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}


def detect_encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 3 and min(even, odd) < len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    if even or odd:
        raise InputError(
            "it is neither text nor in the .npy, .npz, HDF5, netCDF, .mat or .xlsx format. "
            "Convert raw numbers with numpy.save('gains.npy', numpy.fromfile(FILE).reshape(-1, K, K))"
        )
    # Numbers are ASCII in every code page, so the choice can only garble a title.
    return "utf-8-sig"


def split(line: str, separator: str | None) -> list[str]:
    """A line's cells, without comments, quotes, padding and empty cells at either end."""
    if not line.isascii():
        line = re.sub(r"(?<=\d)[\u2009\u202f](?=\d{3}\b)", "", line)
        line = unicodedata.normalize("NFKC", line)
        line = re.sub("[\ufeff\u200b]", "", re.sub("[\u2212\u2013]", "-", line))
    if "#" in line or "%" in line or "//" in line:
        line = _COMMENT.sub("", line)
    line = line.strip().rstrip("\x1a")
    if separator and '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [cell.strip(" \t\"'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    while cells and not cells[0]:
        del cells[0]
    return cells


def looks_numeric(cell: str) -> bool:
    return bool(_NUMBER_LIKE.fullmatch(cell) or _MISSING.fullmatch(cell))


def number_in(cell: str) -> float:
    """Or NaN. Good enough to see whether cells count."""
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return float("nan")


def detect_separator(lines: list[str]) -> str | None:
    """The one that most of the lines with mostly digits use."""
    votes: Counter[str | None] = Counter()
    # From the end, so that data wins a tie against a title.
    for line in reversed(lines):
        text = " ".join(split(line, None))
        if sum(map(str.isdigit, text)) > sum(letter.isalpha() and letter not in "eEij" for letter in text):
            bare = _COMMENT.sub("", line).strip()
            marks = [mark for mark in ";|" if mark in bare.rstrip(";")]
            if re.search(r"[^,\s] *\t", bare) and not any(
                _SPACED_NUMBERS.search(c) for c in bare.split("\t")
            ):
                marks.append("\t")
            if "," in text and not _SPACED_NUMBERS.search(text):
                marks.append(",")
            votes[marks[0] if marks else None] += 1
    return votes.most_common(1)[0][0] if votes else ","


def detect_decimal(rows: dict[int, list[str]], separator: str | None) -> str:
    """The decimal mark of `rows`, which maps line numbers to cells."""
    cells = [(line, cell) for line, row in rows.items() for cell in row if looks_numeric(cell)]
    for _, cell in cells:
        # One that cannot be a thousands mark settles it; `parse_number` holds the others to that.
        for mark, other in (".,", ",."):
            if mark in cell and not _GROUPED[other].fullmatch(cell) and cell.rfind(mark) > cell.rfind(other):
                return mark
    for line, cell in cells:
        if "," in cell and separator != ";":
            raise InputError(
                f"line {line}: the comma in {cell!r} may mark decimals or thousands. "
                "Save the numbers with decimal points, or with semicolons between them"
            )
    dotted = [(line, cell) for line, cell in cells if "." in cell]
    # Fixed-point output has a dot in every number, and German whole numbers have one in some.
    if separator == ";" and 0 < len(dotted) < len(cells):
        raise InputError(
            f"line {dotted[0][0]}: the dot in {dotted[0][1]!r} may mark decimals or thousands. "
            "Save the numbers without thousands marks, or with commas between them"
        )
    return "," if separator == ";" and not dotted else "."


@dataclass(frozen=True)
class Dialect:
    encoding: str
    separator: str | None
    decimal: str

    def __str__(self) -> str:
        encoding = ["UTF-" + self.encoding[4:6]] if self.encoding != "utf-8-sig" else []
        decimal = ["decimal commas"] if self.decimal == "," else []
        return ", ".join(["text", *encoding, f"separated by {SEPARATORS[self.separator]}", *decimal])

    def parse_number(self, cell: str) -> complex:
        """A missing value is NaN. Raises ValueError."""
        if _MISSING.fullmatch(cell):
            return float("nan")
        if cell.startswith("(") and not cell.endswith(("i)", "j)")):
            raise ValueError(
                f"the brackets in {cell!r:.40} may mean a negative number. Write it without them"
            )
        if _GROUPED_BY_GAPS.fullmatch(cell):
            cell = re.sub("[ '’]", "", cell)
        thousands = "," if self.decimal == "." else "."
        if thousands in cell:
            if not _GROUPED[self.decimal].fullmatch(cell):
                raise ValueError(f"{cell!r:.40} is not a number with the decimal mark {self.decimal!r}")
            cell = cell.replace(thousands, "")
        try:
            return complex(re.sub(r"\s*([+-])\s*", r"\1", re.sub(r"i(\)?)$", r"j\1", cell)).replace(",", "."))
        except ValueError:
            raise ValueError(f"{cell!r:.40} is not a number") from None
