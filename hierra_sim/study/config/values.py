"""Read a key's value by the key's kind. The command line, YAML files and `hs.run` all come through here.

They hand over the text as it was typed, since their own parsers guess a type without knowing the key:
YAML takes 1:30 for 90 and 010 for 8, and Hydra takes 1.000 for 1.
"""

import os
import re
from collections import Counter
from decimal import Context, Decimal, localcontext
from numbers import Integral, Real
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from ...checks import literal
from ...errors import InputError
from .keys import KEYS, Key, Kind, shown
from .schema import AUTO

MOST_CHARACTERS = 1_000_000
MOST_TEXT = 10_000

_FLAGS = dict.fromkeys(("true", "yes", "y", "on", "1"), True)
_FLAGS |= dict.fromkeys(("false", "no", "n", "off", "0"), False)
# A quote counts only at the start of an item, so that a path may hold an apostrophe.
_TOKEN = re.compile(r"""(?:^|(?<=[,\[]))\s*(['"])(?:\\.|(?!\1)[^\\])*+\1|\\.|[\[\](){},]""", re.DOTALL)


def read_value(key: Key, given: Any) -> Any:
    """Return the value in the key's own type. A single range stays text, and so does an interpolation."""
    if given is None:
        if key.optional:
            return None
        raise key.refusal(None)
    if given == AUTO and key.name in ("realizations", "task.nodes"):
        return given
    if isinstance(given, str):
        check_length(key.name, given, MOST_CHARACTERS if key.takes_list else MOST_TEXT)
        if (
            (key.takes_list or key.kind is Kind.ANY)
            and (text := given.strip()).startswith("[")
            and text.endswith("]")
        ):
            given = [unquoted(item) for item in split_items(key, text[1:-1])]
        elif _is_deferred(given):
            return given
    if key.takes_list and isinstance(given, list) and len(given) > MOST_VALUES:
        raise too_many(key.name)
    if key.kind is Kind.NUMBERS:
        return _numbers(key, given)
    if key.kind is Kind.ANY:
        return _parameter(key, given)
    if key.kind is Kind.TEXTS:
        if isinstance(given, dict):
            given = [f"{label}={_text(key, name)}" for label, name in given.items()]
        if not isinstance(given, list) and re.search(r"[,\s]", _text(key, given)) and "=" not in given:
            raise key.refusal(given)
        return [_text(key, item) for item in (given if isinstance(given, list) else [given])]
    if key.kind is Kind.FLAG:
        if str(given).lower() not in _FLAGS:
            raise key.refusal(given)
        return _FLAGS[str(given).lower()]
    if key.kind in (Kind.TEXT, Kind.PATH):
        return os.path.expanduser(_text(key, given)) if key.kind is Kind.PATH else _text(key, given)
    return _number(key, given) if key.kind is Kind.WHOLE else float(_number(key, given))


def as_floats(key: Key, given: Any) -> list[float]:
    """Return every value of a key that takes a number, a list or a range."""
    value = read_value(key, given)
    values = parse_range(key, value) if isinstance(value, str) and not _is_deferred(value) else value
    # Adding zero turns -0.0 into 0.0.
    return [float(_number(key, item)) + 0.0 for item in (values if isinstance(values, list) else [values])]


def check_length(what: str, text: str, most: int) -> None:
    if len(text) > most:
        raise InputError(f"{what[:80]} is {len(text):,} characters long; the limit is {most:,}")


def split_items(key: Key, text: str) -> list[str]:
    """`text`, cut at the commas that are in no brackets or quotes, and not escaped."""
    cuts, depth = [-1], 0
    for token in _TOKEN.finditer(text):
        depth += (token[0] in ("[", "(", "{")) - (token[0] in ("]", ")", "}"))
        if token[0] == "," and depth <= 0:
            cuts.append(token.start())
            if len(cuts) > MOST_VALUES:
                raise too_many(key.name)
    items = [text[start + 1 : stop].strip() for start, stop in zip(cuts, [*cuts[1:], None], strict=True)]
    return items if text.strip() else []


def unquoted(item: str) -> str | None:
    """Return one item as Hydra's grammar has it, except that no character but a comma needs quotes."""
    if not item.startswith(("'", '"')):
        return None if item.lower() == "null" else re.sub(r"\\([\\()\[\]{}:=, \t])", r"\1", item)
    if len(item) > 1 and item[-1] == item[0] and not {item[0], "\\"} & set(item[1:-1]):
        return item[1:-1]
    check_length(shown(item), item, MOST_TEXT)
    try:
        return str(OverridesParser.create().parse_override(f"key={item}").value())
    except HydraException:
        raise InputError(f"cannot read {item[:80]}: its quotes do not pair up") from None


def _is_deferred(value: Any) -> bool:
    """Tell whether OmegaConf has yet to fill it in. It is read again after that."""
    return isinstance(value, str) and ("${" in value or value == "???")


def _parameter(key: Key, given: Any) -> Any:
    if isinstance(given, list):
        return [read_value(key, item) for item in given]
    if isinstance(given, str):
        return literal(given)
    return given if isinstance(given, bool) else _number(key, given)


def _numbers(key: Key, given: Any) -> Any:
    words: list[Any] = []
    for item in given if isinstance(given, list) else [given]:
        if isinstance(item, str) and not _is_deferred(item):
            item = ":".join(part.strip() for part in item.split(":"))
            # MATLAB also parts the items of a list by blanks or semicolons.
            words += (isinstance(given, list) and item.replace(";", " ").split()) or [item]
        else:
            words.append(item)
    values: list[Any] = []
    for word in words:
        if _is_deferred(word):
            values.append(word)
        elif isinstance(word, str) and ":" in word:
            values += parse_range(key, word)
            if len(words) == 1:
                return word
        else:
            values.append(_number(key, word))
        if len(values) > MOST_VALUES:
            raise too_many(key.name)
    if not values:
        raise InputError(f"{key.name} is empty; it must be {key.form}")
    return values if isinstance(given, list) else values[0]


def _number(key: Key, given: Any) -> int | float:
    if isinstance(given, str):
        return parse_number(key, given.strip())
    if isinstance(given, bool) or not isinstance(given, Real) or not abs(given) < 1e300:  # type: ignore[operator]
        raise key.refusal(given)
    if isinstance(given, Integral) or (key.kind is Kind.WHOLE and float(given).is_integer()):
        return int(given)  # type: ignore[call-overload]
    if key.kind is Kind.WHOLE:
        raise key.refusal(given)
    return float(given)


def _text(key: Key, given: Any) -> str:
    if not isinstance(given, str | Real):
        raise key.refusal(given)
    check_length(key.name, str(given), MOST_TEXT)
    return str(given)


MOST_VALUES = 10_000

_NUMBER = r"[+-]?(?:\d+(?:_\d+)*(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d{1,3})?"
_MOST_DIGITS = 400
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(?:[.,' ]\d{3})+")
_PREFIXES = {"": 0, "k": 3, "K": 3, "M": 6, "G": 9, "m": -3, "u": -6, "µ": -6, "n": -9}
_SECONDS = {"ms": "0.001", "s": "1", "sec": "1", "m": "60", "min": "60", "h": "3600", "d": "86400"}


def parse_number(key: Key, text: str) -> int | float:
    """Return an int if it is written as one, or if the key takes nothing else."""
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
        return [
            int(v) if key.kind in (Kind.WHOLE, Kind.ANY) and v == int(v) else float(v)
            for v in _range(key, text)
        ]


def too_many(what: str) -> InputError:
    return InputError(f"{what} has more than {MOST_VALUES:,} values, which is the limit")


def without_separators(key: Key, text: str) -> str:
    """Return the number that `text` is if its marks part thousands or its comma is decimal, or else ""."""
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
    """Return what a suffix such as kHz, k or % multiplies by, for a key in `unit`."""
    if unit == "seconds":
        return Decimal(_SECONDS[suffix]) if suffix in _SECONDS else None
    if suffix == "%" and not unit:
        return Decimal("0.01")
    prefix = re.sub(f"(?i:{re.escape(unit)})$", "", suffix.replace("bps", "bit/s"))
    if prefix not in _PREFIXES or (prefix and unit.startswith("dB")) or (prefix == "m" and unit != "W"):
        return None
    return Decimal(10) ** _PREFIXES[prefix]


MOST_DBM = 200


def parse_grid(value: Any) -> list[float]:
    """Return the budgets in dBm."""
    grid = as_floats(KEYS["power_dbm"], value)
    if abs(extreme := max(grid, key=abs)) > MOST_DBM:
        raise InputError(f"power_dbm must lie between -{MOST_DBM} and {MOST_DBM} dBm, got {extreme:g}")
    repeated, times = Counter(grid).most_common(1)[0]
    if times > 1:
        raise InputError(f"power_dbm holds {repeated:g} more than once")
    return grid
