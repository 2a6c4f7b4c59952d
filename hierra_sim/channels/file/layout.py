"""Which axis of a file's array is which."""

from dataclasses import dataclass
from itertools import permutations
from math import isqrt, prod

import numpy as np

from ...axis_names import CARRIER_AXES, LINK_ENDS
from .arrays import FileArray, Shape

Axes = tuple[str, ...]

# In "a*b", b runs fastest: "receiver*transmitter" is a matrix flattened as g11, g12, ...
FLAT = ("receiver*transmitter", "transmitter*receiver")
# The carriers of each realization, one below the other.
STACKED_CARRIERS = "realization*carrier"
# Every value of `scenario.axes`.
ORDERS = (
    *(
        order
        for link in (LINK_ENDS, FLAT[:1], FLAT[1:])
        for outer in (("realization",), (), CARRIER_AXES[:2], ("carrier",), (STACKED_CARRIERS,))
        for order in permutations((*outer, *link))
    ),
    # Matrices one below the other.
    *((f"realization*{row}", column) for row, column in permutations(LINK_ENDS)),
)


@dataclass(frozen=True)
class AxisOrder:
    # One name for each axis of the array.
    axes: Axes
    count: int
    users: int
    carriers: int | None
    # Where the transmitters are stations, and not one for each user.
    stations: int | None

    def __str__(self) -> str:
        counts = {"realization": self.count, "user": self.users, "carrier": self.carriers}
        draws, users, *carriers = (f"{n} {noun}{'s' * (n > 1)}" for noun, n in counts.items() if n)
        stations = f" at {self.stations} stations" if self.stations else ""
        return " on ".join([f"{draws} of {users}{stations}", *carriers])

    @property
    def sizes(self) -> dict[str, int]:
        """The lengths of the gains' axes, in their order."""
        sizes = (self.count, self.carriers, self.users, self.stations or self.users)
        return {name: size for name, size in zip(CARRIER_AXES, sizes, strict=True) if size is not None}

    @property
    def is_flat(self) -> bool:
        return bool({*self.axes} & {*FLAT})

    @property
    def receiver_first(self) -> bool:
        return spell(self.axes).index("receiver") < spell(self.axes).index("transmitter")

    def read(self, array: FileArray, start: int, stop: int) -> np.ndarray:
        """Return the file's own values, with the axes of `sizes`."""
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


def spell(axes: Axes) -> str:
    return f"[{','.join(axes)}]"


def meanings(axes: Axes) -> list[Axes]:
    """Three names also describe a 2-D array: one matrix, or flattened ones."""
    if len(axes) < 3 or "carrier" in spell(axes):
        return [axes]
    link = tuple(axis for axis in axes if axis != "realization")
    flat = "*".join(link)
    return [axes, link, *{0: [(axes[0], flat)], 1: [], 2: [(flat, axes[2])]}[axes.index("realization")]]


def layouts(shape: Shape, carriers: int | bool = False, stations: bool = False) -> list[AxisOrder]:
    """Return all that fit. `carriers` is their number, True for any number, or False for one band."""
    orders = (a for a in ORDERS if len(a) == len(shape) and ("carrier" in spell(a)) == bool(carriers))
    number = None if isinstance(carriers, bool) else carriers
    return [found for axes in orders if all(shape) and (found := _fit(shape, axes, number, stations))]


def _fit(shape: Shape, axes: Axes, carriers: int | None, stations: bool) -> AxisOrder | None:
    sizes = dict(zip(axes, shape, strict=True))
    sizes |= {"carrier": carriers} if carriers else {}
    if flat := next((axis for axis in axes if axis in FLAT), None):
        sizes |= dict.fromkeys(LINK_ENDS, isqrt(sizes[flat]))
    elif not stations:
        sizes |= dict.fromkeys(LINK_ENDS, next(sizes[axis] for axis in axes if axis in LINK_ENDS))
    if (stations and "*" in spell(axes)) or (STACKED_CARRIERS in axes and not carriers):
        return None
    stack = next((axis for axis in axes if axis.startswith("realization*")), None)
    count = sizes[stack] // sizes[stack.partition("*")[2]] if stack else sizes.get("realization", 1)
    sizes["realization"] = count
    if shape != tuple(prod(sizes[name] for name in axis.split("*")) for axis in axes):
        return None
    # With one matrix or one user, a stack is only another name for a simpler layout.
    if stack not in (None, STACKED_CARRIERS) and 1 in (count, sizes["receiver"]):
        return None
    return AxisOrder(
        axes, count, sizes["receiver"], sizes.get("carrier"), sizes["transmitter"] if stations else None
    )
