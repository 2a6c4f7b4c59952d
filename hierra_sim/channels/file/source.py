"""Channels from a file: checked once from end to end, then read tile by tile."""

import hashlib
import math
import os
import re
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from ...checks import Floats
from ...errors import InputError
from ...network_arguments import MAX_CARRIERS, MAX_USERS
from ..source import MAX_GAINS, Channels, ChannelSource
from .arrays import Contents, FileArray, Shape, stamp
from .formats import list_arrays
from .keys import STRONGEST, Keys
from .layout import spell
from .quantity import MEANINGS, Conversion, choose_quantity
from .reading import Reading, choose_reading
from .variables import check_frequencies, choose_variable, find_variable

_SELF_INTERFERENCE, _ESTIMATE = "self_interference", "estimate"
_GAINS_PER_SCAN = 1 << 20


class OpenedFile(ChannelSource):
    """Workers get it pickled, and so never choose a reading themselves."""

    array: FileArray
    own: "_SelfInterference | None" = None
    estimate: FileArray | None = None

    def __init__(self, path: str | None, keys: Keys) -> None:
        if not isinstance(path, str | os.PathLike) or not str(path):
            raise InputError("scenario=file needs the name of a file: scenario.path=FILE")
        self.location = Path(os.path.expanduser(path)).absolute()
        if not (os.path.isfile(self.location) or os.path.isdir(self.location)):
            problem = "is not a file" if os.path.exists(self.location) else "does not exist"
            raise InputError(f"scenario.path: {self.location} {problem}")
        # The file that every worker must see. For a store, that is its root's metadata.
        roots = [self.location / name for name in ("zarr.json", ".zgroup")]
        self.path = next(filter(os.path.isfile, roots), self.location)

        with self._reading():
            self.stamp = stamp(self.location)
            contents = list_arrays(self.location, keys)
            if keys.variable is None:
                besides = [_SELF_INTERFERENCE, keys.self_interference, _ESTIMATE, keys.estimate]
                arrays = choose_variable(contents, list(filter(None, besides)))
            else:
                arrays = find_variable(contents, "scenario.variable", keys.variable)
            self._choose(contents, arrays, keys)
            self.sha256 = self._digest(self.stamp)

    @abstractmethod
    def _choose(self, contents: Contents, arrays: list[FileArray], keys: Keys) -> None:
        """Set `array` and the sizes. `arrays` are the ways to take one variable."""

    def _digest(self, version: Shape) -> str:
        arrays = [self.array, *filter(None, [self.own.array if self.own else None, self.estimate])]
        return _sha256(self.location, tuple(str(array.variable) for array in arrays), version)

    @contextmanager
    def _unchanged(self) -> Iterator[None]:
        """A change of the file comes before any fault that it has caused."""
        try:
            yield
        finally:
            now = stamp(self.location)
            if now != self.stamp and self._digest(now) != self.sha256:
                raise InputError("it has changed since the run began")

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


class FileSource(OpenedFile):
    """Gains, in the one reading that fits the keys and the file."""

    count: int

    def __init__(self, path: str | None, keys: Keys) -> None:
        super().__init__(path, keys)
        reading, rivals = vars(self).pop("_readings")
        optional = {
            "reading": list(self.array.evidence.departures),
            "carriers": self.carriers,
            "columns": keys.columns,
            "stations": self.stations,
            "self_interference": self.own and self.own.array.variable,
            "estimate": self.estimate and self.estimate.variable,
        }
        self.definition = {
            "name": "file",
            "sha256": self.sha256,
            "variable": self.array.variable,
            "axes": list(reading.axes),
            "quantity": self.conversion.quantity,
            "noise": keys.noise,
        } | {key: value for key, value in optional.items() if value}
        self.description = self._describe(reading, rivals)

    def _choose(self, contents: Contents, arrays: list[FileArray], keys: Keys) -> None:
        reading, _ = self._readings = choose_reading(arrays, keys)
        self.array, self.layout = reading
        self.users, self.count, self.carriers = self.layout.users, self.layout.count, self.layout.carriers
        if not (keys.axes or self.carriers or "realization" in self._named_axes()):
            check_frequencies(contents, self.layout)
        self._check_size()
        self.array.verify()
        self.stations = _numbered_from_0(keys.stations, self.layout.stations or 0)
        self.conversion = Conversion(choose_quantity(self.array, keys.quantity), keys.noise)
        self.own = _find_self_interference(contents, keys, reading)
        self.estimate = _find_estimate(contents, keys, self.array)
        self.optional = (_ESTIMATE,) * bool(self.estimate) + (_SELF_INTERFERENCE,) * bool(self.own)

    def read(self, start: int, stop: int) -> Channels:
        return self._read(start, stop)[0]

    def read_through(self) -> None:
        """Check every value, so that the file cannot fail a study later, and find the users' groups."""
        step = max(1, _GAINS_PER_SCAN // math.prod(self.shape))
        first = self._read(0, 1)[1]
        for start in range(0, self.count, step):
            serving = self._read(start, min(start + step, self.count))[1]
            if serving is not None and (moved := np.argwhere(serving != first)).size:
                raise InputError(
                    f"cannot use {self.location}: user {moved[0, 1]} has another strongest station in "
                    f"realization {start + moved[0, 0]} than in realization 0, but a study's users keep "
                    "their groups. List the station of each user in scenario.stations"
                )
        if first is not None:
            self.groups = tuple(np.unique(first[0], return_inverse=True)[1].tolist())

    def _read(self, start: int, stop: int) -> tuple[Channels, np.ndarray | None]:
        """Return the channels and, where the file has stations, the station of each of their users."""
        if not 0 <= start <= stop <= self.count:
            raise IndexError(f"no realizations {start} to {stop} among the {self.count} of {self.location}")
        if start == stop:
            return self._read(0, 1)[0].part(slice(0)), None
        gains = self._read_gains(self.array, self.conversion, start, stop)
        found = {"gain": gains}
        if self.estimate:
            found[_ESTIMATE] = self._read_gains(self.estimate, self.conversion, start, stop)
        serving = None
        if self.stations is not None:
            if self.stations == STRONGEST:
                serving = (gains.sum(axis=1) if self.carriers else gains).argmax(axis=-1)
            else:
                serving = np.tile(self.stations, (stop - start, 1))
            # Transmitter j is the station of user j.
            columns = np.expand_dims(serving, tuple(range(1, gains.ndim - 1)))
            found = {name: np.take_along_axis(array, columns, axis=-1) for name, array in found.items()}
        if self.own:
            with self._reading(), self._unchanged():
                found[_SELF_INTERFERENCE] = self.own.read(start, stop)
        return Channels.among(found), serving

    def _read_gains(self, array: FileArray, conversion: Conversion, start: int, stop: int) -> Floats:
        with self._reading():
            with self._unchanged():
                values = self.layout.read(array, start, stop)
            gains, bad = conversion.gains(values)
            if bad:
                at = dict(zip(self.layout.sizes, (start + bad[0], *bad[1:]), strict=True))
                named = ", ".join(f"{axis} {index}" for axis, index in at.items())
                where = f"{array.locate(self.layout.file_index(at))} ({named}, counting from 0)"
                raise conversion.error(values[bad], where)
        return gains

    def _named_axes(self) -> tuple[str | None, ...]:
        return () if self.array.evidence.inferred else self.array.evidence.axes

    def _check_size(self) -> None:
        if self.users > MAX_USERS:
            raise InputError(f"it describes {self.users} users, and the limit is {MAX_USERS}")
        most = min(MAX_CARRIERS, MAX_GAINS // self.users**2)
        if self.carriers and self.carriers > most:
            raise InputError(
                f"it is read as {spell(self.layout.axes)}, and so as {self.layout}. "
                f"With that many users, the limit is {most} carriers"
            )

    def _describe(self, reading: Reading, rivals: list[Reading]) -> str:
        array, noise = self.array, self.conversion.noise
        first = min(self.count, max(1, 100 // (self.carriers or 1)))
        direct = np.median(np.diagonal(self.gains(0, first), axis1=-2, axis2=-1))
        lines = [
            f"{reading} from {self.location} ({array.format})",
            (f"variable {array.variable}, " if array.variable else "")
            + f"shape {array.shape} read as {spell(self.layout.axes)}"
            + ", as scenario.axes says, against the file's own names" * (not reading.agrees),
            f"{'complex' if array.is_complex else 'real'} {MEANINGS[self.conversion.quantity]}, "
            + ("already over noise" if noise == 1 else f"noise {noise:g} W"),
        ]
        if self.own:
            lines.append(f"self-interference from the variable {self.own.array.variable}")
        if self.estimate:
            lines.append(f"an estimate from the variable {self.estimate.variable}")
        lines += [f"for {rival}, set {rival.keys}" for rival in rivals[:1]]
        if direct < 1e-3 and noise == 1:
            lines.append(f"a typical direct gain is only {direct:.1e}: does it need scenario.noise (in W)?")
        return "\n  ".join(lines)


def _numbered_from_0(stations: tuple[int, ...] | str | None, count: int) -> tuple[int, ...] | str | None:
    if not isinstance(stations, tuple):
        return stations
    firsts = [first for first in (0, 1) if first <= min(stations) and max(stations) < first + count]
    if not firsts:
        raise InputError(f"scenario.stations must count its {count} stations from 0 or from 1")
    if len(firsts) > 1:
        raise InputError(
            f"scenario.stations may count from 0 or from 1, as it names neither the first nor the last of "
            f"{count} stations. Leave the stations that serve nobody out of the array"
        )
    return tuple(station - firsts[0] for station in stations)


@dataclass(frozen=True)
class _SelfInterference:
    """A variable with one value for each realization and user."""

    array: FileArray
    # Whether the array is (user, realization).
    transposed: bool
    conversion: Conversion

    def read(self, start: int, stop: int) -> Floats:
        index = (slice(None), slice(start, stop)) if self.transposed else (slice(start, stop), slice(None))
        values = self.array.read(index[-len(self.array.shape) :])
        values = (values.T if self.transposed else values).reshape(stop - start, -1)
        gains, bad = self.conversion.gains(values)
        if bad:
            where = f"{self.array.variable} (realization {start + bad[0]}, user {bad[1]}, counting from 0)"
            raise self.conversion.error(values[bad], where)
        return gains


def _find_self_interference(contents: Contents, keys: Keys, gains: Reading) -> _SelfInterference | None:
    """Return the variable that is asked for, or else one called self_interference beside the gains."""
    wanted = keys.self_interference
    if wanted is not None and wanted.lower() == "none":
        return None
    count, users = gains.layout.count, gains.layout.users
    shapes = [(count, users), (users, count), *[(users,)] * (count == 1)]
    if wanted is None:
        name = re.sub(r"[^./]*$", _SELF_INTERFERENCE, gains.array.variable or "", count=1)
        array = next((a for a in contents.arrays if a.variable == name != gains.array.variable), None)
        # One number, or one for each user, is for network.self_interference.
        if array is None or (array.shape not in shapes and math.prod(array.shape) in (1, users)):
            return None
        if keys.variable is not None:
            raise InputError(
                f"its variable {name} may belong to {keys.variable}. Set scenario.self_interference={name} "
                "to use it, or scenario.self_interference=none"
            )
    else:
        array = find_variable(contents, "scenario.self_interference", wanted)[0]
    if array.shape not in shapes:
        raise InputError(
            f"its self-interference {array.variable} has shape {array.shape}, and not {shapes[0]}: one value "
            "for each realization and user. To go without it, set scenario.self_interference=none"
        )
    array.verify()
    # A square one has its realizations where the file says, or else where the gains have theirs.
    said = array.evidence.axes if "realization" in array.evidence.axes else gains.layout.axes
    said = tuple(axis for axis in said if axis != "carrier")
    transposed = array.shape == shapes[1] and (count != users or said[-1] == "realization")
    return _SelfInterference(array, transposed, Conversion(choose_quantity(array, keys.quantity), keys.noise))


def _find_estimate(contents: Contents, keys: Keys, gains: FileArray) -> FileArray | None:
    """Return the variable that is asked for, or else one called estimate beside the gains."""
    name = keys.estimate or re.sub(r"[^./]*$", _ESTIMATE, gains.variable or "", count=1)
    is_there = any(array.variable == name != gains.variable for array in contents.arrays)
    if name.lower() == "none" or not (keys.estimate or is_there):
        return None
    without = "To go without it, set scenario.estimate=none"
    if keys.variable is not None and not keys.estimate:
        raise InputError(
            f"its variable {name} may estimate {keys.variable}: set scenario.estimate={name}. {without}"
        )

    def form(array: FileArray) -> tuple:
        return array.shape, array.is_complex, array.evidence.axes, choose_quantity(array, keys.quantity)

    for array in find_variable(contents, "scenario.estimate", name):
        if form(array) == form(gains):
            array.verify()
            return array
    raise InputError(
        f"its estimate {name} must have the shape {gains.shape}, axes and unit of the gains. {without}"
    )


@lru_cache(maxsize=16)
def _sha256(path: Path, variables: tuple[str, ...], version: Shape) -> str:
    """Return the digest of a file, or of the files of these variables in a folder."""
    if path.is_dir():
        files = sorted(file for name in variables for file in (path / name).rglob("*") if file.is_file())
        listing = "".join(f"{file.relative_to(path)} {_file_sha256(file)}\n" for file in files)
        return hashlib.sha256(listing.encode()).hexdigest()
    return _file_sha256(path)


def _file_sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
