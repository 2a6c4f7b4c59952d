"""Choose the one reading of a file that fits the keys and all evidence, or refuse and list the readings.

A reading is an array and a layout that fits its shape. Each step narrows them:

1. `scenario.axes` and `scenario.carriers` if they are set, and otherwise the axes that the file names.
2. Those whose array has the fewest objections against it, such as a column that counts.
3. Where the file names no axes, the documented default.

A rival that is left over and likely gets a warning.
"""

from dataclasses import replace
from typing import NamedTuple

from ..errors import InputError
from .dominance import DOMINANT, dominance, holds_matrices
from .formats import FileArray, link_columns
from .layout import FLAT, STACKED_CARRIERS, Axes, Layout, carrier_layouts, layouts, meanings, spell
from .names import AXES, CARRIER_AXES, LINK_ENDS

# By how much the share of receivers that hear their own transmitter best must differ to tell readings apart.
_TELLING = 0.2
_ONE_IN_A_ROW = "For several matrices, write one in each row"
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


def choose_reading(
    arrays: list[FileArray], axes: Axes | None, carriers: int | None
) -> tuple[Reading, list[str], list[Reading]]:
    """The reading, warnings about it, and the unlikely rivals. `arrays` are ways to take one variable."""
    shape = arrays[0].shape
    if 0 in shape:
        raise InputError(f"its array is empty, with shape {shape}")
    every = [reading for array in arrays for reading in _readings(array, axes, carriers)]
    allowed = every if axes else [reading for reading in every if reading.agrees]
    usual = _usual_of_one_band([r for r in allowed if not r.layout.carriers], axes)
    for array in arrays:
        usual += _usual_with_carriers(
            [r for r in allowed if r.layout.carriers and r.array is array], axes, carriers
        )
    if not usual:
        raise InputError(_misfit(arrays[0], axes, carriers, every))

    # One user is hardly ever meant, and among equals the plainest array comes first.
    best = min(usual, key=lambda r: (r.layout.users == 1, len(r.array.evidence.objections)))
    _check_unambiguous(best, [r for r in usual if r.array is best.array], every, axes)

    warnings = [f"its gains include {objection}" for objection in best.array.evidence.objections]
    if best.layout.users == 1 and best.layout.count > 1 and len(shape) == 2 and not axes:
        warnings.append(f"it is read as {best}. If that is meant, set {best.keys}. {_ONE_IN_A_ROW}")
    if best.array.evidence.doubt_about_ends and not axes:
        other = Reading(best.array, replace(best.layout, axes=_transposed(best.layout.axes)))
        warnings.append(
            f"{best.array.evidence.doubt_about_ends}. It is read receiver first ({best.keys}), "
            f"but may be transmitter first ({other.keys}). Set those keys to say which"
        )
    if not best.agrees:
        own = best.array.evidence.carriers
        said = spell(_said(best.array)) + (f" with {own} carriers" if own else "")
        warnings.append(
            f"it is read as {spell(best.layout.axes)}, as scenario.axes says, but its own order is {said}"
        )
    rivals = [
        r
        for r in usual
        if r.array is not best.array and r.layout.users > 1 and not r.array.evidence.objections
    ]
    likely = rivals[:1]
    others = [r for r in allowed if r.array is best.array and r != best and not axes and r.layout.users > 1]
    others = [r for r in others if r.layout.receiver_first and r.layout.axes != _transposed(best.layout.axes)]
    if best.layout.carriers:
        others = [r for r in others if "*" not in spell(r.layout.axes)]
    likely += [rival for rival in others if _is_likely(rival, best)]
    warnings += [
        f"it is read as {best} ({best.keys}), but may be {rival} ({rival.keys}). Set those keys to say which"
        for rival in likely
    ]
    return best, warnings, [rival for rival in others if rival not in likely]


def _readings(array: FileArray, axes: Axes | None, carriers: int | None) -> list[Reading]:
    """With carriers only where the keys, the file's names or a fourth axis speak of them."""
    asked = carriers or len(array.shape) == 4 or "carrier" in spell(axes or ())
    if not asked and ("carrier", 1) in zip(array.evidence.axes, array.shape, strict=False):
        # One frequency is a setting.
        others = tuple(None if name == "carrier" else name for name in array.evidence.axes)
        array = replace(array, evidence=replace(array.evidence, axes=others))
    if asked or "carrier" in spell(axes or _said(array)):
        found = carrier_layouts(array.shape, carriers or array.evidence.carriers)
    else:
        found = layouts(array.shape)
    return [Reading(array, layout) for layout in found]


def _usual_of_one_band(allowed: list[Reading], axes: Axes | None) -> list[Reading]:
    usual = [r for r in allowed if r.layout.axes in meanings(axes or AXES)]
    if not axes:
        named = [r for r in allowed if r.is_named and all(r.array is not u.array for u in usual)]
        usual += [
            r for r in named if r.layout.receiver_first or {*r.array.evidence.axes} & {*LINK_ENDS, *FLAT}
        ]
    # Three names may mean two things for a square table, and then the file's names still count.
    return [r for r in usual if r.agrees or not any(u.agrees for u in usual if u.array is r.array)]


def _usual_with_carriers(allowed: list[Reading], axes: Axes | None, carriers: int | None) -> list[Reading]:
    """Among the readings of one array."""
    if axes or not allowed:
        return [r for r in allowed if r.layout.axes == axes]
    said = _said(allowed[0].array)
    default = [r for order in _DEFAULTS_WITH_CARRIERS for r in allowed if r.layout.axes == order][:1]
    if not carriers and "carrier" not in spell(said):
        # A file that names its other axes may mean antennas, say, by the fourth.
        return default if set(said) <= {"?"} else []
    # That a number divides the length of an axis says little.
    left = [r for r in allowed if STACKED_CARRIERS not in r.layout.axes or STACKED_CARRIERS in said]
    left = [r for r in left if not {*r.layout.axes} & {*FLAT}] or left
    return default or [r for r in left if r.layout.receiver_first] or left


def _check_unambiguous(best: Reading, usual: list[Reading], every: list[Reading], axes: Axes | None) -> None:
    array, layout = best
    # A 4 x 4 table is far more often four users than a study of four draws.
    if len(usual) > 1 and (array.shape[0] > 4 or layout.carriers):
        raise InputError(f"its shape {array.shape} may be {_choices(usual)}")
    column = layout.users == 1 and len(array.shape) == 2 and not axes and not any(array.evidence.axes)
    if column and holds_matrices(array.read((slice(0, 1 << 16), slice(None))), layout.count):
        several = [reading for reading in every if reading.layout.users > 1]
        raise InputError(f"its single column may be {_choices([*several, best])}. {_ONE_IN_A_ROW}")
    told = layout.axes == axes or (not axes and best.is_named)
    # Text has a reading of its own for a long table.
    table = len(array.shape) == 2 and array.shape[1] == 4 and not array.format.startswith(("text", "Excel"))
    if table and not told and not array.is_complex and link_columns(array.read((slice(0, 300), slice(None)))):
        raise InputError(
            "its columns count through links, as in a long table. Save that as text, with numpy.savetxt or "
            f"writematrix. For {best}, set {best.keys}"
        )
    if (
        array.evidence.doubt_about_order
        and not told
        and layout.count * (layout.carriers or 1) > 1
        and layout.users > 1
        and {*layout.axes} & {*FLAT}
    ):
        by_row, by_column = (tuple(flat if axis in FLAT else axis for axis in layout.axes) for flat in FLAT)
        raise InputError(
            f"its shape {array.shape} holds flattened matrices, {array.evidence.doubt_about_order}. "
            f"Set scenario.axes={spell(by_column)} for g11, g21, ..., as MATLAB's reshape leaves them, "
            f"or scenario.axes={spell(by_row)} for g11, g12, ..."
        )


def _misfit(array: FileArray, axes: Axes | None, carriers: int | None, every: list[Reading]) -> str:
    said, four = _said(array), len(array.shape) == 4
    if "carrier*realization" in said and not axes:
        return (
            "its matrices do not run through the same carriers in each realization. "
            "Sort them by realization, and then by carrier"
        )
    if axes and STACKED_CARRIERS in axes and not (carriers or array.evidence.carriers):
        return f"scenario.axes={spell(axes)} needs the number of carriers too. Set scenario.carriers"
    agreeing = [reading for reading in every if reading.agrees]
    if carriers:
        problem = f"scenario.carriers={carriers}" + (f" with scenario.axes={spell(axes)}" if axes else "")
    elif any(array.evidence.axes) and not axes and (four or not agreeing):
        problem = f"the names of its axes, {spell(said)}"
    else:
        problem = f"scenario.axes={spell(axes or (CARRIER_AXES if four else AXES))}"
    if carriers or four:
        every = agreeing or [r for r in _readings(array, None, None) if r.agrees] or every
        # The customary orders first: the default, and its reverse.
        every.sort(key=lambda r: (not r.layout.receiver_first, r.layout.axes[-1] == "carrier"))
    readings = [r for r in every if r.layout.users > 1] or every
    advice = "Set " + " or ".join(f"{r.keys} for {r}" for r in readings[:6])
    if not readings:
        advice = (
            "It must hold K x K matrices along a third axis, one such matrix, or a flattened one in each "
            "row. Carriers take one more axis"
        )
    elif carriers and not readings[0].layout.carriers:
        advice += ", and leave out scenario.carriers"
    return f"its shape {array.shape} does not fit {problem}. {advice}"


def _said(array: FileArray) -> Axes:
    return tuple(name or "?" for name in array.evidence.axes)


def _choices(readings: list[Reading]) -> str:
    return " or ".join(f"{reading} (set {reading.keys})" for reading in readings)


def _transposed(axes: Axes) -> Axes:
    other = dict(zip(LINK_ENDS, LINK_ENDS[::-1], strict=True))
    return tuple("*".join(other.get(name, name) for name in axis.split("*")) for axis in axes)


def _is_likely(rival: Reading, chosen: Reading) -> bool:
    """By custom, unless the direct links, which are mostly the strong ones, say otherwise."""
    theirs, ours = _dominance(rival), _dominance(chosen)
    # Only a cube has rivals among 3-D arrays, and only MATLAB's users put the realizations last by custom.
    if len(rival.array.shape) == 2 or (rival.array.from_matlab and rival.layout.axes[-1] == "realization"):
        return ours < max(theirs + _TELLING, DOMINANT) and rival.layout.axes[0] not in FLAT
    return theirs > max(ours + _TELLING, 0.9)


def _dominance(reading: Reading) -> float:
    array, layout = reading
    count = min(layout.count, max(1, 2000 // (layout.users**2 * (layout.carriers or 1))))
    return dominance(layout.read(array, 0, count).reshape(-1, layout.users, layout.users))
