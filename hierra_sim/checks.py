"""Turn arguments into numbers, or say what is wrong with them."""

import os
import re
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import InputError

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]

_SIZE = re.compile(r"\s*(\d+\.?\d*(?:e[+-]?\d+)?|\.\d+)\s*(?:([kmgt])(i?))?b?\s*", re.IGNORECASE)
# By the last word of a key.
_UNITS = {
    "seconds": "seconds",
    "min_rate": "bit/s",
    "noise_density_dbm": "dBm/Hz",
    "bandwidth": "Hz",
    "carrier": "Hz",
    "p_static": "W",
    "p_circuit": "W",
    "noise": "W",
    "size": "m",
    "height": "m",
    "side": "m",
    "distance": "m",
    "dbm": "dBm",
    "db": "dB",
}


def unit_of_key(key: str) -> str:
    last = key.rpartition(".")[2]
    return _UNITS.get(last) or _UNITS.get(last.rpartition("_")[2], "")


def checked_array(
    name: str, value: Any, *, positive: bool = False, most: float = np.inf, infinite: bool = False
) -> Floats:
    """Return a read-only copy of `value`, whose entries are not negative, at most `most`, and by default
    finite.
    """
    if isinstance(value, np.ndarray) and hasattr(value, "mask") and np.any(value.mask):
        raise InputError(f"{name} has masked entries; fill them, as with .filled(0)")
    try:
        given = np.asarray(value)
    except ValueError as error:
        raise InputError(f"{name} must be a number or a regular array of numbers: {error}") from None
    if given.dtype.kind == "O":
        given = _from_objects(name, given)
    if given.dtype.kind == "c":
        raise InputError(f"{name} is complex; for channel coefficients h, pass abs(h)**2")
    if given.dtype.kind not in "fiu":
        raise InputError(f"{name} must be a number or an array of numbers, got {value!r:.80}")
    array = given.astype(np.float64, order="C")
    if array.size:
        low, high = (float(array),) * 2 if array.ndim == 0 else (array.min(), array.max())
        if not ((low > 0 if positive else low >= 0) and high <= most and (infinite or high < np.inf)):
            raise _range_error(name, np.minimum(array, 1.0) if infinite else array, positive, most)
    array.flags.writeable = False
    return array


def checked_complex(name: str, value: Any) -> Complexes:
    """Return a read-only copy of `value`, whose entries are finite."""
    try:
        given = np.asarray(value)
    except ValueError as error:
        raise InputError(f"{name} must be a regular array of numbers: {error}") from None
    if given.dtype.kind not in "fiuc" or (
        isinstance(value, np.ndarray) and np.any(getattr(value, "mask", 0))
    ):
        raise InputError(
            f"{name} must be an array of complex numbers, none of them masked; got {value!r:.80}"
        )
    array = given.astype(np.complex128, order="C")
    if len(bad := np.argwhere(~np.isfinite(array))):
        raise InputError(f"{name} must be finite, got {array[tuple(bad[0])]} at index {bad[0].tolist()}")
    array.flags.writeable = False
    return array


def _from_objects(name: str, objects: np.ndarray) -> np.ndarray:
    """Numbers that numpy holds as objects, as from pandas' nullable types or from fractions."""
    is_number = [isinstance(item, Real | Decimal) and not isinstance(item, bool) for item in objects.flat]
    if all(is_number):
        try:
            return objects.astype(np.float64)
        except OverflowError:
            raise InputError(f"{name} must be finite, got a number above 1e308") from None
    if any(is_number):
        index = [int(i) for i in np.unravel_index(is_number.index(False), objects.shape)]
        raise InputError(f"{name} must hold numbers, got {objects[*index]!r:.40} at index {index}")
    return objects


def _range_error(name: str, array: Floats, positive: bool, most: float) -> InputError:
    good = np.isfinite(array) & (array > 0 if positive else array >= 0) & (array <= most)
    index = tuple(int(i) for i in np.argwhere(~good)[0])
    if not np.isfinite(array[index]):
        rule = "finite"
    elif most < np.inf:
        rule = f"between 0 and {most:g}"
    else:
        rule = "positive" if positive else "zero or positive"
    where = f" at index {list(index)}" if index else ""
    return InputError(f"{name} must be {rule}, got {array[index]:g}{where}".replace("got nan", "got NaN"))


def literal(text: str) -> Any:
    """Return the value of a parameter whose type nobody has declared: a number, a flag, None, or the text."""
    if re.fullmatch(r"[+-]?\d{1,400}", text):
        return int(text)
    if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?", text):
        return float(text)
    return {"true": True, "false": False, "null": None}.get(text.lower(), text)


def parse_bytes(name: str, size: Any) -> int:
    """Return bytes from a number, or from text such as "50MB" (powers of 1000) or "2GiB" (powers of 1024)."""
    amount = size
    if isinstance(size, str):
        match = _SIZE.fullmatch(size)
        if not match:
            raise InputError(f"{name} must be a number of bytes or a size such as '50MB', got {size!r}")
        number, prefix, binary = match.groups()
        amount = float(number) * (1024 if binary else 1000) ** " kmgt".index((prefix or " ").lower())
    if isinstance(amount, bool) or not isinstance(amount, int | float | np.number) or not 1 <= amount < 2**62:
        raise InputError(f"{name} must be a finite size of at least one byte, got {size!r}")
    return int(amount)


JIT_DISABLED = (
    "NUMBA_DISABLE_JIT is set, but hierra_sim's solvers and baselines run only compiled: unset it. "
    "To debug a jitted function of your own, call its .py_func"
)


def check_jit_enabled() -> None:
    """Check without importing numba, which takes a second."""
    if re.fullmatch(r"\s*[-+]?0*[1-9]\d*\s*", os.environ.get("NUMBA_DISABLE_JIT", "")):
        raise InputError(JIT_DISABLED)


def text_encoding(data: bytes) -> str | None:
    """Return the encoding of a user's file, or None if it is not text."""
    # It is imported late, since most commands read no such file.
    import chardet

    # Numbers and keys are ASCII in every code page, so one stands for all, and can only garble a remark.
    known = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
    # A file that starts as ASCII may go on as UTF-8.
    data = data.removesuffix(b"\x1a")
    return chardet.detect(data, include_encodings=known, no_match_encoding="utf-8")["encoding"]
