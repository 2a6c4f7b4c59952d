"""A table with one matrix, or one row of a matrix, in each line. It is read tile by tile."""

import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, pairwise, takewhile
from math import isqrt

import numpy as np

from ...axis_names import LINK_ENDS, check_same_order, role, roles, words
from ...errors import InputError
from .arrays import Evidence, FileArray, Index, Shape
from .cells import Bookmark, Cells, Row, is_number, is_word, label_value
from .keys import Keys
from .table import Table, check_width, count_numbers, counts, is_row, part_of

_LINK = re.compile(r"(\D+)(?:(\d)(\d)|(\d+)(\D+)(\d+))(\D*)")
_INDEX = re.compile(r"index|idx|id|row|no\.?|nr\.?|unnamed: 0", re.IGNORECASE)
_IMAGINARY = re.compile(r"[\d.][ij]\)?$", re.MULTILINE)
_ROWS_OR_COLUMNS = re.compile(r"\b(row|col)(?:umn)?s?\W+(?:are |is )?(?:the )?([a-z]+)", re.IGNORECASE)
_NUMBERED = re.compile(r"([^\W\d_]+)[\s_:=#]*(-?\d[\d.e+]*)")
_SUMMARIES = {"mean", "average", "median", "sum", "total"}


@dataclass(frozen=True)
class Block:
    """The cells of a table that hold gains."""

    first_line: int
    most: int
    columns: Sequence[int]
    # The columns of the imaginary parts, where those stand apart.
    imaginary: Sequence[int] = ()
    # A header of numbers, which is passed over wherever it recurs.
    header: list[str] | None = None

    def holds(self, row: Row) -> bool:
        return row.line >= self.first_line and is_row(row.cells, self.most) and row.cells != self.header


@dataclass(frozen=True)
class WideArray(FileArray):
    cells: Cells
    block: Block
    # Places in the file, each with the number of rows before it, so that a tile needs no earlier rows.
    bookmarks: tuple[tuple[int, Bookmark], ...]

    def read(self, index: Index) -> np.ndarray:
        start, stop, _ = index[0].indices(self.shape[0])
        height = self.shape[1] if len(self.shape) == 3 else 1
        values = np.empty(((stop - start) * height, self.shape[-1]), complex if self.is_complex else float)
        for n, row in enumerate(self._rows(start * height, stop * height)):
            values[n] = self.cells.numbers(row, self.block.columns)
            if self.block.imaginary:
                values[n] += 1j * np.array(self.cells.numbers(row, self.block.imaginary))
        return values.reshape(-1, *self.shape[1:])[(slice(None), *index[1:])]

    def locate(self, index: Shape) -> str:
        n = int(np.ravel_multi_index(index[:-1], self.shape[:-1]))
        return f"line {next(self._rows(n, n + 1)).line}, value {index[-1] + 1}"

    def _rows(self, start: int, stop: int) -> Iterator[Row]:
        before, bookmark = self.bookmarks[bisect_right(self.bookmarks, start, key=lambda b: b[0]) - 1]
        return islice(filter(self.block.holds, self.cells.rows(bookmark)), start - before, stop - before)


def wide_arrays(cells: Cells, table: Table, keys: Keys) -> list[FileArray]:
    """Return the table's array, or several where a row or a column may be labels as well as gains."""
    levels = [
        role(row.cells[0]) for row in table.rows[:2] + table.above if len({*row.cells}) < len(row.cells)
    ]
    if {*LINK_ENDS} <= {*levels}:
        raise InputError("its columns have two rows of labels. In pandas, save table.stack([0, 1]) instead")
    arrays: list[FileArray] = []
    for has_header in _has_header(table, keys):
        headed, notes = table, _noted(Evidence(), "header", has_header, keys.header)
        if has_header:
            first, *rows = table.rows
            above = [row for row in cells.sample() if row.line < rows[0].line]
            headed = replace(
                table, rows=[row for row in rows if row.cells != first.cells], above=above, header=first
            )
        block = Block(headed.rows[0].line, table.most, (), header=first.cells if has_header else None)
        choices = _gain_columns(headed, keys, notes)
        # The last leaves out a column that may be labels, which say nothing of the decimal mark.
        marked = cells.with_decimal_mark(headed.rows, choices[-1][0])
        for columns, imaginary, variable, evidence in choices:
            chosen = replace(block, columns=columns, imaginary=imaginary)
            array = _scan(marked, headed, chosen, keys, evidence)
            arrays.append(replace(array, variable=variable))
    return arrays


def _noted(evidence: Evidence, key: str, dropped: bool | None, given: bool | None) -> Evidence:
    """Record whether a first row or column of numbers is left out. `dropped` is None if it never might be."""
    departures = () if given is None else (key if given else f"no {key}",)
    chosen = () if dropped is None else (f"{key}={str(dropped).lower()}",)
    return replace(evidence, keys=evidence.keys + chosen, departures=evidence.departures + departures)


def _has_header(table: Table, keys: Keys) -> list[bool | None]:
    """Return the possible answers to whether the first row of numbers only labels the columns."""
    start = len(list(takewhile(lambda cell: not is_number(cell), table.rows[0].cells)))
    names = table.names[start : table.width]
    # Names that differ are a header already, unless they may be a title above the columns' numbers from 0.
    is_headed = all(names) and len({*names}) == len(names)
    if len(table.rows) < 2 or (
        is_headed and (table.rows[0].cells[start:][:1] != ["0"] or table.has_numbered_names)
    ):
        return [None]
    if keys.header is not None:
        return [keys.header if not table.header or counts(table.rows[0].cells[start:]) else None]
    first, second = (row.cells[: table.width] for row in table.rows[:2])
    corner, below = (first[start - 1], "".join(second[start - 1 : start])) if start else ("", "")
    if counts(first[start:]) and "".join(first[start:]).isdecimal():
        # A corner that is missing, empty or a name stands above labels.
        is_name = is_word(corner) and bool(roles(corner)) and not re.search(r"\d", corner)
        is_square = is_word(corner) and len(table.rows) == len(first) - start + 1 > 2
        if len(first) == len(second) - 1 or is_name or is_square or is_word(corner) != is_word(below):
            return [True]
        if below and not corner:
            return [True]
    rest = [row.cells[start : table.width] for row in table.rows[1:]]
    answers = _are_labels(first[start:], second[start:], rest, may_restart=False)
    if answers == [None] and not start:
        # Above a column that counts, the corner may hold any number.
        answers = _are_labels(first[1:], second[1:], rest, may_restart=False)
        return answers if len(first) > 4 else [False, True] if answers == [True] else [None]
    return answers


def _are_labels(
    cells: list[str], beside: list[str], rest: list[list[str]], may_restart: bool
) -> list[bool | None]:
    """Return the possible answers to whether cells are labels, which count from 0 or 1."""
    numbers = [label_value(cell) for cell in cells]
    if len(numbers) < 2 or numbers[0] not in (0, 1) or numbers[1] != numbers[0] + 1:
        return [None]
    if not all(b == a + 1 or (may_restart and b == numbers[0]) for a, b in pairwise(numbers)):
        return [None]
    others = [label_value(cell) for row in rest[:20] for cell in row[:20]]
    fractional = 2 * sum(not value.is_integer() for value in others) > len(others)
    # In a made-up table such as arange's, the neighbours count too.
    alone = fractional or not all(label_value(b) - label_value(a) == 1 for a, b in pairwise(beside))
    # No direct gain is 0, and few whole numbers count to 5 by chance.
    is_sure = alone and (numbers[0] == 0 or max(numbers) >= 5 or (fractional and max(numbers) >= 3))
    return [True] if is_sure else [False, True]


# The columns of the gains and of any imaginary parts, their name, and what that says.
Columns = tuple[Sequence[int], Sequence[int], str | None, Evidence]


def _gain_columns(table: Table, keys: Keys, notes: Evidence) -> list[Columns]:
    names, width = table.names, table.width
    chosen = keys.column_indices(names)
    if linked := _named_for_links(names, chosen or range(width), notes):
        return linked
    if chosen:
        return [(chosen, (), None, notes)]
    # Words, and an empty margin, are no gains.
    start = len(
        list(takewhile(lambda c: all(not x or is_word(x) for x in table.column(c)), range(width - 1)))
    )
    named = [
        c for c in range(start, width - 1) if _INDEX.fullmatch(names[c]) or _names_an_axis(names[c], keys)
    ]
    named = [c for n, c in enumerate(named, start) if c == n]
    first = table.column(start)
    is_whole = all(label_value(cell).is_integer() for cell in first)
    has_words = any(any(table.column(c)) for c in range(start))
    answers: list[bool | None]
    if keys.index is False or (keys.index and not has_words):
        answers = [keys.index]
    elif named and (is_whole or any(not label_value(table.column(c)[0]) % 1 > 0 for c in named[1:])):
        answers = [True]
    elif has_words or width - start < 2:
        answers = [None]
    elif not names[start] and all(names[start + 1 : width]) and is_number(names[width - 1]):
        answers = [True]
    else:
        rest = [row.cells[start + 1 : width] for row in table.rows]
        answers = _are_labels(first, table.column(start + 1), rest, may_restart=True)
        has_corner = not names[start] and all(names[start + 1 : width])
        fits = isqrt(width - start) ** 2 == width - start or len(first) == width - start
        rises = all(label_value(a) < label_value(b) for a, b in pairwise(first))
        are_ids = rises and not fits and not all(cell.isdecimal() for row in rest for cell in row)
        if has_corner and answers != [None]:
            answers = [True]
        elif answers == [None] and all(map(str.isdecimal, first)) and (has_corner or are_ids):
            answers = [False, True]
    return [
        (range(start + bool(x) * max(1, len(named)), width), (), None, _noted(notes, "index", x, keys.index))
        for x in answers
    ]


def _names_an_axis(name: str, keys: Keys) -> bool:
    return bool(keys.role(name) or len(roles(name)) == 2) and not re.search(r"\d", name)


def _named_for_links(names: list[str], among: Sequence[int], notes: Evidence) -> list[Columns]:
    """Return each set of columns whose names, such as g12, h_1_2_re or tx1_rx2, make up a matrix."""
    groups: dict[tuple[str, str | None], list[tuple[Shape, int]]] = defaultdict(list)
    for column in among:
        if name := _LINK.fullmatch(names[column]):
            groups[part_of(name[0])].append((tuple(int(n) for n in name.group(2, 3, 4, 6) if n), column))
    found: list[Columns] = []
    for (stem, part), members in groups.items():
        column_of = dict(members)
        users = sorted({user for link in column_of for user in link})
        by_row = [(i, j) for i in users for j in users]
        is_matrix = len(users) > 1 and len(members) == len(column_of) == len(by_row)
        if not is_matrix or (part == "imag" and (stem, "real") in groups):
            continue
        ends = [end for word in stem.split("_") if (end := role(word)) in LINK_ENDS]
        ends = ends if sorted(ends) == list(LINK_ENDS) else []
        # `scenario.axes` describes columns as they stand, if they run through the matrix in either way.
        by_column = list(column_of) == [link[::-1] for link in by_row]
        links = list(column_of) if by_column else by_row
        flat = "*".join((ends or LINK_ENDS)[:: -1 if by_column else 1])
        evidence = replace(
            notes,
            axes=("realization", flat if ends or by_column else None),
            doubt_about_order="whose header runs column by column" if by_column and not ends else None,
        )
        imaginary = dict(groups.get((stem, "imag"), [])) if part == "real" else {}
        pairs = tuple(imaginary[link] for link in links) if imaginary.keys() == column_of.keys() else ()
        is_all = len(members) == len(among) - (not names[among[0]])
        evidence = replace(evidence, departures=notes.departures + ("named columns",) * (not is_all))
        found.append(
            (tuple(column_of[link] for link in links), pairs, None if is_all else stem or None, evidence)
        )
    return found


def _scan(cells: Cells, table: Table, block: Block, keys: Keys, notes: Evidence) -> WideArray:
    """Pass over all rows once, for the array's shape and for what its labels and titles say."""
    every, size = table.names, len(block.columns)
    names = [every[c] for c in block.columns] if all(every[c] for c in block.columns) else []
    width = max(table.width, max(block.columns) + 1)
    others = [c for c in range(len(every)) if c not in block.columns and any(table.column(c))]
    label = max((c for c in others if c < block.columns[0]), default=width if width in others else None)
    has_labels = label is not None and not notes.axes and all(table.column(label))
    indices = {
        axis: [c for c in others if role(every[c]) == axis and c < width]
        for axis in ("carrier", "realization")
    }
    if label is not None and all(role(cell) == "carrier" for cell in table.column(label)):
        indices["carrier"] = [label]

    count, previous, skipped, is_complex, numbered = 0, 0, 0, bool(block.imaginary), None
    bookmarks, gaps, labels, draws, carriers = [(0, Bookmark())], [], [], [], []
    titled: list[tuple] = []
    for row in cells.rows():
        if block.holds(row):
            check_width(row, width)
            if next(filter(None, row.cells)).lower().rstrip(":") in _SUMMARIES:
                raise InputError(f"line {row.line} is labelled {row.text.split()[0]!r}, and so is no channel")
            gains = "\n".join(map(row.cells.__getitem__, block.columns))
            is_complex = is_complex or (("i" in gains or "j" in gains) and bool(_IMAGINARY.search(gains)))
            gaps += [count] * (count > 0 and row.line > previous + 1)
            labels += ["".join(row.cells[label:][:1])] if has_labels else []
            if indices["carrier"]:
                carriers.append(tuple(row.cells[c] for c in indices["carrier"]))
                draws += [tuple(row.cells[c] for c in indices["realization"])] * bool(indices["realization"])
            count, previous = count + 1, row.line
        elif row.text:
            skipped += bool(row.cells)
            if said := tuple(n for word, n in _NUMBERED.findall(row.text) if role(word) == "carrier"):
                # Above the first matrix, all but the last such line state settings.
                titled = [*titled, said] if count else [said]
            if count and not numbered and count_numbers(row.cells) and row.cells != block.header:
                numbered = row
        bookmarks += [(count, row.bookmark)] if row.bookmark else []

    height = gaps[0] if keys.stations and gaps else size
    axes = notes.axes or _named_axes(table, block, labels[:height], names, keys)
    is_labelled = count % height == 0 and len({*labels[:height]}) == height and axes[0] != "realization"
    if is_labelled and not keys.stations:
        check_same_order(labels[:height], names)
    # Where a row may be a flattened matrix, labels that restart may number the draws of several files.
    restarts = is_labelled and labels == labels[:height] * (count // height)
    restarts = restarts and bool({*axes} & {*LINK_ENDS} or isqrt(size) ** 2 != size)
    is_stack = not notes.axes and count > height > 1 and count % height == 0
    is_stack = is_stack and (restarts or gaps == list(range(height, count, height)))
    if numbered and not is_stack:
        # Only between matrices is it surely a title, and no damaged row.
        check_width(numbered, width)
        cells.numbers(numbered, block.columns)
    titles = table.titles if names or not table.header else [row.text for row in table.above]
    evidence = replace(
        notes,
        axes=("realization", *axes) if is_stack else axes,
        inferred=bool(is_stack or notes.axes),
        captions=(*names[:1], *titles),
    )
    if evidence.axes[0] not in LINK_ENDS and evidence.axes[-1] != "carrier":
        step = height if is_stack else 1
        evidence = _with_carriers(evidence, carriers[::step] or titled * is_stack, draws[::step])

    left_out = [f"{skipped} line{'s' * (skipped > 1)} of text skipped"] * bool(skipped)
    left_out += [f"gains from columns {min(block.columns) + 1} to {max(block.columns) + 1}"] * bool(others)
    shape = (count // height, height, size) if is_stack else (count, size)
    description = ", ".join([str(cells), *left_out])
    array = WideArray(
        cells.path, description, None, shape, is_complex, cells, block, tuple(bookmarks), evidence=evidence
    )
    # A column with text is better reported as that than as a shape that does not fit.
    array.read((slice(0, 1),))
    return array


def _named_axes(
    table: Table, block: Block, labels: list[str], names: list[str], keys: Keys
) -> tuple[str | None, ...]:
    """Return what the rows and columns are, by their labels, a corner such as rx/tx, or a title."""
    corner = table.names[block.columns[0] - 1] if block.columns[0] else ""
    by_corner = (
        roles(corner) if len({*roles(corner)}) == 2 == len(roles(corner)) else [keys.role(corner), None]
    )
    # pandas may put the columns' name in the corner, and the rows' name in a line of its own.
    if {below := keys.role("".join(table.titles[-1:])), by_corner[0]} == {*LINK_ENDS}:
        by_corner = [below, by_corner[0]]
    said = {side.lower(): keys.role(word) for side, word in _ROWS_OR_COLUMNS.findall("\n".join(table.titles))}
    by_title = [said[side] if said.get(side) in LINK_ENDS else None for side in ("row", "col")]
    by_labels = [
        keys.role(x[0]) if len({tuple(words(name)) for name in x}) == 1 else None for x in (labels, names)
    ]
    rows, columns = (a or b or c for a, b, c in zip(by_labels, by_corner, by_title, strict=True))
    # Whether rows are carriers is decided by all their labels.
    return None if rows == "carrier" else rows, columns


def _with_carriers(evidence: Evidence, carriers: list[tuple], draws: list[tuple]) -> Evidence:
    """Name the first axis by the carrier, and the realization if that is known, of each of its entries."""
    number = len(set(carriers))
    # One frequency is a setting, and one for each realization a remark.
    if number <= 1 or len(set(draws)) == len(carriers):
        return evidence
    in_order = carriers == carriers[:number] * (len(carriers) // number)
    in_order = in_order and all(draw == draws[n - n % number] for n, draw in enumerate(draws))
    axis = (
        "carrier" if number == len(carriers) else "realization*carrier" if in_order else "carrier*realization"
    )
    return replace(evidence, axes=(axis, *evidence.axes[1:]), carriers=number)
