"""The array that a table with one link in each line describes. Its lines may come in any order."""

from array import array
from dataclasses import dataclass, replace
from math import prod
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ..names import LINK_ENDS, user_of
from .array import Evidence, FileArray, Index, Shape, load_once
from .lines import TextFile, check_width
from .table import has_numbers

Label = tuple[float | str, ...]


@dataclass(frozen=True)
class Columns:
    first_line: int
    width: int
    # For each axis of the array, the columns that number it.
    axes: tuple[tuple[int, ...], ...]
    # That of the gain, or of its real and imaginary parts.
    value: tuple[int, ...]
    # Where a last axis runs across the columns in `value`, their names.
    across: tuple[str, ...] = ()


class Links(NamedTuple):
    # For each axis: its labels in order, and each line's place among them.
    labels: list[list[Label]]
    places: list[np.ndarray]
    values: np.ndarray
    lines: np.ndarray


@dataclass(frozen=True)
class LongArray(FileArray):
    file: TextFile
    columns: Columns

    def read(self, index: Index) -> np.ndarray:
        return load_once(_arrange, self.path, self.file, self.columns)[index]

    def locate(self, index: Shape) -> str:
        links = read_links(self.file, self.columns)
        there = np.all([places == at for places, at in zip(links.places, index, strict=True)], axis=0)
        return f"line {links.lines[there][0]}"

    def repeats_along(self, axis: int) -> bool:
        """Whether some lines differ on this axis alone."""
        others = np.delete(read_links(self.file, self.columns).places, axis, axis=0)
        flat = np.ravel_multi_index(tuple(others), self.shape[:axis] + self.shape[axis + 1 :])
        return self.shape[axis] > 1 and len(np.unique(flat)) < len(flat)

    def verify(self) -> None:
        links = read_links(self.file, self.columns)
        ends = [
            labels for labels, axis in zip(links.labels, self.evidence.axes, strict=True) if axis in LINK_ENDS
        ]
        if (
            len(ends) == 2
            and ends[0] != ends[1]
            and any(isinstance(x, str) for label in ends[0] + ends[1] for x in label)
        ):
            raise InputError(
                "its receivers and transmitters have different names. Number both, each pair alike"
            )


def long_array(
    file: TextFile, columns: Columns, format: str, variable: str | None, evidence: Evidence
) -> LongArray:
    links = read_links(file, columns)
    shape = tuple(len(labels) for labels in links.labels)
    if (len(set(shape)), len(shape)) == (2, 3) and not any(evidence.axes):
        axes = tuple("realization" if shape.count(n) == 1 else None for n in shape)
        evidence = replace(evidence, axes=axes, inferred=True)
    return LongArray(
        file.path,
        f"{format}, one link in each line",
        variable,
        shape,
        np.iscomplexobj(links.values),
        file,
        columns,
        evidence=replace(evidence, departures=("long table",)),
    )


def read_links(file: TextFile, columns: Columns) -> Links:
    return load_once(_read_links, file.path, file, columns)


def _read_links(path: Path, file: TextFile, columns: Columns) -> Links:
    # Each spelling of a label gets a number as it comes, and these are sorted afterwards.
    seen: list[dict[tuple[str, ...], int]] = [{} for _ in range(len(columns.axes) + bool(columns.across))]
    codes, parts, lines = [array("q") for _ in seen], array("d"), array("q")
    with file.open() as stream:
        for line, cells in file.rows(stream, 1):
            if line < columns.first_line or not has_numbers(cells):
                continue
            check_width(line, cells, columns.width)
            spelt = [tuple(cells[column] for column in axis) for axis in columns.axes]
            numbers = file.numbers(line, [cells[column] for column in columns.value])
            if columns.across:
                entries = [([*spelt, (name,)], x) for name, x in zip(columns.across, numbers, strict=True)]
            else:
                entries = [(spelt, complex(*numbers))]
            for link, value in entries:
                for known, code, spelling in zip(seen, codes, link, strict=True):
                    code.append(known.setdefault(spelling, len(known)))
                parts.extend((value.real, value.imag))
                lines.append(line)
    labels, places = [], []
    for known, code in zip(seen, codes, strict=True):
        meant = [tuple(map(user_of, spelling)) for spelling in known]
        labels.append(sorted(set(meant), key=lambda label: [(isinstance(x, str), x) for x in label]))
        place = {label: n for n, label in enumerate(labels[-1])}
        places.append(np.array([place[label] for label in meant])[np.asarray(code)])
    values = np.asarray(parts).view(complex)
    is_complex = (len(columns.value) == 2 and not columns.across) or values.imag.any()
    return Links(labels, places, values if is_complex else values.real, np.asarray(lines))


def _arrange(path: Path, file: TextFile, columns: Columns) -> np.ndarray:
    links = read_links(file, columns)
    shape = [len(labels) for labels in links.labels]
    flat = np.ravel_multi_index(links.places, shape)
    order = np.argsort(flat, kind="stable")
    if (twice := np.flatnonzero(np.diff(flat[order]) == 0)).size:
        one, other = links.lines[order[twice[0] : twice[0] + 2]]
        raise InputError(
            f"lines {one} and {other} give the same link. "
            "Keep one, or number the draws in a column called realization, or carriers in one called carrier"
        )
    if len(flat) < prod(shape):
        missing = np.argmax(np.append(flat[order], -1) != np.arange(len(flat) + 1))
        at = [
            x
            for labels, n in zip(links.labels, np.unravel_index(missing, shape), strict=True)
            for x in labels[n]
        ]
        columns_at = sorted(zip((column for axis in columns.axes for column in axis), at, strict=False))
        named = ", ".join(f"{x:g}" if isinstance(x, float) else x for _, x in columns_at)
        raise InputError(f"no line gives the link ({named}). Write an absent link with the gain 0")
    return links.values[order].reshape(shape)
