"""From a file's numbers to power gains over noise."""

from dataclasses import dataclass

import numpy as np

from ..checks import Floats
from ..errors import InputError
from ..network import MAX_SNR
from .formats import FileArray
from .names import stated_quantity

MEANINGS = {"power": "power gains", "amplitude": "amplitudes, |h|^2 being the gain", "db": "gains in dB"}


def checked_quantity(given: str | None) -> str | None:
    if given is not None and str(given).lower() not in MEANINGS:
        raise InputError(f"scenario.quantity must be power, amplitude or db, got {given!r}")
    return None if given is None else str(given).lower()


def choose_quantity(array: FileArray, given: str | None) -> str:
    if array.is_complex:
        if given not in (None, "amplitude"):
            raise InputError(f"complex values cannot be {given}. Set scenario.quantity=amplitude")
        return "amplitude"
    # Asked and not taken: decibels may be a loss, or a power that still needs its noise.
    if given is None and (stated := stated_quantity((array.variable or "", *array.evidence.captions))):
        quantity, caption = stated
        raise InputError(
            f"it says {caption[:60]!r}. Set scenario.quantity={quantity} for {MEANINGS[quantity]}, "
            "or scenario.quantity=power for linear power gains"
        )
    return given or "power"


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
