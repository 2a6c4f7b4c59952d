"""Say in words what capped solves have proven about the optimum."""

import math
from collections.abc import Iterator
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from ..strategies import Strategy
from .labelled import Labelled
from .objectives import variable_of
from .presentation import Unit, plural, word_for
from .reading import strategies_of

_HEADING = """
Solves that stopped at a limit count with the best allocation that they found.
For these realizations it is proven that, on average:"""
_LATER_STAGES = """\
A later stage keeps its share of the best value found, which may be short of the
optimum. So the exact hierarchy's mean may lie on either side of the table's."""


def proven_ranges(at: Labelled, units: dict[str, Unit]) -> Iterator[str]:
    """Lines of text on the summary at one P. None if no solve was capped."""
    rows = [(strategy, at.isel(strategy=n)) for n, strategy in enumerate(strategies_of(at))]
    for strategy, row in rows:
        if row["capped"] and math.isnan(row["certified"]):
            yield f"  {strategy.label}: {plural(int(row['capped']), 'solve')} cut short, with an allocation"
    uncertified = [(strategy, row) for strategy, row in rows if row["certified"] < 1]
    if uncertified:
        yield _HEADING
    for strategy, row in uncertified:
        certified = f"{round(float(row['certified'] * row['used'])):,} of {int(row['used']):,} certified"
        yield f"  {strategy.label} ({certified}): {_claim(strategy, row, units)}"
    if any(len(strategy.stages) > 1 for strategy, _ in uncertified):
        yield _LATER_STAGES


def _claim(strategy: Strategy, row: Labelled, units: dict[str, Unit]) -> str:
    name = variable_of(strategy.objective)
    unit = units[name]
    subject = ("the best schedule's " if strategy.on_off else "the optimal ") + word_for(name)
    suffix = f" {unit.name}".rstrip()
    bound = unit.factor * float(row["bound"])
    if not math.isfinite(bound):
        return f"{subject} has no bound yet"
    if name in row and not math.isnan(row[name]) and len(strategy.stages) <= 1:
        low, high = sorted([unit.factor * float(row[name]), bound])
        return (
            f"{subject} lies between {_rounded(low, ROUND_FLOOR)} and {_rounded(high, ROUND_CEILING)}{suffix}"
        )
    side, rounding = ("least", ROUND_FLOOR) if strategy.minimises else ("most", ROUND_CEILING)
    # A second stage with looser constraints may reach more, and so hold a third to more than it should.
    condition = ", given what its earlier stages found" * (len(strategy.stages) > 2)
    return f"{subject} is at {side} {_rounded(bound, rounding)}{suffix}{condition}"


def _rounded(value: float, rounding: str) -> str:
    """To four digits, in the direction that keeps the claim true."""
    # Twelve digits first, so that the error of a change of unit does not count as a digit.
    rounded = Context(prec=4, rounding=rounding).create_decimal(f"{value:.11e}")
    return "0" if not value else f"{rounded:f}" if 1e-3 <= abs(value) < 1e6 else f"{rounded:e}"
