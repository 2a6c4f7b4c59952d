"""Read a key's value by the key's kind. The command line, YAML files and `hs.run` all come through here.

They hand over the text as it was typed, since their own parsers guess a type without knowing the key:
YAML takes 1:30 for 90 and 010 for 8, and Hydra takes 1.000 for 1.
"""

import os
import re
from numbers import Integral, Real
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from ...errors import InputError
from .keys import Key, Kind, shown
from .numerals import MOST_VALUES, parse_number, parse_range, too_many
from .schema import AUTO

MOST_CHARACTERS = 1_000_000
MOST_TEXT = 10_000

_FLAGS = dict.fromkeys(("true", "yes", "y", "on", "1"), True)
_FLAGS |= dict.fromkeys(("false", "no", "n", "off", "0"), False)
# A quote counts only at the start of an item, so that a path may hold an apostrophe.
_TOKEN = re.compile(r"""(?:^|(?<=[,\[]))\s*(['"])(?:\\.|(?!\1)[^\\])*+\1|\\.|[\[\](){},]""", re.DOTALL)


def read_value(key: Key, given: Any) -> Any:
    """The value in the key's own type. A single range stays text, and so does an interpolation."""
    if given is None:
        if key.optional:
            return None
        raise key.refusal(None)
    if given == AUTO and key.name in ("realizations", "task.nodes"):
        return given
    if isinstance(given, str):
        check_length(key.name, given, MOST_CHARACTERS if key.takes_list else MOST_TEXT)
        if key.takes_list and (text := given.strip()).startswith("[") and text.endswith("]"):
            given = [unquoted(item) for item in split_items(key, text[1:-1])]
        elif _is_deferred(given):
            return given
    if key.takes_list and isinstance(given, list) and len(given) > MOST_VALUES:
        raise too_many(key.name)
    if key.kind is Kind.NUMBERS:
        return _numbers(key, given)
    if key.kind is Kind.TEXTS:
        if not isinstance(given, list) and re.search(r"[,\s]", _text(key, given)):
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
    """Every value of a key that takes a number, a list or a range."""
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
    """One item as Hydra's grammar has it, except that no character but a comma needs quotes."""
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
    """Whether OmegaConf has yet to fill it in. It is read again after that."""
    return isinstance(value, str) and ("${" in value or value == "???")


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
