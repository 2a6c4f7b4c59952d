"""Channels from a file: checked once from end to end, then read tile by tile."""

import hashlib
import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from ..checks import Floats
from ..errors import InputError
from ..network import MAX_SNR, MAX_USERS
from .formats import Shape, open_array, stamp
from .keys import checked_noise
from .layout import AXES, checked_axes, fit_layout, spell
from .source import Channels, ChannelSource, Scenario

_GAINS_PER_SCAN = 1 << 20
_MEANINGS = {"power": "power gains", "amplitude": "amplitudes, |h|^2 being the gain", "db": "gains in dB"}

logger = logging.getLogger(__name__)


@dataclass
class FileScenario(Scenario):
    """Gains from a file."""

    name: str = "file"
    path: str | None = None
    variable: str | None = None
    axes: list[str] = field(default_factory=lambda: list(AXES))
    quantity: str | None = None
    noise: float = 1.0  # W
    study_defaults: ClassVar[dict[str, Any]] = {"realizations": None}

    def open(self, seed: int, bandwidth: float) -> "FileSource":
        return open_file(self)


class FileSource(ChannelSource):
    count: int

    def __init__(self, scenario: FileScenario) -> None:
        if not isinstance(scenario.path, str | os.PathLike) or not str(scenario.path):
            raise InputError("scenario=file needs the name of a file: scenario.path=FILE")
        self.path = Path(os.path.expanduser(scenario.path)).absolute()
        self.noise = checked_noise(scenario.noise)
        axes = checked_axes(scenario.axes)
        quantity = None if scenario.quantity is None else str(scenario.quantity).lower()
        if quantity not in (None, *_MEANINGS):
            raise InputError(f"scenario.quantity must be power, amplitude or db, got {scenario.quantity!r}")
        if not os.path.isfile(self.path):
            problem = "is not a file" if os.path.exists(self.path) else "does not exist"
            raise InputError(f"scenario.path: {self.path} {problem}")

        with self._reading():
            self.stamp = stamp(self.path)
            self.sha256 = _sha256(self.path, self.stamp)
            self.array = open_array(self.path, scenario.variable)
            self.layout = fit_layout(self.array, axes)
            self.users, self.count = self.layout.users, self.layout.count
            if self.users > MAX_USERS:
                raise InputError(f"it describes {self.users} users, and the limit is {MAX_USERS}")
            self.quantity = quantity or ("amplitude" if self.array.is_complex else "power")
            if self.array.is_complex and self.quantity != "amplitude":
                raise InputError(f"complex values cannot be {quantity}. Set scenario.quantity=amplitude")
        self.definition = {
            "name": "file",
            "sha256": self.sha256,
            "variable": self.array.variable,
            "axes": list(self.layout.axes),
            "quantity": self.quantity,
            "noise": self.noise,
        }
        self.description = self._describe()

    def read(self, start: int, stop: int) -> Channels:
        return Channels(self.gains(start, stop))

    def gains(self, start: int, stop: int) -> Floats:
        if not 0 <= start <= stop <= self.count:
            raise IndexError(f"no realizations {start} to {stop} among the {self.count} of {self.path}")
        if start == stop:
            return np.empty((0, self.users, self.users))
        with self._reading():
            try:
                values = self.layout.read(self.array, start, stop)
            finally:
                self._check_unchanged()
            gains = self._over_noise(values)
            bad = ~(np.isfinite(values) & (gains >= 0) & (gains <= MAX_SNR))
            if bad.any():
                n, i, j = (int(k) for k in np.argwhere(bad)[0])
                raise self._bad_value(values[n, i, j], start + n, i, j)
        return gains

    def blocks(self) -> Iterator[Floats]:
        """All gains, a bounded number at a time."""
        step = max(1, _GAINS_PER_SCAN // self.users**2)
        for start in range(0, self.count, step):
            yield self.gains(start, min(start + step, self.count))

    def _over_noise(self, values: np.ndarray) -> Floats:
        with np.errstate(all="ignore"):
            gains = values.real.astype(float, order="C")
            if self.quantity == "amplitude":
                gains = gains**2 + values.imag.astype(float, order="C") ** 2
            elif self.quantity == "db":
                gains = 10.0 ** (gains / 10)
            return gains / self.noise

    def _bad_value(self, value: complex, n: int, i: int, j: int) -> InputError:
        where = (
            f"{self.array.locate(self.layout.file_index(n, i, j))} "
            f"(realization {n}, receiver {i}, transmitter {j}, counting from 0)"
        )
        if not np.isfinite(value):
            return InputError(f"{'NaN or no value' if np.isnan(value) else 'inf'} at {where}")
        if self.quantity == "power" and value.real < 0:
            return InputError(
                f"negative power gain {value:g} at {where}. Set scenario.quantity=db for decibels, "
                "or scenario.quantity=amplitude for signed coefficients"
            )
        return InputError(
            f"{value:g} at {where} gives a gain over noise above {MAX_SNR:g}. "
            "Check scenario.quantity and scenario.noise"
        )

    def _check_unchanged(self) -> None:
        now = stamp(self.path)
        if now != self.stamp and _sha256(self.path, now) != self.sha256:
            raise InputError("it has changed since the run began")

    def _describe(self) -> str:
        array = self.array
        direct = np.median(np.diagonal(self.gains(0, min(self.count, 100)), axis1=1, axis2=2))
        lines = [
            f"{self.count} realization{'s' * (self.count > 1)} of {self.users} user{'s' * (self.users > 1)} "
            f"from {self.path} ({array.format})",
            (f"variable {array.variable}, " if array.variable else "")
            + f"shape {array.shape} read as {spell(self.layout.axes)}",
            f"{'complex' if array.is_complex else 'real'} {_MEANINGS[self.quantity]}, "
            + ("already over noise" if self.noise == 1 else f"noise {self.noise:g} W"),
        ]
        if array.shape == (4, 4) and self.count == 1:
            lines.append(
                "for four flattened 2 x 2 matrices, set scenario.axes=[realization,receiver*transmitter]"
            )
        if direct < 1e-3 and self.noise == 1:
            lines.append(f"a typical direct gain is only {direct:.1e}: does it need scenario.noise (in W)?")
        return "\n  ".join(lines)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"cannot use {self.path}: {error}") from None
        except MemoryError:
            raise InputError(f"{self.path} does not fit into memory. Save it as .npy or HDF5") from None
        # Each format's library has errors of its own for a damaged file.
        except Exception as error:
            raise InputError(f"cannot read {self.path}: {error} ({type(error).__name__})") from error


def open_file(scenario: FileScenario) -> FileSource:
    source = FileSource(scenario)
    for _ in source.blocks():
        pass
    return source


def load_channels(
    path: str | os.PathLike[str],
    variable: str | None = None,
    axes: Sequence[str] = AXES,
    quantity: str | None = None,
    noise: float = 1.0,
) -> Floats:
    """Gains over noise in 1/W, shaped (realization, receiver, transmitter), ready for `Network`.

    Reads .npy, .npz, HDF5, .mat and text. The arguments are the keys of `scenario=file`: `variable`
    picks one of several arrays, `axes` names the array's axes (for .mat, as MATLAB shows them),
    `quantity` is "power", "amplitude" or "db" (by default power, or amplitude if complex), and `noise`
    is in W. How the file was read is logged at level INFO.
    """
    source = FileSource(
        FileScenario("file", os.fspath(path), variable, list(checked_axes(axes)), quantity, noise)
    )
    logger.info("%s", source.description)
    return source.gains(0, source.count)


@lru_cache(maxsize=16)
def _sha256(path: Path, version: Shape) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
