"""Which axis of a file's array is which."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations
from math import isqrt

import numpy as np

from ..errors import InputError
from .formats import FileArray, Shape
from .names import AXES, LINK_ENDS

Axes = tuple[str, ...]

# In "a*b", b runs fastest: "receiver*transmitter" is a matrix flattened as g11, g12, ...
FLAT = ("receiver*transmitter", "transmitter*receiver")
_VALID = (
    *permutations(AXES),
    *permutations(LINK_ENDS),
    *(order for flat in FLAT for order in permutations(("realization", flat))),
    # Matrices one below the other, and a single flattened one.
    *((f"realization*{row}", column) for row, column in permutations(LINK_ENDS)),
    *((flat,) for flat in FLAT),
)


@dataclass(frozen=True)
class Layout:
    # One name for each axis of the array.
    axes: Axes
    count: int
    users: int

    def read(self, array: FileArray, start: int, stop: int) -> np.ndarray:
        """The file's own values, as (realization, receiver, transmitter)."""
        steps = [self.users ** axis.count("*") * ("realization" in axis) for axis in self.axes]
        values = array.read(
            tuple(slice(start * step, stop * step) if step else slice(None) for step in steps)
        )
        names = [name for axis in self.axes for name in axis.split("*")]
        if "realization" not in names:
            names.insert(0, "realization")
        values = values.reshape([stop - start if name == "realization" else self.users for name in names])
        return values.transpose([names.index(name) for name in AXES])

    def file_index(self, realization: int, receiver: int, transmitter: int) -> Shape:
        at = dict(zip(AXES, (realization, receiver, transmitter), strict=True))
        parts = ([at[name] for name in axis.split("*")] for axis in self.axes)
        return tuple(part[0] if len(part) == 1 else part[0] * self.users + part[1] for part in parts)

    @property
    def receiver_first(self) -> bool:
        return spell(self.axes).index("receiver") < spell(self.axes).index("transmitter")


def checked_axes(given: str | Sequence[str]) -> Axes:
    names = str(given).strip("[] ").split(",") if isinstance(given, str) or not np.iterable(given) else given
    axes = tuple(str(name).strip().lower() for name in names)
    if axes not in _VALID:
        raise InputError(
            f"scenario.axes must name realization, receiver and transmitter once each, in the file's order, "
            f"got {spell(axes)}. One matrix is [receiver,transmitter]; flattened ones are, for example, "
            "[realization,receiver*transmitter]"
        )
    return axes


def spell(axes: Axes) -> str:
    return f"[{','.join(axes)}]"


def meanings(axes: Axes) -> list[Axes]:
    """Three names also describe a 2-D array: one matrix, or flattened ones."""
    if len(axes) < 3:
        return [axes]
    link = tuple(axis for axis in axes if axis != "realization")
    flat = "*".join(link)
    return [axes, link, *{0: [(axes[0], flat)], 1: [], 2: [(flat, axes[2])]}[axes.index("realization")]]


def layouts(shape: Shape) -> list[Layout]:
    """All that fit."""
    return [layout for axes in _VALID if len(axes) == len(shape) and (layout := _fit(shape, axes))]


def _fit(shape: Shape, axes: Axes) -> Layout | None:
    sizes = dict(zip(axes, shape, strict=True))
    link = next(axis for axis in axes if "realization" not in axis)
    users = isqrt(sizes[link]) if "*" in link else sizes[link]
    count = 1
    if not users:
        return None
    for axis, size in sizes.items():
        one = users ** (axis.count("*") + ("realization" not in axis))
        if not size or (size % one if "realization" in axis else size != one):
            return None
        count *= size // one
    # With one matrix or one user, a stack is only another name for a simpler layout.
    return None if axes[0].startswith("realization*") and 1 in (count, users) else Layout(axes, count, users)
