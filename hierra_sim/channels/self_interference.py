"""A file's variable with one self-interference for each realization and user."""

import math
import re
from dataclasses import dataclass

from ..checks import Floats
from ..errors import InputError
from .candidates import Reading
from .formats import Contents, FileArray, Hints
from .quantity import Conversion, choose_quantity
from .variables import find_variable

DEFAULT_NAME = "self_interference"


@dataclass(frozen=True)
class SelfInterference:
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


def find_self_interference(
    contents: Contents, hints: Hints, gains: Reading, quantity: str | None, noise: float
) -> tuple[SelfInterference | None, list[str]]:
    """The variable that is asked for, or else one called self_interference beside the gains. And warnings."""
    wanted = hints.self_interference
    if wanted is not None and wanted.lower() == "none":
        return None, []
    count, users = gains.layout.count, gains.layout.users
    shapes = [(count, users), (users, count), *[(users,)] * (count == 1)]
    if wanted is None:
        name = re.sub(r"[^./]*$", DEFAULT_NAME, gains.array.variable or "", count=1)
        array = next((a for a in contents.arrays if a.variable == name and a is not gains.array), None)
        # One number, or one for each user, is for network.self_interference.
        if array is None or (array.shape not in shapes and math.prod(array.shape) in (1, users)):
            return None, []
        # `scenario.variable` alone asks for that variable alone.
        if hints.variable is not None or (array.shape not in shapes and len(array.shape) == 1):
            return None, [
                f"its variable {name} is left out. Set scenario.self_interference={name} to use it, "
                "or scenario.self_interference=none"
            ]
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
    return SelfInterference(array, transposed, Conversion(choose_quantity(array, quantity)[0], noise)), []
