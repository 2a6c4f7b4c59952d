"""Numbers and MATLAB's ranges from text. What could mean two things is refused, with what to write."""

import re
from decimal import Context, Decimal, localcontext

from ...errors import InputError
from .keys import Key, Kind

MOST_VALUES = 10_000

_NUMBER = r"[+-]?(?:\d+(?:_\d+)*(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d{1,3})?"
_MOST_DIGITS = 400
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(?:[.,' ]\d{3})+")
_PREFIXES = {"": 0, "k": 3, "K": 3, "M": 6, "G": 9, "m": -3, "u": -6, "µ": -6, "n": -9}
_SECONDS = {"ms": "0.001", "s": "1", "sec": "1", "m": "60", "min": "60", "h": "3600", "d": "86400"}


def parse_number(key: Key, text: str) -> int | float:
    """An int if it is written as one, or if the key takes nothing else."""
    if key.kind is Kind.WHOLE and re.fullmatch(r"0x[0-9a-fA-F]{1,99}", text):
        return int(text, 16)
    number = _decimal(key, text)
    if key.kind is not Kind.WHOLE:
        return float(number) if re.search("[.eE]", text) else int(number)
    if _THOUSANDS.fullmatch(text) or number != int(number):
        raise key.refusal(text, _advice(key, text))
    return int(number)


def parse_range(key: Key, text: str) -> list[float]:
    """start:stop or start:step:stop, with the stop included."""
    # In exact decimal arithmetic, so that 0:0.1:1 holds the very 0.3 that [0.3] does.
    with localcontext(Context(prec=_MOST_DIGITS)):
        return [int(v) if key.kind is Kind.WHOLE and v == int(v) else float(v) for v in _range(key, text)]


def too_many(what: str) -> InputError:
    return InputError(f"{what} has more than {MOST_VALUES:,} values, which is the limit")


def without_separators(key: Key, text: str) -> str:
    """The number that `text` is if its marks part thousands or its comma is a decimal one, or else ""."""
    if _THOUSANDS.fullmatch(text):
        return re.sub(r"\D", "", text)
    is_decimal = key.kind is not Kind.WHOLE and re.fullmatch(r"-?\d+,\d+", text)
    return text.replace(",", ".") if is_decimal else ""


def _range(key: Key, text: str) -> list[Decimal]:
    parts = [_decimal(key, part.strip(), whole=text) for part in text.split(":")]
    if len(parts) > 3:
        raise key.refusal(text)
    start, step, stop = parts if len(parts) == 3 else (parts[0], Decimal(1), parts[1])
    given = f"{key.name}={text}"
    if not float(step):
        raise InputError(f"{given} has a step of zero; the order is start:step:stop")
    steps = (stop - start) / step
    if steps < 0:
        raise InputError(f"{given} is empty; the order is start:step:stop")
    if steps >= MOST_VALUES:
        raise too_many(given)
    if steps < 1 and start < stop and len(parts) == 2:
        raise InputError(f"{given} holds only {start}, since its step is 1: write start:step:stop")
    if steps < 1 and start < stop < step:
        raise InputError(f"{given} holds only {start}; did you mean {start}:{stop}:{step} (start:step:stop)?")
    return [start + i * step for i in range(int(steps) + 1)]


def _decimal(key: Key, text: str, whole: str | None = None) -> Decimal:
    if len(text) <= _MOST_DIGITS:
        plain = text.replace("−", "-")
        if re.fullmatch(_NUMBER, plain) and abs(number := Decimal(plain)) < Decimal("1e300"):
            return number
        if whole is None:
            raise key.refusal(text, _advice(key, plain))
    raise key.refusal(whole or text)


def _advice(key: Key, text: str) -> str:
    if meant := without_separators(key, text):
        if re.fullmatch(r"\d+\.000", text):
            return f"Write {meant} or {text[:-4]}, whichever you mean"
        return f"Write {meant}"
    match = re.fullmatch(rf"({_NUMBER}) ?([^\d\s.]\S*)", text)
    factor = _factor(match[2], key.unit) if match else None
    if match is None or factor is None:
        return ""
    return f"Write {float(Decimal(match[1]) * factor):.12g}"


def _factor(suffix: str, unit: str) -> Decimal | None:
    """What a suffix such as kHz, k or % multiplies by, for a key in `unit`."""
    if unit == "seconds":
        return Decimal(_SECONDS[suffix]) if suffix in _SECONDS else None
    if suffix == "%" and not unit:
        return Decimal("0.01")
    prefix = re.sub(f"(?i:{re.escape(unit)})$", "", suffix.replace("bps", "bit/s"))
    if prefix not in _PREFIXES or (prefix and unit.startswith("dB")) or (prefix == "m" and unit != "W"):
        return None
    return Decimal(10) ** _PREFIXES[prefix]
