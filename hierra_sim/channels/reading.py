"""Choose the one reading of a file that fits the keys and all evidence, or refuse and list the readings.

A reading is an array and a layout that fits its shape. Each step narrows them:

1. `scenario.axes` and `scenario.carriers` if they are set, and otherwise the axes that the file names.
2. Those whose array has the fewest objections against it, such as a column that counts.
3. Where the file names no axes, the documented default.

A rival that is left over and likely gets a warning.
"""

from dataclasses import replace

from ..errors import InputError
from .candidates import Reading, named_axes, readings_of, usual_of_one_band, usual_with_carriers
from .dominance import DOMINANT, dominance, holds_matrices
from .formats import FileArray, link_columns
from .layout import FLAT, STACKED_CARRIERS, Axes, spell
from .names import AXES, CARRIER_AXES, LINK_ENDS

# By how much the share of receivers that hear their own transmitter best must differ to tell readings apart.
_TELLING = 0.2
_ONE_IN_A_ROW = "For several matrices, write one in each row"


def choose_reading(
    arrays: list[FileArray], axes: Axes | None, carriers: int | None
) -> tuple[Reading, list[str], list[Reading]]:
    """The reading, warnings about it, and the unlikely rivals. `arrays` are ways to take one variable."""
    shape = arrays[0].shape
    if 0 in shape:
        raise InputError(f"its array is empty, with shape {shape}")
    every = [reading for array in arrays for reading in readings_of(array, axes, carriers)]
    allowed = every if axes else [reading for reading in every if reading.agrees]
    usual = usual_of_one_band([r for r in allowed if not r.layout.carriers], axes)
    for array in arrays:
        usual += usual_with_carriers(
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
        said = spell(named_axes(best.array)) + (f" with {own} carriers" if own else "")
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
    said, four = named_axes(array), len(array.shape) == 4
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
        every = agreeing or [r for r in readings_of(array, None, None) if r.agrees] or every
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
