"""Complex channels with an axis of antennas, from a file whose layout `scenario.axes` gives."""

import math
from typing import Any

import numpy as np

from ...antennas import MAX_ANTENNAS, MAX_STREAMS
from ...axis_names import REAL_IMAG
from ...errors import InputError
from ..source import Channels, whole_between
from .arrays import Contents, view
from .keys import Keys, entries
from .layout import Axes, spell
from .source import OpenedFile

_USER_ANTENNA = "user_antenna"
_LAYOUTS = {
    "sionna": ("realization", "user", _USER_ANTENNA, "station", "antenna", "symbol", "carrier"),
    "deepmimo": ("user", _USER_ANTENNA, "antenna", "carrier"),
}
_SIONNA_UPLINK = ("realization", "station", "antenna", "user", _USER_ANTENNA, "symbol", "carrier")
_ORDER = ("realization", "user", "station", "antenna")
# These must have length 1.
_SINGLE = {
    _USER_ANTENNA: "one antenna and one stream for each user",
    "carrier": "one band",
    "symbol": "one symbol",
}
_VALUES_PER_SCAN = 1 << 20


def has_antennas(axes: Any) -> bool:
    return axes is not None and bool({name.lower() for name in entries(axes)} & {"antenna", *_LAYOUTS})


class AntennaFileSource(OpenedFile):
    """A station's antennas follow those of the station before it."""

    count: int
    antennas: int

    def __init__(self, path: str | None, keys: Keys, axes: Any, users: int | None) -> None:
        unused = ("columns", "stations", "carriers", "self_interference", "estimate")
        for key in (key for key in unused if getattr(keys, key) not in (None, "none")):
            advice = "; network.groups gives each user's station" * (key == "stations")
            raise InputError(f"scenario.{key} does not go with channels that have antennas{advice}")
        if keys.quantity not in (None, "amplitude"):
            raise InputError(
                f"channels with antennas are amplitudes, and not scenario.quantity={keys.quantity}"
            )
        self._noise, self._asked, self._users = (
            keys.noise,
            tuple(name.lower() for name in entries(axes)),
            users,
        )
        super().__init__(path, keys)
        self.definition = {"name": "file", "sha256": self.sha256, "variable": self.array.variable}
        self.definition |= {"axes": list(self._asked), "noise": keys.noise} | (
            {"users": users} if users else {}
        )
        self.description = (
            f"{self.count} realizations of {self.users} users and {self.antennas} antennas from "
            f"{self.location} ({self.array.format})\n  shape {self.array.shape} read as {spell(self._axes)}, "
            + ("already over noise" if keys.noise == 1 else f"noise {keys.noise:g} W")
        )

    def _choose(self, contents: Contents, arrays: list, keys: Keys) -> None:
        self.array, axes = arrays[0], _LAYOUTS.get(",".join(self._asked), self._asked)
        known = (*_ORDER, *_SINGLE, REAL_IMAG)
        if {*axes} - {*known} or len({*axes}) < len(axes) or not {"user", "antenna"} <= {*axes}:
            raise InputError(
                f"scenario.axes must be [sionna] or [deepmimo], or name user, antenna and any of "
                f"realization, station, {REAL_IMAG}, {', '.join(_SINGLE)} once each; got {spell(axes)}"
            )
        shape = self.array.shape
        # DeepMIMO's matrices of several scenes may be stacked.
        axes = ("realization", *axes) if self._asked == ("deepmimo",) and len(shape) == 5 else axes
        # MATLAB drops the last axes if they have length 1.
        axes = axes[: len(shape)] if {*axes[len(shape) :]} <= {*_SINGLE} else axes
        if len(axes) != len(shape) or 0 in shape:
            raise InputError(f"its shape {shape} does not fit scenario.axes={spell(axes)}")
        if self._asked == ("sionna",) and shape[2] > 1 == shape[4]:
            axes, self.direction = _SIONNA_UPLINK[: len(shape)], "uplink"
        if REAL_IMAG in axes:
            if shape[axes.index(REAL_IMAG)] != 2 or self.array.is_complex:
                raise InputError(
                    f"its shape {shape} has no real and imaginary parts where scenario.axes says"
                )
            self.array = view(self.array, (axes.index(REAL_IMAG),))
        self._axes: Axes = tuple(axis for axis in axes if axis != REAL_IMAG)
        self._set_sizes(dict(zip(self._axes, self.array.shape, strict=True)))
        self.array.verify()

    def _set_sizes(self, sizes: dict[str, int]) -> None:
        for axis, limit in _SINGLE.items():
            if sizes.get(axis, 1) > 1:
                raise InputError(
                    f"its axis {axis} has length {sizes[axis]}, but beamforming takes {limit}: select one"
                )
        self.count, self.users = sizes.get("realization", 1), sizes["user"]
        self.antennas = sizes["antenna"] * sizes.get("station", 1)
        if self._users is not None:
            if "realization" in sizes:
                raise InputError("it has realizations of its own, so leave out scenario.users")
            self.users = whole_between("scenario.users", self._users, 1, sizes["user"])
            self.count = sizes["user"] // self.users
        if self.users > MAX_STREAMS or self.antennas > MAX_ANTENNAS:
            advice = ". With scenario.users=K, each K users in a row are one realization" * (
                "realization" not in sizes
            )
            raise InputError(
                f"it describes {self.users} users and {self.antennas} antennas, and the limits are "
                f"{MAX_STREAMS} and {MAX_ANTENNAS:,}{advice}"
            )

    def read(self, start: int, stop: int) -> Channels:
        rows = {"realization": slice(start, stop)}
        rows |= {"user": slice(start * self.users, stop * self.users)} if self._users else {}
        with self._reading():
            with self._unchanged():
                values = self.array.read(tuple(rows.get(axis, slice(None)) for axis in self._axes))
            order = [self._axes.index(axis) for axis in (*_ORDER, *_SINGLE) if axis in self._axes]
            channel = values.transpose(order).astype(complex).reshape(stop - start, self.users, self.antennas)
            if len(bad := np.argwhere(~np.isfinite(channel))):
                number, user, antenna = bad[0] + (start, 0, 0)
                raise InputError(
                    f"realization {number}, user {user}, antenna {antenna} (from 0) is not a finite number"
                )
        return Channels(channel=channel / math.sqrt(self._noise))

    def read_through(self) -> None:
        """Check every value, so that the file cannot fail a study later."""
        step = max(1, _VALUES_PER_SCAN // math.prod(self.shape))
        for start in range(0, self.count, step):
            self.read(start, min(start + step, self.count))
