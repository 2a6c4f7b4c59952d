"""Carriers in a table of matrices: a column or a label in each row, or a title above each matrix."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from ..names import LINK_ENDS, is_carrier, role
from .array import Evidence
from .lines import TextFile, read_lines
from .table import Table

_NUMBERED = re.compile(r"([^\W\d_]+)[\s_:=#]*(-?\d[\d.e+]*)")


def with_carriers(
    evidence: Evidence, file: TextFile, table: Table, labels: list[str], titles: tuple[str, ...]
) -> Evidence:
    """`labels` are those of the first rows, and `titles` the lines above them."""
    if len(table.names) > 1 and all(map(is_carrier, table.names)):
        return replace(evidence, axes=(*evidence.axes[:-1], "carrier"))
    if evidence.axes[0] in LINK_ENDS:
        return evidence
    height = len(table.columns) if len(evidence.axes) == 3 else 1
    names = [table.name(column) for column in range(table.stop)]
    columns = [c for c, name in enumerate(names) if is_carrier(name) and c not in table.columns]
    if labels and all(map(is_carrier, labels)):
        columns = [table.columns[0] - 1 if table.columns[0] else table.stop]
    if columns:
        draws = [c for c, name in enumerate(names) if role(name) == "realization" and c not in table.columns]
        carriers, realizations = [], []
        for cells in islice(_rows(file, table), 0, None, height):
            carriers.append(tuple(cells[c] for c in columns))
            realizations += [tuple(cells[c] for c in draws)] * bool(draws)
    elif height > 1 and any(map(_carriers_in, titles)):
        with file.open() as stream:
            found = {line: said for line, text in read_lines(stream, 1) if (said := _carriers_in(text))}
        # Above the first matrix, all but the last such line state settings.
        first = max((line for line in found if line < table.first_line), default=0)
        carriers = [said for line, said in found.items() if line >= first]
        realizations = []
    else:
        return evidence
    number = len(set(carriers))
    # One frequency is a setting, and one for each realization a remark.
    if number == 1 or len(set(realizations)) == len(carriers):
        return evidence
    in_order = carriers == carriers[:number] * (len(carriers) // number) and all(
        draw == realizations[n - n % number] for n, draw in enumerate(realizations)
    )
    axis = (
        "carrier" if number == len(carriers) else "realization*carrier" if in_order else "carrier*realization"
    )
    return replace(evidence, axes=(axis, *evidence.axes[1:]), carriers=number)


def _rows(file: TextFile, table: Table) -> Iterator[list[str]]:
    with file.open() as stream:
        rows = file.rows(stream, 1)
        yield from (cells for line, cells in rows if line >= table.first_line and table.holds_gains(cells))


def _carriers_in(title: str) -> tuple[str, ...]:
    return tuple(number for word, number in _NUMBERED.findall(title) if is_carrier(word))
