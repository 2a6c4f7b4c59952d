"""Tables of numbers in text, as people and spreadsheets save them."""

from dataclasses import replace
from pathlib import Path

from ...errors import InputError
from ..names import LINK_ENDS, role
from .array import Contents, FileArray, Hints
from .compression import open_bytes
from .dialect import Dialect, detect_decimal, detect_encoding, detect_separator, split
from .lines import TextFile
from .long_table import long_tables
from .margins import ways_to_take
from .table import find_table
from .wide_table import scan


def list_text(path: Path, hints: Hints) -> Contents:
    with open_bytes(path, stream=True) as raw:
        dialect = Dialect(detect_encoding(raw.read(4096)), ",", ".")
    sample = [text for text in TextFile(path, dialect).sample().values() if split(text, ",")]
    return list_tables(TextFile(path, replace(dialect, separator=detect_separator(sample))), hints)


def list_tables(
    file: TextFile, hints: Hints, format: str | None = None, sheet: str | None = None
) -> Contents:
    """Every way to take the table in `file`, whose encoding and separator are known."""
    sample, separator = file.sample(), file.dialect.separator
    rows = {line: cells for line, text in sample.items() if (cells := split(text, separator))}
    long = long_tables(file, sample, rows, hints, format, sheet)
    # Without names, only numbers speak for a long table, and `scenario.axes` may overrule them.
    if long and not long[0].evidence.doubt_about_ends:
        return Contents(long)
    try:
        wide = _wide_tables(file, sample, rows, hints, format, sheet)
    except InputError:
        if not long:
            raise
        wide = []
    if len(long) == 1:
        objections = ("columns that count through realizations and links",)
        name = long[0].variable
        wide = [replace(a, variable=name, evidence=replace(a.evidence, objections=objections)) for a in wide]
    return Contents(long if len(long) > 1 else wide + long)


def _wide_tables(
    file: TextFile,
    sample: dict[int, str],
    rows: dict[int, list[str]],
    hints: Hints,
    format: str | None,
    sheet: str | None,
) -> list[FileArray]:
    levels = [
        role(row[0]) for row in list(rows.values())[:3] if len(set(row)) < len(row) and row[0].isalpha()
    ]
    if set(LINK_ENDS) <= set(levels):
        raise InputError("its columns have two rows of labels. In pandas, save table.stack([0, 1]) instead")
    separator = file.dialect.separator
    table = find_table(rows)
    data = {line: cells for line, cells in rows.items() if line >= table.first_line and table.is_row(cells)}
    decimal = detect_decimal({line: table.values(cells) for line, cells in data.items()}, separator)
    file = replace(file, dialect=replace(file.dialect, decimal=decimal))
    format = format or str(file.dialect)
    # Of a header, only the cells above the gains say something about them.
    titles = tuple(
        text.strip()
        for line, text in sample.items()
        if line < table.first_line and text.strip() and not (line == table.header_line and table.names)
    )
    arrays: list[FileArray] = []
    errors = []
    for way in ways_to_take(table, data, hints):
        try:
            arrays.append(scan(file, way, format, sheet, titles))
        except InputError as error:
            errors.append(error)
    # A way that fails is ruled out, unless only those remain that leave the damaged part out.
    if errors and all(array.evidence.departures for array in arrays):
        raise errors[0]
    return arrays
