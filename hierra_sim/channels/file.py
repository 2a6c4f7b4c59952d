"""Channels from a file: checked once from end to end, then read tile by tile."""

import hashlib
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..network import MAX_USERS
from ..network_arguments import MAX_CARRIERS
from .candidates import Reading
from .formats import Hints, Shape, list_arrays, stamp
from .keys import MAX_GAINS, checked_carriers, checked_noise
from .layout import checked_axes, spell
from .quantity import MEANINGS, Conversion, checked_quantity, choose_quantity
from .reading import choose_reading
from .self_interference import DEFAULT_NAME, find_self_interference
from .source import Channels, ChannelSource
from .variables import choose_variable, doubts_about_carriers, find_variable

if TYPE_CHECKING:
    from .file_scenario import FileScenario


class FileSource(ChannelSource):
    """Workers get it pickled, and so never choose a reading themselves."""

    count: int

    def __init__(self, scenario: "FileScenario") -> None:
        if not isinstance(scenario.path, str | os.PathLike) or not str(scenario.path):
            raise InputError("scenario=file needs the name of a file: scenario.path=FILE")
        self.location = Path(os.path.expanduser(scenario.path)).absolute()
        noise, quantity = checked_noise(scenario.noise), checked_quantity(scenario.quantity)
        axes = None if scenario.axes is None else checked_axes(scenario.axes)
        carriers = checked_carriers(scenario.carriers)
        has_carriers = bool(carriers) or "carrier" in spell(axes or ())
        hints = Hints(
            scenario.variable, scenario.header, scenario.index, scenario.self_interference, has_carriers
        )
        if not (os.path.isfile(self.location) or os.path.isdir(self.location)):
            problem = "is not a file" if os.path.exists(self.location) else "does not exist"
            raise InputError(f"scenario.path: {self.location} {problem}")
        # The file that every worker must see. For a store, that is its root's metadata.
        roots = [self.location / name for name in ("zarr.json", ".zgroup")]
        self.path = next(filter(os.path.isfile, roots), self.location)

        with self._reading():
            self.stamp = stamp(self.location)
            contents = list_arrays(self.location, hints)
            if scenario.variable is None:
                arrays, self.warnings = choose_variable(
                    contents, [DEFAULT_NAME, scenario.self_interference or DEFAULT_NAME]
                )
            else:
                arrays, self.warnings = find_variable(contents, "scenario.variable", scenario.variable), []
            reading, doubts, rivals = choose_reading(arrays, axes, carriers)
            self.warnings += doubts
            self.array, self.layout = reading
            self.warnings += [] if axes else doubts_about_carriers(contents, self.layout)
            self.users, self.count, self.carriers = self.layout.users, self.layout.count, self.layout.carriers
            self._check_size()
            self.array.verify()
            chosen, doubts = choose_quantity(self.array, quantity)
            self.warnings += doubts
            self.conversion = Conversion(chosen, noise)
            self.own, doubts = find_self_interference(contents, hints, reading, quantity, noise)
            self.warnings += doubts
            self.has_self_interference = self.own is not None
            self.sha256 = self._digest(self.stamp)
        self.definition = {
            "name": "file",
            "sha256": self.sha256,
            "variable": self.array.variable,
            "axes": list(self.layout.axes),
            "quantity": self.conversion.quantity,
            "noise": noise,
        }
        # Only where they apply, so that a plain file's store keeps its name.
        if self.array.evidence.departures:
            self.definition["reading"] = list(self.array.evidence.departures)
        if self.carriers:
            self.definition["carriers"] = self.carriers
        if self.own:
            self.definition["self_interference"] = self.own.array.variable
        self.description = self._describe(rivals)

    def read(self, start: int, stop: int) -> Channels:
        if not 0 <= start <= stop <= self.count:
            raise IndexError(f"no realizations {start} to {stop} among the {self.count} of {self.location}")
        if start == stop:
            return Channels(np.empty((0, *self.shape)), np.empty((0, self.users)) if self.own else None)
        with self._reading():
            try:
                values = self.layout.read(self.array, start, stop)
                own = self.own.read(start, stop) if self.own else None
            finally:
                self._check_unchanged()
            gains, bad = self.conversion.gains(values)
            if bad:
                at = dict(zip(self.layout.sizes, (start + bad[0], *bad[1:]), strict=True))
                named = ", ".join(f"{axis} {index}" for axis, index in at.items())
                where = f"{self.array.locate(self.layout.file_index(at))} ({named}, counting from 0)"
                raise self.conversion.error(values[bad], where)
        return Channels(gains, own)

    def warn(self, stacklevel: int) -> None:
        for warning in self.warnings:
            warnings.warn(f"{self.location}: {warning}", stacklevel=stacklevel + 1)

    def _check_size(self) -> None:
        if self.users > MAX_USERS:
            raise InputError(f"it describes {self.users} users, and the limit is {MAX_USERS}")
        most = min(MAX_CARRIERS, MAX_GAINS // self.users**2)
        if self.carriers and self.carriers > most:
            raise InputError(
                f"it is read as {spell(self.layout.axes)}, and so as {self.layout}. "
                f"With that many users, the limit is {most} carriers"
            )

    def _digest(self, version: Shape) -> str:
        arrays = [self.array, *([self.own.array] if self.own else [])]
        return _sha256(self.location, tuple(str(array.variable) for array in arrays), version)

    def _check_unchanged(self) -> None:
        now = stamp(self.location)
        if now != self.stamp and self._digest(now) != self.sha256:
            raise InputError("it has changed since the run began")

    def _describe(self, rivals: list[Reading]) -> str:
        array, noise = self.array, self.conversion.noise
        first = min(self.count, max(1, 100 // (self.carriers or 1)))
        direct = np.median(np.diagonal(self.gains(0, first), axis1=-2, axis2=-1))
        lines = [
            f"{self.layout} from {self.location} ({array.format})",
            (f"variable {array.variable}, " if array.variable else "")
            + f"shape {array.shape} read as {spell(self.layout.axes)}",
            f"{'complex' if array.is_complex else 'real'} {MEANINGS[self.conversion.quantity]}, "
            + ("already over noise" if noise == 1 else f"noise {noise:g} W"),
        ]
        if self.own:
            lines.append(f"self-interference from the variable {self.own.array.variable}")
        lines += [f"for {rival}, set {rival.keys}" for rival in rivals[:1]]
        if direct < 1e-3 and noise == 1:
            lines.append(f"a typical direct gain is only {direct:.1e}: does it need scenario.noise (in W)?")
        return "\n  ".join(lines)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"cannot use {self.location}: {error}") from None
        except MemoryError:
            raise InputError(f"{self.location} does not fit into memory. Save it as .npy or HDF5") from None
        # Each format's library has errors of its own for a damaged file.
        except Exception as error:
            raise InputError(f"cannot read {self.location}: {error} ({type(error).__name__})") from error


@lru_cache(maxsize=16)
def _sha256(path: Path, variables: tuple[str, ...], version: Shape) -> str:
    """Of a file, or of the files of these variables in a folder."""
    if path.is_dir():
        files = sorted(file for name in variables for file in (path / name).rglob("*") if file.is_file())
        listing = "".join(f"{file.relative_to(path)} {_file_sha256(file)}\n" for file in files)
        return hashlib.sha256(listing.encode()).hexdigest()
    return _file_sha256(path)


def _file_sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
