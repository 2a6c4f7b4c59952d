"""Which of a file's variables holds the gains."""

import re
from collections.abc import Iterable
from dataclasses import replace

from ..errors import InputError
from .formats import Contents, FileArray
from .layout import Layout, carrier_layouts, layouts
from .names import CARRIER_AXES, LINK_ENDS, is_carrier, is_gain

# Kinds of `Contents.other` that may be the gains, though they cannot be read.
_UNREAD = ("a cell array", "a sheet", "sparse", "pickled")


def find_variable(contents: Contents, key: str, wanted: str) -> list[FileArray]:
    """The ways to take the variable that `key` names. s.H, /s/H and s/H are one name."""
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


def choose_variable(contents: Contents, besides: Iterable[str]) -> tuple[list[FileArray], list[str]]:
    """The ways to take the one variable that can be the gains, and warnings about its rivals."""
    arrays = {
        a.variable: a for a in reversed(contents.arrays) if not any(_is_called(a, name) for name in besides)
    }
    arrays = arrays or {array.variable: array for array in contents.arrays}
    matrices = [array for array in reversed(arrays.values()) if _is_matrix(array)]
    unread = [name for name, kind in contents.other.items() if kind.startswith(_UNREAD)]
    named = [a for a in arrays.values() if set(LINK_ENDS) <= set(a.evidence.axes) and not _is_octave(a)]
    loose = [array for array in arrays.values() if "nested" not in array.evidence.departures]
    plain = [array for array in loose if _is_matrix(array)]
    rivals = list(unread)
    # A lone number beside a struct that holds more than numbers is a setting.
    settings = bool(loose) and _is_number(loose[0]) and not all(map(_is_number, arrays.values()))
    # Beside a variable with the axes of a link, others are ruled out only by names of their own.
    unnamed = [a for a in matrices if layouts(a.shape) and (not any(a.evidence.axes) or "Excel" in a.format)]
    if len(named) == 1 and all(array is named[0] for array in unnamed):
        chosen, rivals = named[0], []
    elif {"gain", "status", "throughput"} <= arrays.keys():
        # An export of a study.
        chosen, rivals = arrays["gain"], []
        if len(chosen.shape) == 4:
            return [replace(chosen, evidence=replace(chosen.evidence, axes=CARRIER_AXES))], []
    elif len(matrices) == 1 or (len(plain) == 1 and layouts(plain[0].shape)):
        chosen = (plain or matrices)[0]
        rivals += [str(array.variable) for array in matrices if array is not chosen and layouts(array.shape)]
    elif not matrices and not unread and 1 in (len(arrays), len(loose)) and not settings:
        # One flattened matrix, or one user.
        chosen = (loose or [*arrays.values()])[0]
        rivals = [str(name) for name in arrays if name != chosen.variable and _is_number(chosen)]
    else:
        raise InputError(_no_choice(contents, matrices))
    warnings = [
        f"it is read from the variable {chosen.variable}, though {', '.join(rivals[:5])} may hold the gains. "
        "Set scenario.variable to say which"
    ]
    return [array for array in contents.arrays if array.variable == chosen.variable], warnings[: len(rivals)]


def doubts_about_carriers(contents: Contents, layout: Layout) -> list[str]:
    """A warning, if a list of frequencies is as long as the axis that is read as realizations."""
    if layout.carriers:
        return []
    return [
        f"it is read as {layout.count} realizations, but its variable {array.variable} lists as many "
        f"carriers. Set scenario.carriers={layout.count} if they are carriers, and otherwise scenario.axes"
        for array in contents.arrays
        if is_carrier(_plain(array.variable or "").removesuffix("/value").rpartition("/")[2])
        and [size for size in array.shape if size > 1] == [layout.count]
    ][:1]


def _fits(array: FileArray) -> bool:
    return bool(carrier_layouts(array.shape, None) if len(array.shape) == 4 else layouts(array.shape))


def _no_choice(contents: Contents, matrices: list[FileArray]) -> str:
    join = "Save the gains as one array"
    if any(map(_is_octave, contents.arrays)):
        join = "For cell arrays and sparse matrices, write the file with save -v7"
    if not matrices:
        return f"it holds no plain numeric array of matrices, only {_listing(contents)}. {join}"
    best = max(matrices, key=lambda a: (_fits(a), len(a.shape), is_gain(a.variable or "")))
    name = str(best.variable) if re.fullmatch(r"[\w./-]+", str(best.variable)) else f'"{best.variable}"'
    several = (
        f"it holds several variables: {_listing(contents)}. Choose one, such as scenario.variable={name}"
    )
    if sum(array.shape == best.shape for array in matrices) == 1:
        return several
    return f"{several}. Or are they draws, or real and imaginary parts? {join}"


def _is_number(array: FileArray) -> bool:
    return max(array.shape, default=1) == 1


def _plain(name: str) -> str:
    return name.replace(".", "/").lstrip("/")


def _is_called(array: FileArray, name: str) -> bool:
    return f"/{_plain(array.variable or '')}".endswith(f"/{_plain(name)}")


def _is_matrix(array: FileArray) -> bool:
    return sum(size > 1 for size in array.shape) >= 2


def _is_octave(array: FileArray) -> bool:
    """Its axes follow from Octave's order of storage, and so say nothing of what it holds."""
    return bool(re.search("/value$", array.variable or ""))


def _listing(contents: Contents) -> str:
    arrays: Iterable[FileArray] = sorted(contents.arrays, key=lambda array: not _is_matrix(array))
    entries = list(dict.fromkeys(f"{array.variable} {array.shape}" for array in arrays))
    entries += [f"{name} ({kind})" for name, kind in contents.other.items()]
    return ", ".join(entries[:20]) + (", ..." if len(entries) > 20 else "") or "nothing"
