"""Tables of numbers in text, as people and spreadsheets save them."""

from dataclasses import replace
from pathlib import Path

from ...errors import InputError
from .array import Contents, FileArray, Hints
from .compression import open_bytes
from .dialect import Dialect, detect_decimal, detect_encoding, detect_separator, split
from .lines import TextFile
from .long_table import counted_long_table, named_long_table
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
    if named := named_long_table(file, sample, rows, hints, format, sheet):
        return Contents(named)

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
    if long := counted_long_table(file, table, data, format, sheet, titles):
        objection = "columns that count through realizations and links"
        arrays = [replace(a, evidence=replace(a.evidence, objections=(objection,))) for a in arrays] + [long]
    return Contents(arrays)
