"""A user's own channels from Python: a function that draws one realization, or arrays in memory."""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ..antennas import Uplink
from ..errors import InputError
from ..network import Network
from ..user_code import (
    Caller,
    Died,
    Shipment,
    UserFunction,
    VersionMismatch,
    as_array,
    checked_keywords,
    close_idle,
    import_function,
    isolated,
    keywords_of,
    working_folder_importable,
)
from .source import MAX_GAINS, ROUNDING, Channels, ChannelSource, Scenario, stream

_NAMES = ("gain", "noise", *Channels._fields[1:])
_OVER_NOISE = ("gain", "estimate", "self_interference")
# By the name of a function: its digest, and the shipment that the studies of one sweep share.
_shipped: ContextVar[dict[str, tuple[str, Shipment]] | None] = ContextVar("shipped", default=None)


def checked_channels(given: Any, leading: int) -> Channels:
    """Check gains, or a dict of them and other arguments of `Network`. `leading` axes count realizations."""
    arrays = dict(given) if isinstance(given, Mapping) else {"gain": given}
    if unknown := [name for name in arrays if name not in _NAMES]:
        raise InputError(f"{unknown[0]!r:.40} is none of {', '.join(_NAMES)}")
    arrays = {n: as_array(a)[0] if hasattr(a, "detach") else a for n, a in arrays.items() if a is not None}
    if "channel" in arrays:
        return _checked_antennas(arrays, leading)
    if "gain" not in arrays:
        raise InputError("there is no gain: give a K x K array, or a dict with the entry 'gain' or 'channel'")
    gain, estimate = arrays.pop("gain"), arrays.pop("estimate", None)
    try:
        shape = np.shape(gain)
    except ValueError:
        raise InputError("gain has rows of different lengths") from None
    if np.iscomplexobj(gain):
        raise InputError(
            "gain is complex; pass abs(h)**2, or for beamforming {'channel': h}, users by antennas"
        )
    net = Network(gain, **{"p_max": 1.0} | arrays, carriers=len(shape) == 3 + leading)
    if len(shape) > 3 + leading:
        own = "R, " * leading
        raise InputError(f"gain must have shape ({own}K, K), or ({own}N, K, K) with N carriers; got {shape}")
    if net.gain.ndim > len(shape) or net.gain.size > np.size(gain):
        name = max(arrays, key=lambda name: np.ndim(arrays[name]))
        raise InputError(
            f"{name} has shape {np.shape(arrays[name])}, not one value for each of {net.users} users"
        )
    if np.prod(net.gain.shape[len(net.shape) :]) > MAX_GAINS:
        raise InputError(f"gain has shape {shape}, and a realization holds at most {MAX_GAINS:,} gains")
    found = {name: getattr(net, name) for name in ("gain", *arrays) if name != "noise"}
    if estimate is not None:
        try:
            found["estimate"] = Network(estimate, 1.0, carriers=net.carriers).gain
        except InputError as error:
            raise InputError(str(error).replace("gain", "estimate", 1)) from None
        if found["estimate"].shape != net.gain.shape:
            raise InputError(f"estimate has shape {found['estimate'].shape}, and gain {net.gain.shape}")
    by_receiver = net.noise[..., None, :, None] if net.carriers else net.noise[..., None]
    for name in found.keys() & _OVER_NOISE:
        found[name] = found[name] / (net.noise if name == "self_interference" else by_receiver)
    return Channels(**found)


def _checked_antennas(arrays: dict[str, Any], leading: int) -> Channels:
    if others := [name for name in arrays if name in (*_OVER_NOISE, "p_circuit")]:
        raise InputError(f"channel does not go with {others[0]}")
    keys: dict[str, Any] = {"p_max": 1.0} | arrays
    net, shape = Uplink(**keys), np.shape(arrays["channel"])
    if len(net.shape) > leading or net.channel.shape != shape:
        raise InputError(
            f"channel must have shape ({'R, ' * leading}K, N), users by antennas, for one stream each on "
            f"one band, and the others a value for each user; it has {shape}"
        )
    if np.ptp(net.noise, axis=-1).any():
        raise InputError(
            "with channel, noise is one number; divide each user's channel by the root of its own"
        )
    found = {name: getattr(net, name) for name in arrays if name != "noise"}
    return Channels(**found)._replace(channel=net.channel / np.sqrt(net.noise)[..., None])


def _optional_in(channels: Channels) -> tuple[str, ...]:
    return tuple(name for name in channels.arrays if name not in ("gain", "channel"))


def _form_of(channels: Channels) -> str:
    kind = "gain" if channels.channel is None else "channel"
    return ", ".join([f"{kind} of shape {channels.links.shape}", *_optional_in(channels)])


def _take_sizes(source: ChannelSource, first: Channels) -> None:
    """Set them from one realization."""
    *carriers, source.users, last = first.links.shape
    source.carriers, source.optional = next(iter(carriers), None), _optional_in(first)
    source.antennas = None if first.channel is None else last


@dataclass
class ArrayScenario(Scenario):
    """Gains in memory, with the realization first."""

    name: str = "array"
    given: Any = None

    def open(self, seed: int, bandwidth: float) -> "ArraySource":
        return ArraySource(self.given)


class ArraySource(ChannelSource):
    is_in_memory = True

    def __init__(self, given: Any) -> None:
        try:
            channels = checked_channels(given, leading=1)
        except InputError as error:
            raise InputError(f"scenario: {error}") from None
        self._channels = channels = channels if channels.links.ndim > 2 else channels.part(None)
        self.count = len(channels.links)
        if not self.count:
            raise InputError("scenario: gain holds no realization")
        _take_sizes(self, channels.part(0))
        digest = hashlib.sha256(_form_of(channels).encode())
        for array in channels.arrays.values():
            digest.update(np.ascontiguousarray(array).data)
        self.definition = {"name": "array", "sha256": digest.hexdigest()}
        self.description = f"channels from memory: {_form_of(channels)}"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_channels"}

    def read(self, start: int, stop: int) -> Channels:
        return self._channels.part(slice(start, stop))


@dataclass
class FunctionScenario(Scenario):
    """A function of a generator, whose keyword arguments are the scenario's keys."""

    keywords: dict[str, Any] = field(default_factory=dict)
    # Without one, the name is that of a function to import.
    function: Callable | None = None

    def open(self, seed: int, bandwidth: float) -> "FunctionSource":
        return FunctionSource(self.name, self.function or import_model(self.name), self.keywords, seed)


@working_folder_importable()
def import_model(name: str) -> Callable:
    try:
        return import_function(name)
    except InputError as error:
        raise InputError(f"scenario {name!r} {error}") from None


def defaults_of(function: Callable) -> dict[str, Any]:
    """Return the keyword arguments whose defaults a key can hold. Its fingerprint covers the others."""
    plain = (bool, int, float, str, type(None))
    return {
        name: list(value) if isinstance(value, tuple) else value
        for name, value in keywords_of(function).items()
        if all(type(item) in plain for item in (value if isinstance(value, list | tuple) else [value]))
    }


@contextmanager
def model_processes() -> Iterator[None]:
    """Within the block, the sources of one function share the processes that call it. They end with it."""
    shipped: dict[str, tuple[str, Shipment]] = {}
    token = _shipped.set(shipped)
    try:
        yield
    finally:
        _shipped.reset(token)
        close_idle([shipment for _, shipment in shipped.values()])


class FunctionSource(ChannelSource):
    """Calls the function in a child process, with random numbers of the seed and the realization alone."""

    def __init__(self, name: str, function: Callable, keywords: Mapping[str, Any], seed: int) -> None:
        self._title, self._seed, self.count = f"scenario {name!r}", seed, None
        defaults = defaults_of(function)
        keys = defaults | checked_keywords(function, keywords, self._title, "scenario.{}=...")
        if "name" in keys:
            raise InputError(
                f"{self._title} has a parameter `name`, which is the scenario's own key: rename it"
            )
        # A default keeps its own type, such as a tuple.
        self._keywords = {key: v for key, v in keys.items() if key not in defaults or v != defaults[key]}
        shipped = _shipped.get()
        shipped = {} if shipped is None else shipped
        if name not in shipped:
            code = UserFunction.of(self._title, function)
            try:
                shipped[name] = code.fingerprint.digest, _shipment_of(code)
            except InputError:
                raise
            except Exception as error:
                raise InputError(f"{self._title} cannot be pickled for the workers: {error}") from error
        self.digest, self._shipment = shipped[name]
        first, again = self._draw([0, 0])
        self._form = _form_of(first)
        if _form_of(again) != self._form or not all(
            np.allclose(a, b, rtol=ROUNDING, atol=0)
            for a, b in zip(first.arrays.values(), again.arrays.values(), strict=True)
        ):
            raise InputError(
                f"{self._title} gives other channels in each call for realization 0. Take all random numbers "
                "from its first argument, and keep no state between calls"
            )
        _take_sizes(self, first)
        if keys.get("carriers", self.carriers) != self.carriers:
            raise InputError(
                f"{self._title} has carriers={keys['carriers']}, but gives {self._form}. That key counts the "
                "first axis of gains of shape (N, K, K): give such gains, or rename the parameter"
            )
        self.definition = {"name": name, **json.loads(json.dumps(keys))}
        shown = "".join(f", {key}={value}" for key, value in keys.items())
        self.description = f"{name}(rng{shown}): {self._form}"

    def read(self, start: int, stop: int) -> Channels:
        drawn = self._draw(list(range(start, stop)))
        for number, channels in enumerate(drawn, start):
            if _form_of(channels) != self._form:
                raise InputError(
                    f"{self._title}, realization {number}: it gives {_form_of(channels)}; "
                    f"but in realization 0, {self._form}"
                )
        return Channels(**{name: np.stack([getattr(c, name) for c in drawn]) for name in drawn[0].arrays})

    def _draw(self, numbers: list[int]) -> list[Channels]:
        try:
            with isolated(self._shipment) as process:
                drawn = process.run(_draw_each, self._title, self._keywords, self._seed, numbers)
        except Died as death:
            if len(numbers) > 1:
                return [self._draw([number])[0] for number in numbers]
            drawn = f"realization {numbers[0]}: it killed its process ({death})"
        if isinstance(drawn, str):
            raise InputError(f"{self._title}, {drawn}")
        self._shipment.check_files()
        return drawn


def _shipment_of(code: UserFunction) -> Shipment:
    """Have its module imported, or send the loaded version if that is another, as after an edit."""
    shipment = Shipment.of([code])
    try:
        with isolated(shipment) as process:
            process.start()
    except VersionMismatch as mismatch:
        if not mismatch.in_modules:
            raise
        return Shipment.of([code], by_value=True)
    return shipment


def _draw_each(
    caller: Caller, title: str, keywords: dict[str, Any], seed: int, numbers: list[int]
) -> list[Channels] | str:
    """Return the realizations, or what is wrong with the first bad one."""
    drawn = []
    for number in numbers:
        made = caller.call(title, partial(stream, seed, number), f"{seed} {number}", **keywords)
        try:
            if made.error:
                raise InputError(made.error)
            drawn.append(checked_channels(made.answer, leading=0))
        except InputError as error:
            return f"realization {number}: {error}"
    return drawn
