"""From a file's numbers to power gains over noise."""

import re
from dataclasses import dataclass

import numpy as np

from ..checks import Floats
from ..errors import InputError
from ..network import MAX_SNR
from .formats import FileArray
from .names import words

MEANINGS = {"power": "power gains", "amplitude": "amplitudes, |h|^2 being the gain", "db": "gains in dB"}
_UNITS = dict.fromkeys(("db", "dbm", "dbw", "decibel", "decibels"), "db")
_UNITS |= dict.fromkeys(("amplitude", "amplitudes", "magnitude", "magnitudes"), "amplitude")
# A caption of these words and a unit speaks of the table, and not of a setting.
_PLAIN = {"gain", "gains", "g", "h", "channel", "channels", "path", "loss", "pathloss", "matrix", "link"}
_PLAIN |= {"value", "values", "entries", "unit", "units", "all", "the", "of", "are", "is", "in", "received"}
_LINEAR = re.compile(r"\b(linear|lin|not|squared?|sqr?)\b")
_SQUARE = re.compile(r"(\^|\*\*|tude_?|abs|mag)2|²", re.IGNORECASE)
# "10 dB" and "shadowing_db = 8" state a setting, but g11_dB does not.
_SETTING = re.compile(r"(\d|(?<![a-z\d])\d+[\s_]*)db|db[m\W_]*\d", re.IGNORECASE)


def checked_quantity(given: str | None) -> str | None:
    if given is not None and str(given).lower() not in MEANINGS:
        raise InputError(f"scenario.quantity must be power, amplitude or db, got {given!r}")
    return None if given is None else str(given).lower()


def choose_quantity(array: FileArray, given: str | None) -> tuple[str, list[str]]:
    """And warnings, where the file may speak of another."""
    if array.is_complex:
        if given not in (None, "amplitude"):
            raise InputError(f"complex values cannot be {given}. Set scenario.quantity=amplitude")
        return "amplitude", []
    if given:
        return given, []
    *groups, name = (array.variable or "").removesuffix("/value").split("/")
    warnings = []
    for caption in (name, *array.evidence.captions, *groups):
        quantity, surely = _stated_quantity(caption)
        if quantity is None:
            continue
        question = (
            f"it says {caption[:60]!r}. Set scenario.quantity={quantity} for {MEANINGS[quantity]}, "
            "or scenario.quantity=power for linear power gains"
        )
        # Asked and not taken: decibels may be a loss, or a power that still needs its noise.
        if surely and caption not in groups:
            raise InputError(question)
        warnings.append(f"it is read as linear power gains, but {question}")
    return "power", warnings[:1]


def _stated_quantity(caption: str) -> tuple[str | None, bool]:
    """The quantity other than power that a name or title speaks of, and whether it surely means the table."""
    said = words(_SETTING.sub(" ", caption))
    if _LINEAR.search(" ".join(said)) or _SQUARE.search(caption):
        return None, False
    units = sorted({_UNITS[word] for word in said if word in _UNITS})
    if not units:
        return "amplitude" if {"abs", "mag"} & {*said} or re.search(r"\|[hH]\|", caption) else None, False
    rest = set(said) - _UNITS.keys() - _PLAIN
    is_suffix = " " not in caption and said[-1] in _UNITS and not rest & {"from", "snr", "power"}
    # A power in dBm is a setting, unless it is a received one.
    is_setting = rest and not is_suffix and {"dbm", "dbw"} & {*said} and not {"received", "rx"} & {*said}
    return None if is_setting else units[-1], not rest or is_suffix


@dataclass(frozen=True)
class Conversion:
    quantity: str
    # In W.
    noise: float

    def gains(self, values: np.ndarray) -> tuple[Floats, tuple[int, ...] | None]:
        """And the index of the first value that gives no valid gain, if any does not."""
        with np.errstate(all="ignore"):
            gains = values.real.astype(float, order="C")
            if self.quantity == "amplitude":
                gains = gains**2 + values.imag.astype(float, order="C") ** 2
            elif self.quantity == "db":
                gains = 10.0 ** (gains / 10)
            gains = gains / self.noise
        bad = ~((gains >= 0) & (gains <= MAX_SNR))
        return gains, tuple(int(k) for k in np.argwhere(bad)[0]) if bad.any() else None

    def error(self, value: complex, where: str) -> InputError:
        if not np.isfinite(value):
            advice = ". Set scenario.quantity=db for decibels" if value == -np.inf else ""
            return InputError(f"{'NaN or no value' if np.isnan(value) else f'{value:g}'} at {where}{advice}")
        if self.quantity == "power" and value.real < 0:
            return InputError(
                f"negative power gain {value:g} at {where}. Set scenario.quantity=db for decibels, "
                "or scenario.quantity=amplitude for signed coefficients"
            )
        return InputError(
            f"{value:g} at {where} gives a gain over noise above {MAX_SNR:g}. "
            "Check scenario.quantity and scenario.noise"
        )
