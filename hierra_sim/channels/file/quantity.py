"""From a file's numbers to power gains over noise."""

import re
from dataclasses import dataclass

import numpy as np

from ...axis_names import words
from ...checks import Floats
from ...errors import InputError
from ...network import MAX_SNR
from .arrays import FileArray

MEANINGS = {
    "power": "power gains",
    "amplitude": "amplitudes, |h|^2 being the gain",
    "db": "gains in dB",
    "loss": "losses, 1/loss being the gain",
    "loss_db": "losses in dB",
}
GAIN_WORDS = {"gain", "gains", "g", "h"}
_LOSS = {"loss", "losses", "pathloss", "pathlosses", "pl", "attenuation"}
_DB = {"db", "dbm", "dbw", "decibel", "decibels"}
_AMPLITUDE = {"amplitude", "amplitudes", "magnitude", "magnitudes", "abs", "mag"}
_OF_GAIN = {"channel", "channels", "path", "link", "power", "linear", "lin", "db", "matrix"}
# A caption of nothing but these words and a quantity speaks of the table, and not of a setting or a model.
_PLAIN = _OF_GAIN | {"value", "values", "entries", "unit", "units", "all", "the", "of", "are", "is", "in"}
_LINEAR = re.compile(r"\b(linear|lin|not|squared?|sqr?)\b")
_SQUARE = re.compile(r"(\^|\*\*|tude_?|abs|mag)2|²", re.IGNORECASE)
# "10 dB" and "shadowing_db = 8" state a setting, but g11_dB does not.
_SETTING = re.compile(r"(\d|(?<![a-z\d])\d+[\s_]*)db|db[m\W_]*\d", re.IGNORECASE)


def is_gain(name: str) -> bool:
    """Return True for gain, H and channel_gain_db, but not for antenna_gain."""
    said = set(words(name)) - _OF_GAIN
    return bool(said) and said <= GAIN_WORDS


def choose_quantity(array: FileArray, given: str | None) -> str:
    """Return the given quantity, or else the default unless the file speaks of another."""
    if array.is_complex:
        if given not in (None, "amplitude"):
            raise InputError(f"complex values cannot be {given}. Set scenario.quantity=amplitude")
        return "amplitude"
    if given:
        return given
    names = re.split("[/.]", (array.variable or "").removesuffix("/value"))
    # Asked and not taken: authors write "path loss" above gains, and "dB" above losses.
    stated = {caption: _stated(caption) for caption in (*reversed(names), *array.evidence.captions)}
    if caption := min(filter(stated.get, stated), key=lambda c: "loss" not in stated[c][0], default=None):
        choices = (f"scenario.quantity={name} for {MEANINGS[name]}" for name in (*stated[caption], "power"))
        raise InputError(f"it says {caption[:60]!r}. Set {', or '.join(choices)}")
    return "power"


def _stated(caption: str) -> tuple[str, ...]:
    """Return the quantities other than power that a name or title may mean, the likeliest first."""
    ordered = words(_SETTING.sub(" ", caption))
    said, is_name = set(ordered), " " not in caption and "=" not in caption
    is_linear = _LINEAR.search(" ".join(ordered)) or _SQUARE.search(caption)
    if said & _LOSS and not said & GAIN_WORDS and (is_name or said <= _PLAIN | _LOSS | _DB):
        return ("loss",) if is_linear else ("loss_db", "db") if said & _DB else ("loss_db", "loss")
    if is_linear:
        return ()
    # A power in dBm is a setting, unless it is a received one.
    is_setting = said & {"dbm", "dbw"} and said - _PLAIN - _DB - GAIN_WORDS and not said & {"received", "rx"}
    if said & _DB:
        return () if is_setting and not is_name else ("db", "loss_db")
    return ("amplitude",) if said & _AMPLITUDE or re.search(r"\|[hH]\|", caption) else ()


@dataclass(frozen=True)
class Conversion:
    quantity: str
    # In W.
    noise: float

    def gains(self, values: np.ndarray) -> tuple[Floats, tuple[int, ...] | None]:
        """Return the gains, and the index of the first value that gives no valid gain if there is one."""
        with np.errstate(all="ignore"):
            gains = values.real.astype(float, order="C")
            if self.quantity == "amplitude":
                gains = gains**2 + values.imag.astype(float, order="C") ** 2
            elif self.quantity == "loss":
                gains = 1 / gains
            elif self.quantity != "power":
                gains = 10.0 ** (gains / (10 if self.quantity == "db" else -10))
            gains = gains / self.noise
        bad = ~((gains >= 0) & (gains <= MAX_SNR))
        return gains, tuple(int(k) for k in np.argwhere(bad)[0]) if bad.any() else None

    def error(self, value: complex, where: str) -> InputError:
        if not np.isfinite(value):
            advice = ". Set scenario.quantity=db for decibels" if value == -np.inf else ""
            return InputError(f"{'NaN or no value' if np.isnan(value) else f'{value:g}'} at {where}{advice}")
        if self.quantity in ("power", "loss") and value.real < 0:
            return InputError(
                f"negative {'loss' if self.quantity == 'loss' else 'power gain'} {value:g} at {where}. Set "
                "scenario.quantity=db for decibels, or scenario.quantity=amplitude for signed coefficients"
            )
        return InputError(
            f"{value:g} at {where} gives a gain over noise above {MAX_SNR:g}. "
            "Check scenario.quantity and scenario.noise"
        )
