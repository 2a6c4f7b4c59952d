"""The keys that say how a file is to be read, checked and in one spelling."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...axis_names import REAL_IMAG, role
from ...errors import InputError
from ..source import checked_carriers, checked_noise
from .layout import ORDERS, Axes, spell
from .quantity import MEANINGS

STRONGEST = "strongest"
# Far more than the gains of the largest network, and few enough to list.
_MOST_COLUMNS = 1 << 20


@dataclass(frozen=True)
class Keys:
    variable: str | None
    axes: Axes | None
    quantity: str | None
    noise: float
    header: bool | None
    index: bool | None
    carriers: int | None
    # Names, or numbers from 1.
    columns: tuple[int | str, ...] | None
    stations: tuple[int, ...] | str | None
    self_interference: str | None
    estimate: str | None

    @property
    def has_carriers(self) -> bool:
        return bool(self.carriers) or "carrier" in spell(self.axes or ())

    def role(self, name: str) -> str | None:
        return role(name, downlink=self.stations is not None)

    def passes_over(self, name: str) -> bool:
        """Tell whether a variable is not asked for, and so need not be unpacked."""
        asked = (
            f"{self.variable} {self.self_interference or 'self_interference'} {self.estimate or 'estimate'}"
        )
        return self.variable is not None and name.rpartition("/")[2] not in re.findall(r"\w+", asked)

    def column_indices(self, names: list[str]) -> tuple[int, ...]:
        """Return the chosen columns, from 0. `names` has an entry for each column of the table."""
        for column in self.columns or ():
            if names.count(column) != 1 if isinstance(column, str) else column > len(names):
                named = f" ({', '.join(names[:12])})" if any(names) else ""
                raise InputError(f"scenario.columns: {column} is not one of its {len(names)} columns{named}")
        return tuple(names.index(c) if isinstance(c, str) else c - 1 for c in self.columns or ())


def checked_keys(**given: Any) -> Keys:
    checks: dict[str, Callable[[Any], Any]] = {
        "axes": _axes,
        "quantity": _quantity,
        "carriers": checked_carriers,
        "columns": _columns,
        "stations": _stations,
    }
    checked = {key: check(given[key]) for key, check in checks.items() if given[key] is not None}
    checked["noise"] = checked_noise(given["noise"])
    return Keys(**given | checked)


def entries(given: Any) -> list[str]:
    parts = str(given).strip("[] ").split(",") if isinstance(given, str) or not np.iterable(given) else given
    return [str(entry).strip() for entry in parts]


def _axes(given: Any) -> Axes:
    axes = tuple(name.lower() for name in entries(given))
    if tuple(axis for axis in axes if axis != REAL_IMAG) not in ORDERS or axes.count(REAL_IMAG) > 1:
        raise InputError(
            f"scenario.axes must name realization, receiver and transmitter once each, in the file's order, "
            f"and may name carrier and {REAL_IMAG}, got {spell(axes)}. One matrix is [receiver,transmitter]; "
            "flattened ones are, for example, [realization,receiver*transmitter]. "
            "For beamforming, name user and antenna"
        )
    return axes


def _quantity(given: Any) -> str:
    if str(given).lower() not in MEANINGS:
        raise InputError(f"scenario.quantity must be one of {', '.join(MEANINGS)}, got {given!r}")
    return str(given).lower()


def _columns(given: Any) -> tuple[int | str, ...]:
    columns: list[int | str] = []
    for entry in entries(given):
        if span := re.fullmatch(r"(-?\d+)(?::(\d+))?", entry):
            first, last = int(span[1]), int(span[2] or span[1])
            if not 1 <= first <= last <= _MOST_COLUMNS:
                raise InputError(f"scenario.columns counts from 1, and upwards, as in 1:4; got {entry}")
            columns += range(first, last + 1)
        else:
            columns.append(entry)
    if not columns or "" in columns or len(set(columns)) < len(columns):
        raise InputError(
            f"scenario.columns must list each column once, as in 1:4 or [a,b]; got {given!r:.80}"
        )
    return tuple(columns)


def _stations(given: Any) -> tuple[int, ...] | str:
    parts = entries(given)
    if parts == [STRONGEST]:
        return STRONGEST
    if not parts or not all(re.fullmatch(r"\d+(\.0)?", entry) for entry in parts):
        raise InputError(
            f"scenario.stations must be {STRONGEST}, or list the station of each user, as in [0,0,1,1]; "
            f"got {given!r:.80}"
        )
    return tuple(int(float(entry)) for entry in parts)
