"""Columns that are named for their links, such as g12, h_1_2_re or tx1_rx2."""

import re
from collections import defaultdict
from dataclasses import replace

from ...errors import InputError
from ..names import LINK_ENDS, role, words
from .array import Evidence
from .table import Table

Link = tuple[int, int]
_LINK = re.compile(r"(\D+)(?:(\d)(\d)|(\d+)(\D+)(\d+))(\D*)")
_PARTS = {"re": "real", "real": "real", "im": "imag", "imag": "imag", "imaginary": "imag"}


def part_of(name: str) -> tuple[str, str | None]:
    """A name without the word that makes it a real or an imaginary part, and which of those."""
    parts = words(name)
    found = [_PARTS[word] for word in parts if word in _PARTS]
    return "_".join(word for word in parts if word not in _PARTS), found[0] if found else None


def columns_by_name(table: Table) -> list[Table]:
    """One table for each set of columns whose names make up a matrix."""
    groups: dict[tuple[str, str | None], list[tuple[Link, int]]] = defaultdict(list)
    for column in table.columns:
        if name := _LINK.fullmatch(table.name(column)):
            i, j = (int(index) for index in name.group(2, 3, 4, 6) if index)
            groups[part_of(name[0])].append(((i, j), column))
    tables = []
    for (stem, part), members in groups.items():
        links, columns = [link for link, _ in members], tuple(column for _, column in members)
        users = sorted({user for link in links for user in link})
        imaginary = dict(groups.get((stem, "imag"), [])) if part == "real" else {}
        if len(users) < 2 or len(links) != len(users) ** 2 or len(set(links)) != len(links):
            continue
        if part == "imag" and (stem, "real") in groups:
            continue
        names = [table.name(column) for column in columns]
        evidence = _order(links, users, stem, names)
        if columns == tuple(table.columns):
            return [replace(table, evidence=evidence)]
        pairs = tuple(imaginary[link] for link in links) if imaginary.keys() == set(links) else ()
        evidence = replace(evidence, departures=("named columns",))
        tables.append(
            replace(table, columns=columns, imaginary=pairs, variable=stem or None, evidence=evidence)
        )
    return tables


def _order(links: list[Link], users: list[int], stem: str, names: list[str]) -> Evidence:
    by_row = [(i, j) for i in users for j in users]
    if links not in (by_row, [link[::-1] for link in by_row]):
        raise InputError(
            f"its columns ({', '.join(names[:4])}, ...) run neither row by row nor column by column "
            "through the matrix. Sort them"
        )
    ends = [end for word in stem.split("_") if (end := role(word)) in LINK_ENDS]
    if sorted(ends) == list(LINK_ENDS):
        return Evidence(("realization", "*".join(ends if links == by_row else ends[::-1])))
    # Whether g21 is from 1 to 2 or from 2 to 1 is the author's choice.
    doubt = None if links == by_row else "whose header runs column by column"
    return Evidence(("realization", None), doubt_about_order=doubt)
