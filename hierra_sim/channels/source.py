"""What a study needs of its channels, the seeding that all random models share, and checks of their keys."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from numbers import Integral, Real
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..antennas import MAX_ANTENNAS, MAX_STREAMS
from ..checks import Complexes, Floats
from ..errors import InputError
from ..network_arguments import MAX_CARRIERS

# The least and the greatest value of a key, and its unit.
Range = tuple[float, float, str]
# Of one realization, which is never split: 128 MiB, or 64 users on 4,096 carriers.
MAX_GAINS = 1 << 24


def number_between(key: str, value: Any, low: float, high: float, unit: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise InputError(f"{key} must be a number from {low:g} to {high:g} {unit}, got {value!r}")
    return float(value)


def whole_between(key: str, value: Any, low: int, high: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        span = f"from {low} to {high}" if high < math.inf else f"of at least {low}"
        raise InputError(f"{key} must be a whole number {span}, got {value!r}")
    return int(value)


def checked_carriers(given: Any, users: int = 1) -> int | None:
    if given is None:
        return None
    carriers = whole_between("scenario.carriers", given, 1, MAX_CARRIERS)
    if carriers * users**2 > MAX_GAINS:
        raise InputError(
            f"scenario.carriers must be at most {MAX_GAINS // users**2} for {users} users, got {carriers}: "
            f"a realization holds at most {MAX_GAINS:,} gains"
        )
    return carriers


def checked_antennas(each: Any, stations: int, users: int) -> int:
    """Return those of all stations together."""
    if users > MAX_STREAMS:
        raise InputError(f"with antennas, a scenario has at most {MAX_STREAMS} users, not {users}")
    return stations * whole_between("scenario.antennas", each, 1, MAX_ANTENNAS // stations)


def checked_noise(noise: Any) -> float:
    return number_between("scenario.noise", noise, 1e-40, 1e40, "W (linear, not dBm)")


def checked_numbers(scenario: object, ranges: Mapping[str, Range]) -> dict[str, Any]:
    """Return them as floats, so that 500 and 500.0 give one definition."""
    return {
        key: number_between(f"scenario.{key}", getattr(scenario, key), *span) for key, span in ranges.items()
    }


# Another CPU's log and cos differ in the last bits. Any misreading differs by far more.
ROUNDING = 1e-9
# Changing this changes every seed's channels.
_GAINS_PER_BLOCK = 4096


class Channels(NamedTuple):
    """Some realizations, along the first axis. All gains are power gains over noise, in 1/W."""

    # (realization, receiver, transmitter), or with carriers (realization, carrier, receiver, transmitter).
    gain: Any = None
    # The others are None in a source that has none. This one is like `gain`, and the next are by user.
    estimate: Floats | None = None
    self_interference: Floats | None = None
    p_max: Floats | None = None
    min_rate: Floats | None = None
    weights: Floats | None = None
    mu: Floats | None = None
    max_sinr: Floats | None = None
    p_circuit: Floats | None = None
    # In the place of `gain`: (realization, user, antenna), amplitudes over the root of the noise.
    channel: Complexes | None = None

    @classmethod
    def among(cls, arrays: Mapping[str, Any]) -> "Channels":
        return cls(**{name: arrays[name] for name in cls._fields if name in arrays})

    @property
    def arrays(self) -> dict[str, Floats]:
        return {name: array for name, array in self._asdict().items() if array is not None}

    @property
    def links(self) -> np.ndarray:
        """The gains, or the complex channels."""
        return self.gain if self.channel is None else self.channel

    def part(self, index: Any) -> "Channels":
        return Channels(**{name: array[index] for name, array in self.arrays.items()})


class ChannelSource(ABC):
    """Numbered channel realizations. Small, so that it can travel with every task."""

    users: int
    # None if there is no end to them.
    count: int | None
    # For the user: which model, or how a file was read.
    description: str
    # All that defines the gains, as JSON data.
    definition: dict[str, Any]
    # The fields of `Channels` that it has beside the gains.
    optional: tuple[str, ...] = ()
    # None for one band, whose gains have no axis of carriers.
    carriers: int | None = None
    # Of all stations together, and None where the channels are gains. The stations have equally many.
    antennas: int | None = None
    # Of channels with antennas, unless `network.direction` says otherwise.
    direction: str = "downlink"
    # The station of each user, where users share one or stations have antennas.
    groups: tuple[int, ...] | None = None
    # The fingerprint of the user's function that draws them, if one does.
    digest: str = ""
    # Whether workers cannot read them, so that each task must bring its own.
    is_in_memory: bool = False
    # The file that every worker must see.
    path: Any = None

    @property
    def shape(self) -> tuple[int, ...]:
        """Of one realization's gains, or complex channels."""
        if self.antennas:
            return self.users, self.antennas
        return (self.users, self.users) if self.carriers is None else (self.carriers, self.users, self.users)

    @abstractmethod
    def read(self, start: int, stop: int) -> Channels:
        """Return realizations start to stop - 1."""

    def gains(self, start: int, stop: int) -> Floats:
        return self.read(start, stop).links


@dataclass
class Scenario(ABC):
    """The `scenario.*` keys of one source. The dataclasses double as Hydra's structured configs."""

    name: str
    carriers: int | None = field(default=None, kw_only=True)
    # Other defaults for a study's keys, nested as in its config: the budget and bandwidth of a literature.
    study_defaults: ClassVar[dict[str, Any]] = {}

    @abstractmethod
    def open(self, seed: int, bandwidth: float) -> ChannelSource:
        """Check the keys and return the channels. `bandwidth` is in Hz."""


class RandomSource(ChannelSource):
    """Draws whole blocks of realizations, each from a stream of its own.

    A block's size depends on K alone. So realization n comes from the same arithmetic on the same
    numbers, whichever range is asked for.

    With carriers a block is drawn without fading, and each realization then fades from a stream of its
    own. So only what is asked for takes memory, and more carriers start with the gains of fewer.
    """

    def __init__(self, scenario: Scenario, users: int, seed: int, description: str, *, fading: bool) -> None:
        """The keys of `scenario` are checked already, except for its carriers."""
        self.users = users
        self.count = None
        self.seed = whole_between("seed", seed, 0)
        self.fading = fading
        self.carriers = checked_carriers(scenario.carriers, users)
        # A key that is not set is left out, as it is in released stores.
        unset = ("carriers", "antennas" if getattr(scenario, "antennas", None) is None else "")
        self.definition = {key: value for key, value in asdict(scenario).items() if key not in unset}
        if self.antennas and (self.carriers or not fading):
            problem = "one band, so leave out scenario.carriers" if self.carriers else "Rayleigh fading"
            raise InputError(f"a scenario with antennas has {problem}")
        description += f", {self.definition.get('antennas')} antennas at each station" * bool(self.antennas)
        self.description = description
        if self.carriers is not None:
            self.definition["carriers"] = self.carriers
            kind = "each with fading of its own" if fading else "all equal since there is no fading"
            self.description += f", {self.carriers} carriers, {kind}" if self.carriers > 1 else ", 1 carrier"

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int, fading: bool) -> Channels:
        """Return realizations of one band."""

    def mean_gains(self, rng: np.random.Generator, count: int) -> Floats:
        """Return those between each user and each station, without fading."""
        return self.draw(rng, count, False).gain

    def fades(self, rng: np.random.Generator, count: int) -> Floats:
        """Return independent K x K matrices of Rayleigh fading's unit-mean power gains."""
        return exponential(rng, (count, self.users, self.users))

    def read(self, start: int, stop: int) -> Channels:
        if not 0 <= start <= stop:
            raise IndexError(f"no realizations {start} to {stop}")
        if self.antennas:
            return Channels(channel=self._read_antennas(self.antennas, start, stop))
        size = max(1, _GAINS_PER_BLOCK // self.users**2)
        gains = np.empty((stop - start, self.users, self.users))
        own = np.empty((stop - start, self.users)) if self.optional else None
        for block in range(start // size, -(-stop // size)):
            drawn = self.draw(stream(self.seed, block), size, self.fading and self.carriers is None)
            first = block * size
            low, high = max(start, first), min(stop, first + size)
            for whole, part in ((gains, drawn.gain), (own, drawn.self_interference)):
                if whole is not None and part is not None:
                    whole[low - start : high - start] = part[low - first : high - first]
        if self.carriers is not None:
            gains = np.repeat(gains[:, None], self.carriers, axis=1)
            if self.fading:
                for n, gain in enumerate(gains, start):
                    gain *= self.fades(stream(self.seed, *divmod(n, size)), self.carriers)
        return Channels(gains, self_interference=own)

    def _read_antennas(self, antennas: int, start: int, stop: int) -> Complexes:
        """The antennas of a station fade independently. More of them start with the channels of fewer."""
        size, blocks = max(1, _GAINS_PER_BLOCK // (4 * self.users**2)), []
        for block in range(start // size, max(-(-stop // size), start // size + 1)):
            rng = stream(self.seed, block)
            mean = self.mean_gains(rng, size)
            u, v = rng.random((antennas // mean.shape[-1], 2, *mean.shape)).swapaxes(0, 1)
            faded = np.sqrt(-np.log(1.0 - u) * mean) * np.exp(2j * np.pi * v)
            blocks.append(np.moveaxis(faded, 0, -1).reshape(size, self.users, antennas))
        return np.concatenate(blocks)[start % size :][: stop - start]


def stream(seed: int, *key: int) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)))


class WithEstimate(ChannelSource):
    """Another source, and an estimate of its gains whose error in dB is normal.

    The errors depend on the seed and the realization alone, and a larger deviation scales the same ones.
    """

    def __init__(self, source: ChannelSource, error_db: float, seed: int) -> None:
        if source.antennas:
            raise InputError("network.estimate_error_db draws an error of gains, and takes no antennas")
        if "estimate" in source.optional:
            raise InputError("network.estimate_error_db draws an estimate, but the scenario gives its own")
        shown = ("users", "count", "definition", "carriers", "groups", "digest", "is_in_memory", "path")
        vars(self).update({name: getattr(source, name) for name in shown})
        self._source, self._seed, self.optional = source, seed, ("estimate", *source.optional)
        self._error_db = number_between("network.estimate_error_db", error_db, 0, 40, "dB (a deviation)")
        self.description = f"{source.description}\n  estimated with a log-normal error of {error_db:g} dB"

    def read(self, start: int, stop: int) -> Channels:
        channels, size = self._source.read(start, stop), max(1, _GAINS_PER_BLOCK // math.prod(self.shape))
        # No model has a stream with a key of three numbers.
        blocks = (stream(self._seed, block, 0, 2**31) for block in range(start // size, stop // size + 1))
        error = np.concatenate([normal(rng, (size, *self.shape)) for rng in blocks])
        if self.groups:
            # The users of a station are one transmitter, whose channel is estimated once.
            error = error.take([self.groups.index(group) for group in self.groups], axis=-1)
        factor = 10 ** (self._error_db / 10 * error)
        return channels._replace(estimate=channels.gain * factor[start % size :][: stop - start])


def noise_dbm(density_dbm: float, bandwidth: float) -> float:
    return density_dbm + 10 * math.log10(number_between("network.bandwidth", bandwidth, 1e-3, 1e13, "Hz"))


# Both come from uniform numbers, because numpy may change its other samplers between versions.
def exponential(rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    return -np.log(1.0 - rng.random(shape))


def normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    return np.sqrt(2.0 * exponential(rng, shape)) * np.cos(2.0 * np.pi * rng.random(shape))
