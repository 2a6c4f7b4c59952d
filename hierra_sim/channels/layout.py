"""Which axis of a file's array is which."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations
from math import isqrt

import numpy as np

from ..errors import InputError
from .formats import FileArray, Shape

Axes = tuple[str, ...]
AXES = ("realization", "receiver", "transmitter")

# "receiver*transmitter" is a matrix flattened as g11, g12, ...: the second name runs fastest.
_FLAT = ("receiver*transmitter", "transmitter*receiver")
_VALID = {
    *permutations(AXES),
    *permutations(AXES[1:]),
    *(order for flat in _FLAT for order in permutations(("realization", flat))),
}


@dataclass(frozen=True)
class Layout:
    # One name for each axis of the array.
    axes: Axes
    count: int
    users: int

    def read(self, array: FileArray, start: int, stop: int) -> np.ndarray:
        """The file's own values, as (realization, receiver, transmitter)."""
        values = array.read(
            tuple(slice(start, stop) if a == "realization" else slice(None) for a in self.axes)
        )
        names = [name for axis in self.axes for name in axis.split("*")]
        if "realization" not in names:
            names.insert(0, "realization")
        values = values.reshape([stop - start if name == "realization" else self.users for name in names])
        return values.transpose([names.index(name) for name in AXES])

    def file_index(self, realization: int, receiver: int, transmitter: int) -> Shape:
        at = dict(zip(AXES, (realization, receiver, transmitter), strict=True))
        at[_FLAT[0]], at[_FLAT[1]] = receiver * self.users + transmitter, transmitter * self.users + receiver
        return tuple(at[axis] for axis in self.axes)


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


def fit_layout(array: FileArray, axes: Axes) -> Layout:
    """Three names also describe a 2-D array: one matrix, or flattened ones."""
    shape = array.shape
    if 0 in shape:
        raise InputError(f"its array is empty, with shape {shape}")
    readings = [axes]
    if len(shape) == 2 and len(axes) == 3:
        link = tuple(axis for axis in axes if axis != "realization")
        flat = "*".join(link)
        readings = [link, *{0: [(axes[0], flat)], 1: [], 2: [(flat, axes[2])]}[axes.index("realization")]]
    fits = [layout for reading in readings if (layout := _fit(shape, reading))]
    if not fits:
        raise InputError(f"its shape {shape} does not fit scenario.axes={spell(axes)}. {_advice(shape)}")
    # A 4 x 4 table is far more often four users than a study of four draws.
    if len(fits) == 2 and shape[0] > 4:
        one, many = fits
        raise InputError(
            f"its shape {shape} may be one matrix of {one.users} users (set scenario.axes={spell(one.axes)}) "
            f"or {many.count} flattened ones of {many.users} users (set scenario.axes={spell(many.axes)})"
        )
    layout = fits[0]
    if array.doubt_about_order and layout.axes != axes and layout.count > 1 and layout.users > 1:
        by_row, by_column = (tuple(f if "*" in axis else axis for axis in layout.axes) for f in _FLAT)
        raise InputError(
            f"its shape {shape} holds flattened matrices, {array.doubt_about_order}. "
            f"Set scenario.axes={spell(by_column)} for g11, g21, ..., as MATLAB's reshape leaves them, "
            f"or scenario.axes={spell(by_row)} for g11, g12, ..."
        )
    return layout


def _fit(shape: Shape, axes: Axes) -> Layout | None:
    if len(shape) != len(axes):
        return None
    sizes = dict(zip(axes, shape, strict=True))
    count = sizes.pop("realization", 1)
    users = isqrt(int(np.prod(list(sizes.values()))))
    square = all(size == (users**2 if "*" in axis else users) for axis, size in sizes.items())
    return Layout(axes, count, users) if square else None


def _advice(shape: Shape) -> str:
    fitting = sorted(spell(axes) for axes in _VALID if _fit(shape, axes))
    if fitting:
        return "Set " + " or ".join(f"scenario.axes={axes}" for axes in fitting[:2])
    return "It must hold K x K matrices along a third axis, one such matrix, or a flattened one in each row"
