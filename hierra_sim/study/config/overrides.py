"""The command line's key=value: read as typed, and written again in the grammar that Hydra reads."""

import re
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import ChoiceSweep, Glob, Override, Quote, QuotedString, RangeSweep
from hydra.errors import HydraException

from ...errors import InputError
from .keys import KEYS, Key, Kind, key_named, not_a_section, shown, unknown_key
from .schema import CHOICES, SECTIONS
from .values import (
    MOST_CHARACTERS,
    MOST_TEXT,
    check_length,
    parse_range,
    read_value,
    split_items,
    unquoted,
    without_separators,
)

_HYDRA_FUNCTION = re.compile(r"(range|choice|interval|glob|sort|shuffle|tag|int|float|str|bool)\s*\(.*\)")
_RANGE = re.compile(r"[-+\d.e]+(:[-+\d.e]+){1,2}")
# Hydra's parser takes a millisecond for each number of a list, but passes quickly over text.
_LONG_LIST = 100


def read_override(text: str, sweep: bool, has_own_model: bool = False) -> str:
    """`text` as Hydra takes it. With `sweep`, it may hold several values."""
    left, equals, right = (part.strip() for part in text.partition("="))
    if not (left and equals) and not text.startswith("~"):
        raise InputError(f"expected key=value, got {shown(text)}. {_for_a_lone_word(text)}")
    check_length(left, right, MOST_CHARACTERS)
    key = key_named(left.lstrip("+"), has_own_model)
    if key and key.kind is Kind.ANY:
        # The function, and not the config, knows which there are.
        left = f"++{key.name}"
        text = f"{left}={right}"
    if key is None or _HYDRA_FUNCTION.fullmatch(right):
        _check_in_hydras_grammar(text, sweep)
        return text
    items = split_items(key, right) or [""]
    is_range = key.kind in (Kind.WHOLE, Kind.NUMBER) or (key.kind is Kind.ANY and _RANGE.fullmatch(right))
    if (
        is_range
        and len(items) == 1
        and ":" in right
        and "${" not in right
        and (sweep or key.kind is Kind.WHOLE)
    ):
        items = [str(value) for value in parse_range(key, right)]
    if len(items) > 1 and not sweep:
        raise _needs_multirun(text, _as_one_study(key, right))
    return f"{left}={','.join(_in_hydras_grammar(_read_item(key, item)) for item in items)}"


def _for_a_lone_word(text: str) -> str:
    if text.endswith((".yaml", ".yml")):
        return f"For a file of keys, write --config-name {text}"
    return "Put no spaces around = or inside a list: [a,b]"


def _read_item(key: Key, item: str) -> Any:
    if not item.startswith("["):
        return read_value(key, unquoted(item))
    if key.takes_list and not item.endswith("]"):
        raise key.refusal(item, "Close the list, and put no spaces inside it: [a,b]")
    if not key.takes_list and key.kind is not Kind.ANY and item.endswith("]"):
        raise key.refusal(item, f"For one study with each, write -m {key.name}={item[1:-1][:80]}")
    return read_value(key, item)


def _in_hydras_grammar(value: Any) -> str:
    if isinstance(value, list):
        text = f"[{','.join(map(_in_hydras_grammar, value))}]"
        is_long = len(value) > _LONG_LIST and not any(isinstance(item, str) for item in value)
        return f"'{text}'" if is_long else text
    if not isinstance(value, str):
        return "null" if value is None else str(value).lower()
    if re.fullmatch(r"(?!(?i:null|true|false|inf|nan)$)[A-Za-z/][\w./-]*", value, re.ASCII):
        return value
    return QuotedString(value, Quote.single).with_quotes()


def _check_in_hydras_grammar(text: str, sweep: bool) -> None:
    """Check what is not a key's plain value: a choice, a key of Hydra's, a function such as range()."""
    name, _, value = text.lstrip("+~").partition("=")
    is_known = name in KEYS | CHOICES | SECTIONS or name.startswith("hydra")
    if len(text) > MOST_TEXT and not is_known:
        raise unknown_key(name)
    check_length(name, text, MOST_TEXT)
    try:
        override = OverridesParser.create().parse_override(text)
    except (HydraException, RecursionError):
        if not is_known:
            raise unknown_key(name) from None
        if name in KEYS:
            raise KEYS[name].refusal(value) from None
        raise InputError(
            f"cannot read {shown(text)}. Text with special characters needs two kinds of quotes: "
            f"\"{name}='{value[:80]}'\""
        ) from None
    if override.is_interval_sweep():
        raise InputError(f"{text} has no end of values: list them, as in {name}=1,2")
    if override.is_sweep_override() and not sweep:
        raise _needs_multirun(text, _function_as_one_study(override))
    if name in CHOICES | SECTIONS and not override.is_delete():
        given = override.value()
        for one in given.list if isinstance(given, ChoiceSweep) else [given]:
            _check_section(name, one)


def _check_section(name: str, value: Any) -> None:
    """`value` is a choice such as rayleigh, or keys such as {users:6}."""
    if isinstance(value, dict):
        for key, item in ((f"{name}.{key}", item) for key, item in value.items()):
            if key not in KEYS:
                raise unknown_key(key)
            if isinstance(item, str):
                read_value(KEYS[key], item)
    elif name not in CHOICES or not isinstance(value, str | QuotedString | Glob):
        raise not_a_section(name)


def _needs_multirun(text: str, advice: str) -> InputError:
    return InputError(
        f"{text.lstrip('+')[:200]} asks for several studies: add -m to run them. {advice}".strip()
    )


def _as_one_study(key: Key, text: str) -> str:
    if key.kind in (Kind.TEXT, Kind.PATH):
        return f"If the comma is part of it, write \"{key.name}='{text[:200]}'\""
    number = without_separators(key, text) * (key.kind is not Kind.ANY)
    if key.takes_list and not (number and text.startswith("0,") and key.name == "omega"):
        return f"For one study with a list, write {key.name}=[{text[:200]}]"
    return f"For one number, write {key.name}={number}" if number else ""


def _function_as_one_study(override: Override) -> str:
    name, values = override.key_or_group, override.value()
    if name not in KEYS or not KEYS[name].takes_list:
        return ""
    if isinstance(values, RangeSweep) and values.step:
        start, stop, step = values.start, values.stop, values.step
        last = start + (-((start - stop) // step) - 1) * step  # type: ignore[operator]
        return f"For one study with this grid, write {name}={start:g}:{step:g}:{last:g}"
    if isinstance(values, ChoiceSweep):
        return _as_one_study(KEYS[name], ",".join(override.sweep_string_iterator()))
    return ""
