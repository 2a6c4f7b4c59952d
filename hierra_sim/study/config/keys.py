"""What each key takes. A key of schema.py, a scenario or a cluster gets its kind from its type."""

from dataclasses import dataclass, fields
from difflib import get_close_matches
from enum import Enum
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints

from ...checks import unit_of_key
from ...errors import InputError
from .schema import GROUPS, PARAMETERS, SECTIONS, StudyConfig


class Kind(Enum):
    """Each value is how a message names the kind."""

    WHOLE = "a whole number"
    NUMBER = "a number"
    NUMBERS = "a number, a list such as [1,2], or a range start:step:stop"
    FLAG = "true or false"
    TEXT = "text"
    PATH = "a path"
    TEXTS = "a list such as [a,b]"
    # A parameter of a function, which declares no type.
    ANY = "a number, true or false, text, or a list of these"


_BY_TYPE = {
    int: Kind.WHOLE,
    float: Kind.NUMBER,
    Any: Kind.NUMBERS,
    bool: Kind.FLAG,
    str: Kind.TEXT,
    list: Kind.TEXTS,
}
# These two go by the last part of a key.
_BY_NAME = {"strategies": Kind.TEXTS} | dict.fromkeys(
    ("store", "out", "path", "folder", "address", "tls_ca_file", "tls_cert", "tls_key"), Kind.PATH
)
# Where a message can say more than the kind does.
_FORMS = {
    "strategies": "a list of names such as [tp,htee,gee]",
    "report.labels": "a list such as [Proposed=my_module.allocate]",
    "network.groups": "a list with the number of each user's group, such as [0,0,1,1]",
}


@dataclass(frozen=True)
class Key:
    name: str
    kind: Kind
    optional: bool = False

    @property
    def unit(self) -> str:
        return unit_of_key(self.name) if self.kind is not Kind.ANY else ""

    @property
    def form(self) -> str:
        return _FORMS.get(self.name, self.kind.value)

    @property
    def takes_list(self) -> bool:
        return self.kind in (Kind.NUMBERS, Kind.TEXTS)

    def refusal(self, given: Any, advice: str = "") -> InputError:
        unit = f" (in {self.unit})" if self.unit else ""
        if self.optional and str(given).lower() in ("none", "", "nan", "inf"):
            advice = "For no value, write null"
        return InputError(f"{self.name} must be {self.form}{unit}, got {shown(given)}. {advice}".rstrip(". "))


def shown(value: Any) -> str:
    text = "null" if value is None else repr(value)
    return text if len(text) <= 80 else f"{text[:77]}..."


def _keys_of(schema: Any, prefix: str) -> dict[str, Key]:
    keys, hints = {}, get_type_hints(schema)
    for field in fields(schema):
        name, hint = field.name, hints[field.name]
        if prefix or name not in (*GROUPS, *SECTIONS, PARAMETERS):
            types = get_args(hint) if isinstance(hint, UnionType) else (hint,)
            kind = _BY_NAME.get(name) or _BY_TYPE[get_origin(types[0]) or types[0]]
            keys[prefix + name] = Key(prefix + name, kind, NoneType in types or field.default is None)
    return keys


_SCHEMAS = [("", StudyConfig), *((f"{name}.", schema) for name, schema in SECTIONS.items())]
_SCHEMAS += [(f"{group}.", schema) for group, kinds in GROUPS.items() for schema in kinds.values()]
KEYS = {name: key for prefix, schema in _SCHEMAS for name, key in _keys_of(schema, prefix).items()}
# Only some scenarios go without these, and the others' own checks refuse that.
KEYS |= {name: Key(name, Kind.WHOLE, optional=True) for name in ("scenario.users", "scenario.antennas")}


def key_named(name: str, has_own_model: bool = False) -> Key | None:
    """Return a key of the schema, or a parameter of a strategy or of a user's channel model."""
    section, _, parameter = name.partition(".")
    is_open = section == PARAMETERS or (section == "scenario" and has_own_model and parameter != "name")
    return Key(name, Kind.ANY, optional=True) if is_open and parameter.isidentifier() else KEYS.get(name)


def is_function_name(choice: Any) -> bool:
    return isinstance(choice, str) and "." in choice and all(map(str.isidentifier, choice.split(".")))


def unknown_key(key: str) -> InputError:
    group, _, name = key.partition(".")
    owners = [
        f"{group}={kind}"
        for kind, schema in GROUPS.get(group, {}).items()
        if name in (field.name for field in fields(schema))
    ]
    if owners:
        return InputError(f"{key} is a key of {' and '.join(owners)}: choose that as well")
    key = key[:80]
    close = [known for known in KEYS if known.rpartition(".")[2] == key.rpartition(".")[2]]
    close = close or get_close_matches(key, [*KEYS, *GROUPS, *SECTIONS], 1)
    hint = f"Did you mean {' or '.join(close)}?" if close else "`hierra-sim run --cfg job` lists the keys."
    return InputError(f"unknown key {key}. {hint}")


def not_a_section(section: str) -> InputError:
    """Return the error for a value that was given to `network`, say, and not to one of its keys."""
    names = dict.fromkeys(key for key in KEYS if key.startswith(f"{section}.") and not key.endswith(".name"))
    choice = f"one of {', '.join(GROUPS[section])}, or " if section in GROUPS else ""
    choice = "fast, paper or plain, or " if section == "solver" else choice
    return InputError(f"{section} takes {choice}keys of its own, such as {', '.join(list(names)[:3])}")
