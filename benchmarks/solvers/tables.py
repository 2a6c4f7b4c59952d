"""Measurements as Markdown, and their place in the docs."""

import re
from pathlib import Path

from .measure import Measurement

COLUMNS = ["work", "solver", "instances", "boxes", "time", "peak memory", "capped", "÷ fast"]


def rounded(number: float) -> str:
    return f"{float(f'{number:.3g}'):,.10g}"


def in_units(number: float, units: tuple[str, ...]) -> str:
    step = 0
    while number >= 999.5 and step < len(units) - 1:
        number, step = number / 1000, step + 1
    return f"{rounded(number)} {units[step]}"


def duration(seconds: float) -> str:
    return in_units(seconds * 1e6, ("µs", "ms", "s"))


def size(count: float) -> str:
    return in_units(count, ("B", "kB", "MB", "GB"))


def row(work: str, solver: str, own: Measurement, fast: Measurement | None = None) -> list[str]:
    """The ratio is of mean times on the instances that both solved."""
    count, capped = len(own.seconds), int(own.capped.sum())
    at_least = "> " if capped else ""
    ratio = at_least + rounded(own.seconds.mean() / fast.first(count).seconds.mean()) if fast else ""
    boxes, time = at_least + rounded(own.boxes.mean()), at_least + duration(own.seconds.mean())
    return [work, solver, f"{count:,}", boxes, time, size(own.memory.max()), str(capped or ""), ratio]


def markdown(columns: list[str], rows: list[list[str]]) -> str:
    return "".join(f"| {' | '.join(cells)} |\n" for cells in [columns, ["---"] * len(columns), *rows])


def replace_table(page: Path, name: str, table: str) -> None:
    """Between the comments `<!-- name -->` and `<!-- end -->`."""
    pattern = re.compile(rf"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
    text, found = pattern.subn(lambda match: table, page.read_text(encoding="utf-8"), count=1)
    if found != 1:
        raise LookupError(f"{page} has no place for the table {name!r}")
    page.write_text(text, encoding="utf-8")
