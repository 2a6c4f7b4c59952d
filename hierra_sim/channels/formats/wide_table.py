"""One pass over a text table: its shape, what its labels say, and where its rows are."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from math import isqrt

from ...errors import InputError
from ..names import LINK_ENDS, axes_in_titles, check_same_order, common_role, role, roles
from .array import Evidence
from .carrier_labels import with_carriers
from .lines import IMAGINARY, Row, TextFile, check_width, read_lines
from .table import Table, has_numbers
from .wide_array import TextArray

_VALUES_PER_BOOKMARK = 1 << 16
_SUMMARIES = {"mean", "average", "median", "sum", "total"}


@dataclass
class _Rows:
    """What one pass over all rows finds."""

    bookmarks: list[tuple[int, int]]
    # Lines of text.
    skipped: int
    rows: int = 0
    is_complex: bool = False
    # Those of the first square of rows.
    labels: list[str] = field(default_factory=list)
    # Whether a gap or a title follows every square and nothing else, and whether the labels restart there.
    gaps: bool = True
    restarts: bool = True
    header_recurs: bool = False
    numbered_title: Row | None = None


def scan(file: TextFile, table: Table, format: str, sheet: str | None, titles: tuple[str, ...]) -> TextArray:
    columns, stride = len(table.columns), max(1, _VALUES_PER_BOOKMARK // table.width)
    found = _count_rows(file, table, stride)
    axes = table.evidence.axes or _named_axes(table, found.labels, titles)
    squares = found.rows % columns == 0 and not table.evidence.axes
    labelled = squares and len(set(found.labels)) == columns and axes[0] != "realization"
    if labelled:
        check_same_order(found.labels, table.names)
    # Where a row may be a flattened matrix, labels that restart may number the draws of several files.
    restarts = labelled and found.restarts and ({*axes} & {*LINK_ENDS} or isqrt(columns) ** 2 != columns)
    stacked = squares and found.rows > columns > 1 and (found.gaps or restarts)
    if found.numbered_title and not stacked:
        # Only between matrices is it surely a title, and no damaged row.
        line, cells = found.numbered_title
        check_width(line, cells, table.width)
        file.numbers(line, table.values(cells))
    evidence = replace(
        table.evidence,
        axes=("realization", *axes) if stacked else axes,
        inferred=bool(stacked or table.evidence.axes),
        captions=(*table.names[:1], *titles),
        departures=table.evidence.departures + ("recurring header",) * found.header_recurs,
    )
    array = TextArray(
        file.path,
        ", ".join([format, *_left_out(table, found.skipped)]),
        "/".join(filter(None, (sheet, table.variable))) or None,
        (found.rows // columns, columns, columns) if stacked else (found.rows, columns),
        found.is_complex or bool(table.imaginary),
        file,
        # The header is as long as a row, and the array travels with every task.
        replace(table, header=(), evidence=Evidence()),
        tuple(found.bookmarks),
        stride,
        evidence=with_carriers(evidence, file, table, found.labels, titles),
    )
    # A column with text is better reported as that than as a shape that does not fit.
    array.read((slice(0, 1),))
    return array


def _count_rows(file: TextFile, table: Table, stride: int) -> _Rows:
    """And see that they are equally long, and note where to find them."""
    columns, label, previous = len(table.columns), _label_column(table), table.first_line - 1
    with file.open() as stream:
        skipped = sum(file.has_cells(text) for _, text in islice(read_lines(stream, 1), table.first_line - 1))
        found = _Rows([(stream.tell(), table.first_line)], skipped)
        for line, cells in file.rows(stream, table.first_line):
            if not table.holds_gains(cells):
                found.skipped += 1
                if table.is_row(cells):
                    found.header_recurs = True
                elif has_numbers(cells) and tuple(cells) != table.header:
                    found.numbered_title = found.numbered_title or (line, cells)
                continue
            check_width(line, cells, table.width)
            if cells[0].lower().rstrip(":") in _SUMMARIES:
                raise InputError(f"line {line} is labelled {cells[0]!r}, and so is no channel. Delete it")
            found.is_complex = found.is_complex or bool(IMAGINARY.search("\n".join(table.values(cells))))
            found.gaps &= (line > previous + 1) == (found.rows > 0 and found.rows % columns == 0)
            if label is not None:
                found.labels += [cells[label]] * (found.rows < columns)
                found.restarts &= cells[label] == found.labels[found.rows % columns]
            found.rows, previous = found.rows + 1, line
            if found.rows % stride == 0:
                found.bookmarks.append((stream.tell(), line + 1))
    return found


def _left_out(table: Table, lines: int) -> Iterator[str]:
    if lines:
        yield f"{lines} line{'s' * (lines > 1)} of text skipped"
    if isinstance(table.columns, tuple):
        yield f"columns {table.names[0]} to {table.names[-1]}"
        return
    if labels := table.columns.start:
        yield f"first {f'{labels} columns' if labels > 1 else 'column'} taken as labels"
    if table.stop < table.width:
        yield "last column taken as remarks"


def _label_column(table: Table) -> int | None:
    """The one before the gains, or else a last one of words."""
    if isinstance(table.columns, range) and table.columns.start:
        return table.columns.start - 1
    return table.stop if table.stop < table.width else None


def _named_axes(table: Table, labels: list[str], titles: tuple[str, ...]) -> tuple[str | None, str | None]:
    """From the rows' labels, the columns' names, a corner such as rx/tx, and the titles."""
    corner = table.name(table.columns[0] - 1) if table.columns[0] else ""
    both = roles(corner) if len(set(roles(corner))) == 2 == len(roles(corner)) else [role(corner), None]
    rows, columns = axes_in_titles(titles)
    return common_role(labels) or both[0] or rows, common_role(table.names) or both[1] or columns
