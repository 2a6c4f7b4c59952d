"""Parse a YAML file within limits, and keep each number as it was typed."""

from pathlib import Path
from typing import Any, NamedTuple

import yaml

from ...errors import InputError
from .numerals import MOST_VALUES
from .values import MOST_CHARACTERS

_MOST_NODES = 5 * MOST_VALUES
_MOST_DEPTH = 30


def read_text(file: Path) -> str:
    with file.open("rb") as stream:
        content = stream.read(MOST_CHARACTERS + 1)
    if len(content) > MOST_CHARACTERS:
        raise InputError(f"{file} is larger than {MOST_CHARACTERS / 1e6:g} MB, the limit for a file of keys")
    try:
        # Windows PowerShell's > writes UTF-16.
        return content.decode("utf-16" if content.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig")
    except UnicodeError:
        raise InputError(f"{file} is not in UTF-8: save it in that encoding") from None


def parse_yaml(text: str) -> Any:
    """Dicts and lists. Their numbers and flags are open until `leaves` picks a reading."""
    try:
        _check_size(text)
        return yaml.load(text, _Loader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f" at line {mark.line + 1}, column {mark.column + 1}" if mark else ""
        problem = getattr(error, "problem", None) or "it holds a character that is not text"
        raise InputError(f"it is not valid YAML{where}: {problem}") from None


def leaves(value: Any, part: str) -> Any:
    """`value`, with each scalar's "text" or "value" in its place."""
    if isinstance(value, dict):
        return {leaves(key, "text"): leaves(item, part) for key, item in value.items()}
    if isinstance(value, set):
        raise InputError("a set has no order: write a list, such as [1, 2]")
    if isinstance(value, list):
        return [leaves(item, part) for item in value]
    return getattr(value, part) if isinstance(value, _Scalar) else value


class _Scalar(NamedTuple):
    """As typed, for our keys; and as YAML reads it, for Hydra's."""

    text: str
    value: Any


class _Loader(getattr(yaml, "CSafeLoader", yaml.SafeLoader)):  # type: ignore[misc]
    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        kind = node.tag.rpartition(":")[2]
        if not isinstance(node, yaml.ScalarNode) or kind not in ("int", "float", "bool", "timestamp"):
            return super().construct_object(node, deep)
        # YAML's base 60 and dates are never meant.
        if kind == "timestamp" or ":" in node.value or len(node.value) > 100:
            return node.value
        try:
            return _Scalar(node.value, super().construct_object(node, deep))
        except (ValueError, KeyError):
            return node.value

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if (name := str(key.value)) in seen:
                raise InputError(
                    f"{name:.80} is set twice, the second time in line {key.start_mark.line + 1}"
                )
            seen.add(name)
        return super().construct_mapping(node, deep)


def _check_size(text: str) -> None:
    """Before anything is built, and with each alias counted as all that it stands for."""
    nodes, sizes, opened = 0, dict[str | None, int](), list[tuple[str | None, int]]()
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, nodes))
            # An alias inside its own anchor has no end.
            sizes[event.anchor] = _MOST_NODES
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = nodes - before
        nodes += sizes.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        if nodes > _MOST_NODES:
            raise InputError(f"it has more than {_MOST_NODES:,} values; a list may have {MOST_VALUES:,}")
        if len(opened) > _MOST_DEPTH:
            raise InputError(f"it is nested more than {_MOST_DEPTH} deep, which is the limit")
