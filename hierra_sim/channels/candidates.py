"""The readings that fit an array, and those among them that the keys, the file and the defaults leave."""

from dataclasses import replace
from typing import NamedTuple

from .formats import FileArray
from .layout import FLAT, STACKED_CARRIERS, Axes, Layout, carrier_layouts, layouts, meanings, spell
from .names import AXES, CARRIER_AXES, LINK_ENDS

_DEFAULTS_WITH_CARRIERS = [
    (*outer, *link) for link in (LINK_ENDS, FLAT[:1]) for outer in (CARRIER_AXES[:2], ("carrier",))
]


class Reading(NamedTuple):
    array: FileArray
    layout: Layout

    def __str__(self) -> str:
        count, users = self.layout.count, self.layout.users
        if self.layout.carriers:
            return str(self.layout)
        flat = "flattened ones" if set(FLAT) & set(self.layout.axes) else "matrices"
        flat = "realizations" if users == 1 else flat
        return f"{'one matrix' if count == 1 else f'{count} {flat}'} of {users} user{'s' * (users > 1)}"

    @property
    def keys(self) -> str:
        carriers = [f"carriers={self.layout.carriers}"] if self.layout.carriers else []
        keys = (f"axes={spell(self.layout.axes)}", *carriers, *self.array.evidence.keys)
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
        flat = set(FLAT) & set(self.layout.axes)
        return any(said) and (not flat or flat <= set(said))


def readings_of(array: FileArray, axes: Axes | None, carriers: int | None) -> list[Reading]:
    """With carriers only where the keys, the file's names or a fourth axis speak of them."""
    asked = carriers or len(array.shape) == 4 or "carrier" in spell(axes or ())
    if not asked and ("carrier", 1) in zip(array.evidence.axes, array.shape, strict=False):
        # One frequency is a setting.
        others = tuple(None if name == "carrier" else name for name in array.evidence.axes)
        array = replace(array, evidence=replace(array.evidence, axes=others))
    if asked or "carrier" in spell(axes or named_axes(array)):
        found = carrier_layouts(array.shape, carriers or array.evidence.carriers)
    else:
        found = layouts(array.shape)
    return [Reading(array, layout) for layout in found]


def usual_of_one_band(allowed: list[Reading], axes: Axes | None) -> list[Reading]:
    usual = [r for r in allowed if r.layout.axes in meanings(axes or AXES)]
    if not axes:
        named = [r for r in allowed if r.is_named and all(r.array is not u.array for u in usual)]
        usual += [
            r for r in named if r.layout.receiver_first or {*r.array.evidence.axes} & {*LINK_ENDS, *FLAT}
        ]
    # Three names may mean two things for a square table, and then the file's names still count.
    return [r for r in usual if r.agrees or not any(u.agrees for u in usual if u.array is r.array)]


def usual_with_carriers(allowed: list[Reading], axes: Axes | None, carriers: int | None) -> list[Reading]:
    """Among the readings of one array."""
    if axes or not allowed:
        return [r for r in allowed if r.layout.axes == axes]
    said = named_axes(allowed[0].array)
    default = [r for order in _DEFAULTS_WITH_CARRIERS for r in allowed if r.layout.axes == order][:1]
    if not carriers and "carrier" not in spell(said):
        # A file that names its other axes may mean antennas, say, by the fourth.
        return default if set(said) <= {"?"} else []
    # That a number divides the length of an axis says little.
    left = [r for r in allowed if STACKED_CARRIERS not in r.layout.axes or STACKED_CARRIERS in said]
    left = [r for r in left if not {*r.layout.axes} & {*FLAT}] or left
    return default or [r for r in left if r.layout.receiver_first] or left


def named_axes(array: FileArray) -> Axes:
    return tuple(name or "?" for name in array.evidence.axes)
