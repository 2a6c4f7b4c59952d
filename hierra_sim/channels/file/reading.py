"""Choose the one reading of an array, or refuse and list the readings with their keys.

The keys decide first, and then the file's own names. The default is taken only if it has no likely rival.
The numbers themselves never choose a reading: they can only tell whether a rival is likely.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...axis_names import AXES, CARRIER_AXES, LINK_ENDS, REAL_IMAG
from ...errors import InputError
from .arrays import FileArray, View, view
from .keys import STRONGEST, Keys
from .layout import FLAT, STACKED_CARRIERS, Axes, AxisOrder, layouts, meanings, spell
from .long_table import link_columns

_DEFAULTS_WITH_CARRIERS = [
    (*outer, *link) for link in (LINK_ENDS, FLAT[:1]) for outer in (CARRIER_AXES[:2], ("carrier",))
]


class Reading(NamedTuple):
    array: FileArray
    layout: AxisOrder

    def __str__(self) -> str:
        return f"{self.layout}{' in real and imaginary parts' * (REAL_IMAG in self.axes)}"

    @property
    def axes(self) -> Axes:
        """The value of `scenario.axes`."""
        axes, at = self.layout.axes, self.array.real_imag if isinstance(self.array, View) else None
        return axes if at is None else (*axes[:at], REAL_IMAG, *axes[at:])

    @property
    def keys(self) -> str:
        carriers = [f"carriers={self.layout.carriers}"] if self.layout.carriers else []
        keys = (f"axes={spell(self.axes)}", *carriers, *self.array.evidence.keys)
        return " ".join(f"scenario.{key}" for key in keys)

    @property
    def agrees(self) -> bool:
        """Whether no axis contradicts its name in the file."""
        evidence = self.array.evidence
        return evidence.carriers in (None, self.layout.carriers) and all(
            name in (None, axis) or (evidence.inferred and name == "realization" and "carrier" in axis)
            for name, axis in zip(evidence.axes, self.layout.axes, strict=False)
        )

    @property
    def is_named(self) -> bool:
        """Whether the file's names leave at most open which end of a link comes first, in a square."""
        said = self.array.evidence.axes
        return any(said) and {*FLAT} & {*self.layout.axes} <= {*said}


def choose_reading(arrays: list[FileArray], keys: Keys) -> tuple[Reading, list[Reading]]:
    """Return the reading and its unlikely rivals. `arrays` are the ways to take one variable."""
    shape = arrays[0].shape
    if 0 in shape:
        raise InputError(f"its array is empty, with shape {shape}")
    usual = [reading for array in arrays for reading in _usual(array, keys)]
    ones = tuple(axis for axis, size in enumerate(shape) if size == 1)
    if not usual and ones and len(shape) > max(2, len(ones)):
        arrays = [view(arrays[0], ones)]
        usual = [r for r in _usual(arrays[0], keys) if keys.axes or not r.layout.is_flat]
    if not usual:
        raise InputError(f"its shape {shape} does not fit {_misfit(arrays[0], keys)}")

    # One user is hardly ever meant.
    best, *others = [reading for reading in usual if reading.layout.users > 1] or usual[:1]
    # A 4 x 4 table is far more often four users than a study of four draws.
    rivals = [r for r in others if r.array is not best.array or best.array.shape != (4, 4)]
    _check_flattened(best, keys)
    unlikely = []
    if not keys.axes:
        others = [r for r in _readings(best.array, keys) if r.agrees and r != best and r not in rivals]
        if best.array.evidence.doubt_about_ends:
            mirrored = [r for r in others if _but_for_ends(r) == _but_for_ends(best)]
            raise InputError(f"{best.array.evidence.doubt_about_ends}. {_choices([best, *mirrored])}")
        if best.layout.users == 1 < best.layout.count and len(shape) == 2:
            choices = _choices([*(r for r in others if r.layout.users > 1), best])
            raise InputError(
                f"it has a single column. {choices}. For several matrices, write one in each row"
            )
        others = [r for r in others if r.layout.users > 1 and r.layout.receiver_first]
        others = [r for r in others if _but_for_ends(r) != _but_for_ends(best)]
        unlikely = [r for r in others if not (best.layout.carriers and "*" in spell(r.axes))]
        rivals += [r for r in unlikely if _is_likely(r, best)] + _with_parts(best.array, keys)
    if rivals:
        advice = ". For decibels, set scenario.quantity=db" * (
            REAL_IMAG in rivals[-1].axes and not keys.quantity
        )
        raise InputError(
            f"its shape {shape} can be read in several ways. {_choices([best, *rivals])}{advice}"
        )
    return best, unlikely


def _readings(array: FileArray, keys: Keys) -> list[Reading]:
    """Return all that fit: with carriers only where the keys, the names or a fourth axis speak of them."""
    said, stations = array.evidence.axes, keys.stations
    asked = keys.has_carriers or len(array.shape) == 4
    if not asked and ("carrier", 1) in zip(said, array.shape, strict=False):
        # One frequency is a setting.
        others = tuple(None if name == "carrier" else name for name in said)
        array = replace(array, evidence=replace(array.evidence, axes=others))
    has_carriers = asked or "carrier" in spell(keys.axes or _named_axes(array))
    carriers = has_carriers and (keys.carriers or array.evidence.carriers or True)
    found = layouts(array.shape, carriers, stations is not None)
    return [Reading(array, x) for x in found if not isinstance(stations, tuple) or x.users == len(stations)]


def _usual(array: FileArray, keys: Keys) -> list[Reading]:
    """Return the readings that the keys ask for, or else the names, or else the defaults."""
    axes, said = keys.axes, _named_axes(array)
    if REAL_IMAG in (axes or said):
        at = (axes or said).index(REAL_IMAG)
        if array.is_complex or array.shape[at : at + 1] != (2,):
            return []
        array = view(array, (at,))
        axes, said = axes and (*axes[:at], *axes[at + 1 :]), _named_axes(array)
    every = _readings(array, keys)
    if axes:
        asked = [r for r in every if r.layout.axes in meanings(axes)]
        # Three names may mean two things for a square table, and then the file's names still count.
        return [r for r in asked if r.agrees] or asked
    allowed = [r for r in every if r.agrees]
    if not any(r.layout.carriers for r in allowed):
        named = [
            r for r in allowed if r.is_named and (r.layout.receiver_first or {*said} & {*LINK_ENDS, *FLAT})
        ]
        return [r for r in allowed if r.layout.axes in meanings(AXES)] or named
    default = [r for order in _DEFAULTS_WITH_CARRIERS for r in allowed if r.layout.axes == order][:1]
    if not keys.carriers and "carrier" not in spell(said):
        # The fourth axis may count antennas, if the file names the others or holds complex channels.
        return [r for r in default if {*said} <= {"?"} and not (array.is_complex and r.layout.carriers != 1)]
    # That a number divides the length of an axis says little.
    left = [r for r in allowed if STACKED_CARRIERS not in r.layout.axes or STACKED_CARRIERS in said]
    left = [r for r in left if not r.layout.is_flat] or left
    return default or [r for r in left if r.layout.receiver_first] or left


def _with_parts(array: FileArray, keys: Keys) -> list[Reading]:
    """Return the readings in which an unnamed axis of two signed numbers holds real and imaginary parts."""
    said = array.evidence.axes or (None,) * len(array.shape)
    views = [view(array, (n,)) for n, size in enumerate(array.shape) if size == 2 and not said[n]]
    found = [r for parts in views for r in _readings(parts, keys) if r.agrees and r.layout.receiver_first]
    found = [r for r in found if r.layout.users > 1 and "*" not in spell(r.axes)]
    if not found or array.is_complex or keys.quantity not in (None, "amplitude"):
        return []
    # About half of all parts are negative.
    return found if np.mean(array.corner(16) < 0) > 0.1 else []


def _is_likely(rival: Reading, default: Reading) -> bool:
    """Go by custom, unless the direct links, which are mostly the strong ones, say otherwise."""
    shape, axes = rival.array.shape, rival.layout.axes
    # Tables hold matrices both flattened and stacked, and MATLAB's users put the realizations last.
    is_customary = (len(shape) == 2 and shape != (4, 4)) or (
        rival.array.from_matlab and axes[-1] == "realization"
    )
    if rival.layout.stations:
        return is_customary
    theirs, ours = _dominance(rival), _dominance(default)
    return (
        ours < max(theirs + 0.2, 0.6) and axes[0] not in FLAT
        if is_customary
        else theirs > max(ours + 0.2, 0.9)
    )


def _dominance(reading: Reading) -> float:
    """Return how often a receiver hears its own transmitter best: 1 for always, and 0 for as by chance."""
    array, layout = reading
    users = layout.users
    count = min(layout.count, max(1, 2000 // (users**2 * (layout.carriers or 1))))
    matrices = layout.read(array, 0, count).reshape(-1, users, users)
    best = (abs(matrices) if array.is_complex else matrices).argmax(axis=2)
    return float(np.mean(best == np.arange(users)) * users - 1) / max(1, users - 1)


def _check_flattened(reading: Reading, keys: Keys) -> None:
    """Refuse rows that are not surely matrices in this order."""
    array, layout = reading
    if not layout.is_flat or (reading.axes == keys.axes if keys.axes else reading.is_named):
        return
    if (
        len(array.shape) == 2
        and array.shape[1] == 4
        and not array.is_complex
        and link_columns(array.corner(300))
    ):
        raise InputError(
            "its columns count through links, as in a long table. Save that as text, with numpy.savetxt or "
            f"writematrix. For {reading}, set {reading.keys}"
        )
    if array.evidence.doubt_about_order and layout.count * (layout.carriers or 1) > 1 and layout.users > 1:
        by_row, by_column = (tuple(flat if axis in FLAT else axis for axis in reading.axes) for flat in FLAT)
        raise InputError(
            f"its shape {array.shape} holds flattened matrices, {array.evidence.doubt_about_order}. "
            f"Set scenario.axes={spell(by_column)} for g11, g21, ..., as MATLAB's reshape leaves them, "
            f"or scenario.axes={spell(by_row)} for g11, g12, ..."
        )


def _misfit(array: FileArray, keys: Keys) -> str:
    """Say what the array's shape does not fit, and which keys would."""
    said, four, axes = _named_axes(array), len(array.shape) == 4, keys.axes
    if "carrier*realization" in said and not axes:
        return "its labels. Sort them by realization, and then by carrier, with the same carriers in each"
    if axes and STACKED_CARRIERS in axes and not (keys.carriers or array.evidence.carriers):
        return f"scenario.axes={spell(axes)} without the number of carriers. Set scenario.carriers"
    given = [f"scenario.axes={spell(axes)}"] if axes else []
    given += [f"scenario.carriers={keys.carriers}"] * bool(keys.carriers)
    given += [f"scenario.stations for {len(keys.stations)} users"] if isinstance(keys.stations, tuple) else []
    if not given and any(array.evidence.axes):
        given = [f"the names of its axes, {spell(said)}"]
    elif not given and four and array.is_complex:
        given = ["any default: one of four complex axes may count antennas, which scenario.axes must name"]
    problem = " with ".join(given) or f"scenario.axes={spell(CARRIER_AXES if four else AXES)}"

    every = _readings(array, keys) or _readings(array, replace(keys, axes=None, carriers=None))
    every = [r for r in every if r.agrees or not (four or keys.carriers)] or every
    # The customary orders come first.
    every.sort(
        key=lambda r: (not r.layout.receiver_first, r.axes[0] != "realization", r.axes[-1] == "carrier")
    )
    readings = _with_parts(array, keys) + ([r for r in every if r.layout.users > 1] or every)
    advice = [_choices(readings)] * bool(readings) or [
        "It must hold K x K matrices along a third axis, one such matrix, or a flattened one in each row. "
        "Carriers take one more axis"
    ]
    if keys.carriers and readings and not readings[0].layout.carriers:
        advice.append("Then leave out scenario.carriers")
    if keys.stations is None and len(array.shape) in (2, 3, 4) and array.shape[-2] != array.shape[-1]:
        advice += ["For beamforming, set scenario.axes=[realization,user,antenna]"] * array.is_complex
        advice.append(
            f"For users by stations, set scenario.stations={STRONGEST}, or list each user's station"
        )
    if len(array.shape) == 2 and not keys.columns:
        advice.append("If only some columns hold gains, set scenario.columns, as in 1:4")
    advice += [
        f"Its first {line} counts, and is left out unless scenario.{key}=false"
        for key, line in (("header", "row"), ("index", "column"))
        if f"{key}=true" in array.evidence.keys
    ]
    return ". ".join([problem, *advice])


def _choices(readings: list[Reading]) -> str:
    return "Set " + ", or ".join(f"{reading.keys} for {reading}" for reading in readings[:6])


def _named_axes(array: FileArray) -> Axes:
    return tuple(name or "?" for name in array.evidence.axes)


def _but_for_ends(reading: Reading) -> str:
    return spell(reading.axes).replace("transmitter", "receiver")
