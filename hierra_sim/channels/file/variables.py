"""Which of a file's variables holds the gains."""

import re
from dataclasses import replace

from ...axis_names import CARRIER_AXES, LINK_ENDS, role, words
from ...errors import InputError
from .arrays import Contents, FileArray
from .layout import AxisOrder, layouts
from .quantity import GAIN_WORDS, is_gain


def find_variable(contents: Contents, key: str, wanted: str) -> list[FileArray]:
    """Return the ways to take the variable that `key` names. s.H, /s/H and s/H are one name."""
    for spelling in (str, _plain):
        # Octave's HDF5 keeps H in H/value, and a sheet's columns are sheet/name.
        for same in (lambda a, b: a == b, lambda a, b: a.startswith(f"{b}/") or a.endswith(f"/{b}")):
            found = [
                a for a in contents.arrays if a.variable and same(spelling(a.variable), spelling(wanted))
            ]
            if len({array.variable for array in found}) == 1:
                return found
    if not contents.other and all(array.variable is None for array in contents.arrays):
        raise InputError(f"it holds no named variables, so leave out {key}={wanted}")
    if wanted in contents.other:
        raise InputError(f"{key}={wanted} is no plain numeric array. The file holds {_listing(contents)}")
    raise InputError(f"{key}={wanted} is not in the file, which holds {_listing(contents)}")


def choose_variable(contents: Contents, besides: list[str]) -> list[FileArray]:
    """Return the ways to take the one variable that its names or its shape make the gains."""
    every = {array.variable: array for array in reversed(contents.arrays)}
    if {"gain", "status", "throughput"} <= every.keys() and len((gain := every["gain"]).shape) == 4:
        # An export of a study, whose format may have no names for axes.
        return [replace(gain, evidence=replace(gain.evidence, axes=CARRIER_AXES))]
    ends = tuple(f"/{_plain(name)}" for name in besides)
    arrays = [a for a in every.values() if not f"/{_plain(a.variable)}".endswith(ends)] or [*every.values()]
    matrices = [array for array in reversed(arrays) if _is_matrix(array)]
    chosen = _by_axes(arrays) or _by_name(matrices, contents) or _by_shape(arrays, contents)
    if chosen is None:
        raise InputError(_no_choice(contents, matrices))
    return [array for array in contents.arrays if array.variable == chosen.variable]


def check_frequencies(contents: Contents, layout: AxisOrder) -> None:
    """Refuse to take an axis for realizations if the file lists as many carriers."""
    for array in contents.arrays:
        is_as_long = [size for size in array.shape if size > 1] == [layout.count]
        if is_as_long and role(_last_name(array.variable)) == "carrier":
            raise InputError(
                f"its variable {array.variable} lists as many carriers as there are matrices. Set "
                f"scenario.carriers={layout.count} if these are carriers, or "
                f"scenario.axes=[{','.join(layout.axes)}] for {layout}"
            )


def _by_axes(arrays: list[FileArray]) -> FileArray | None:
    """Return the only one with the axes of a link, if the others' axes have names too."""
    # Octave's axes follow from its order of storage, and say nothing of what they hold.
    named = [a for a in arrays if {*LINK_ENDS} <= {*a.evidence.axes} and not _is_octave(a)]
    unnamed = [a for a in arrays if _fits(a) and (not any(a.evidence.axes) or "Excel" in a.format)]
    return named[0] if len(named) == 1 and all(array is named[0] for array in unnamed) else None


def _by_name(matrices: list[FileArray], contents: Contents) -> FileArray | None:
    """Return the one that is called gain, if no other has such a word in its name."""
    names = [*(array.variable for array in matrices), *contents.unread]
    alike = [name for name in names if {*words(_last_name(name))} & {*GAIN_WORDS, "channel", "channels"}]
    last = _last_name(alike[0]) if len(alike) == 1 else ""
    # The column of a long table says nothing about the other sheets.
    matrices = [array for array in matrices if "long table" not in array.evidence.departures]
    return next(
        (a for a in matrices if a.variable in alike and is_gain(last) and "gain" in last.lower()), None
    )


def _by_shape(arrays: list[FileArray], contents: Contents) -> FileArray | None:
    """Return the only one that can hold matrices. A lone number beside other variables is a setting."""
    matrices = [array for array in arrays if _is_matrix(array)]
    loose = [array for array in matrices or arrays if "nested" not in array.evidence.departures]
    if len(matrices) > 1:
        is_alone = len(loose) == 1 and [array for array in matrices if _fits(array)] == loose
    elif matrices:
        is_alone, loose = True, matrices
    else:
        # One flattened matrix, or one user.
        loose = loose or arrays
        is_alone = len(loose) == 1 and "an object" not in contents.other.values()
        is_alone = is_alone and (len(arrays) == 1 or max(loose[0].shape, default=1) > 1)
    return loose[0] if is_alone and not contents.unread else None


def _no_choice(contents: Contents, matrices: list[FileArray]) -> str:
    join = "Save the gains as one array"
    if any(map(_is_octave, contents.arrays)):
        join = "For cell arrays and sparse matrices, write the file with save -v7"
    if not matrices:
        return (
            f"it holds no plain numeric array of matrices, only {_listing(contents)}. {join}"
            + ", or choose one with scenario.variable" * bool(contents.arrays)
        )
    best = max(matrices, key=lambda a: (_fits(a), len(a.shape), is_gain(a.variable or "")))
    name = str(best.variable) if re.fullmatch(r"[\w./-]+", str(best.variable)) else f'"{best.variable}"'
    several = (
        f"it holds several variables: {_listing(contents)}. Choose one, such as scenario.variable={name}"
    )
    if sum(array.shape == best.shape for array in matrices) == 1:
        return several
    return f"{several}. Or are they draws, or real and imaginary parts? {join}"


def _plain(name: str | None) -> str:
    return (name or "").replace(".", "/").lstrip("/")


def _last_name(name: str | None) -> str:
    return _plain(name).removesuffix("/value").rpartition("/")[2]


def _is_matrix(array: FileArray) -> bool:
    return sum(size > 1 for size in array.shape) >= 2


def _fits(array: FileArray) -> bool:
    shape = tuple(size for size in array.shape if size > 1)
    return len(shape) > 1 and bool(layouts(shape, carriers=len(shape) == 4))


def _is_octave(array: FileArray) -> bool:
    return (array.variable or "").endswith("/value")


def _listing(contents: Contents) -> str:
    arrays = sorted(contents.arrays, key=lambda array: not _is_matrix(array))
    entries = list(dict.fromkeys(f"{array.variable} {array.shape}" for array in arrays))
    entries += [f"{name} ({kind})" for name, kind in contents.other.items()]
    return ", ".join(entries[:20]) + (", ..." if len(entries) > 20 else "") or "nothing"
