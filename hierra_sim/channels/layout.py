"""Which axis of a file's array is which."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations
from math import isqrt, prod

import numpy as np

from ..errors import InputError
from .formats import FileArray, Shape
from .names import AXES, CARRIER_AXES, LINK_ENDS

Axes = tuple[str, ...]

# In "a*b", b runs fastest: "receiver*transmitter" is a matrix flattened as g11, g12, ...
FLAT = ("receiver*transmitter", "transmitter*receiver")
# The carriers of each realization, one below the other.
STACKED_CARRIERS = "realization*carrier"
_ONE_BAND = (
    *permutations(AXES),
    *permutations(LINK_ENDS),
    *(order for flat in FLAT for order in permutations(("realization", flat))),
    # Matrices one below the other, and a single flattened one.
    *((f"realization*{row}", column) for row, column in permutations(LINK_ENDS)),
    *((flat,) for flat in FLAT),
)
_WITH_CARRIERS = tuple(
    order
    for link in (LINK_ENDS, FLAT[:1], FLAT[1:])
    for outer in (CARRIER_AXES[:2], ("carrier",), (STACKED_CARRIERS,))
    for order in permutations((*outer, *link))
)


@dataclass(frozen=True)
class Layout:
    # One name for each axis of the array.
    axes: Axes
    count: int
    users: int
    carriers: int | None = None

    def __str__(self) -> str:
        counts = {"realization": self.count, "user": self.users, "carrier": self.carriers}
        draws, users, *carriers = (f"{n} {noun}{'s' * (n > 1)}" for noun, n in counts.items() if n)
        return " on ".join([f"{draws} of {users}", *carriers])

    @property
    def sizes(self) -> dict[str, int]:
        """Of the gains' axes, in their order."""
        sizes = zip(CARRIER_AXES, (self.count, self.carriers, self.users, self.users), strict=True)
        return {name: size for name, size in sizes if size is not None}

    def read(self, array: FileArray, start: int, stop: int) -> np.ndarray:
        """The file's own values, with the axes of `sizes`."""
        sizes = self.sizes | {"realization": 1}
        steps = [prod(sizes[n] for n in axis.split("*")) * ("realization" in axis) for axis in self.axes]
        values = array.read(
            tuple(slice(start * step, stop * step) if step else slice(None) for step in steps)
        )
        names = [name for axis in self.axes for name in axis.split("*")]
        if "realization" not in names:
            names.insert(0, "realization")
        values = values.reshape([stop - start if name == "realization" else sizes[name] for name in names])
        return values.transpose([names.index(name) for name in sizes])

    def file_index(self, at: dict[str, int]) -> Shape:
        parts = (axis.partition("*") for axis in self.axes)
        return tuple(at[slow] * self.sizes[fast] + at[fast] if fast else at[slow] for slow, _, fast in parts)

    @property
    def receiver_first(self) -> bool:
        return spell(self.axes).index("receiver") < spell(self.axes).index("transmitter")


def checked_axes(given: str | Sequence[str]) -> Axes:
    names = str(given).strip("[] ").split(",") if isinstance(given, str) or not np.iterable(given) else given
    axes = tuple(str(name).strip().lower() for name in names)
    if axes not in _ONE_BAND + _WITH_CARRIERS:
        raise InputError(
            f"scenario.axes must name realization, receiver and transmitter once each, in the file's order, "
            f"and may name carrier, got {spell(axes)}. One matrix is [receiver,transmitter]; flattened ones "
            "are, for example, [realization,receiver*transmitter]"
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
    """All of one band that fit."""
    return [layout for axes in _ONE_BAND if len(axes) == len(shape) and (layout := _fit(shape, axes))]


def carrier_layouts(shape: Shape, carriers: int | None) -> list[Layout]:
    """All with carriers that fit, and have that many if the number is known."""
    found = []
    for axes in (axes for axes in _WITH_CARRIERS if len(axes) == len(shape)):
        sizes = dict(zip(axes, shape, strict=True))
        number = sizes.pop("carrier", carriers)
        if not number or carriers not in (None, number):
            continue
        if STACKED_CARRIERS in sizes:
            sizes["realization"], rest = divmod(sizes.pop(STACKED_CARRIERS), number)
            if rest:
                continue
        if layout := _fit(tuple(sizes.values()), tuple(sizes)):
            found.append(Layout(axes, layout.count, layout.users, number))
    return found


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
