"""A user's YAML files, read so that a key means what it does on the command line."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra.plugins.config_source import ConfigResult, ConfigSource
from omegaconf import OmegaConf

from ...channels.own import defaults_of, import_model
from ...checks import text_encoding
from ...errors import InputError
from .keys import is_function_name, key_named, not_a_section
from .overrides import read_override
from .schema import CHOICES, GROUPS, PARAMETERS, SECTIONS
from .values import MOST_CHARACTERS, MOST_VALUES, read_value

SUFFIXES = (".yaml", ".yml")


class UserConfigSource(FileConfigSource):
    """A folder of the user's, for Hydra."""

    @staticmethod
    def scheme() -> str:
        return "user"

    def is_config(self, config_path: str) -> bool:
        return find_file(Path(self.path, config_path)) is not None

    def load_config(self, config_path: str) -> ConfigResult:
        file = find_file(Path(self.path, config_path)) or Path(self.path, config_path)
        text = read_text(file)
        try:
            header = self._get_header_dict(text[:512])
        except ValueError:
            raise InputError(f"{file}: a first line with @ must be like '# @package _global_'") from None
        package = (header["package"] or config_path.rpartition("/")[0]).replace("/", ".")
        content = read_keys(file, text, package.removeprefix("_global_").strip("."))
        return ConfigResult(self.provider, self.full_path(), OmegaConf.create(content), header)


class ModelConfigSource(ConfigSource):
    """Makes a choice of `scenario` of any module.function, with its keyword arguments as keys."""

    @staticmethod
    def scheme() -> str:
        return "model"

    def available(self) -> bool:
        return True

    def is_group(self, config_path: str) -> bool:
        return False

    def is_config(self, config_path: str) -> bool:
        group, _, name = config_path.removesuffix(".yaml").rpartition("/")
        return group == "scenario" and is_function_name(name)

    def list(self, config_path: str, results_filter: Any) -> Any:
        return []

    def load_config(self, config_path: str) -> ConfigResult:
        name = config_path.removesuffix(".yaml").rpartition("/")[2]
        keys = defaults_of(import_model(name)) | {"name": name}
        return ConfigResult(self.provider, self.full_path(), OmegaConf.create(keys), {"package": None})


def chooses_own_model(tree: dict) -> bool:
    """Tell whether a file's keys choose a function as the scenario."""
    section = tree.get("scenario")
    listed = [
        d[key]
        for d in tree.get("defaults") or ()
        if isinstance(d, dict)
        for key in d
        if group_of(key) == "scenario"
    ]
    named = section.get("name") if isinstance(section, dict) else section
    return any(map(is_function_name, [named, tree.get("scenario.name"), *listed]))


def find_file(path: Path) -> Path | None:
    """`path`, with or without its suffix."""
    names = [str(path)] if path.suffix in SUFFIXES else [f"{path}{suffix}" for suffix in SUFFIXES]
    return next((Path(name) for name in names if Path(name).is_file()), None)


def read_keys(file: Path, text: str, package: str = "") -> dict[str, Any]:
    """Return the file's keys below `package`, nested and typed, and with its choices in Hydra's defaults
    list.
    """
    try:
        tree = parse_yaml(text) or {}
        if not isinstance(tree, dict):
            raise InputError("it must hold keys and values, such as 'realizations: 100'")
        defaults = leaves(tree.pop("defaults", None) or [], "value")
        if not isinstance(defaults, list) or not all(map(_is_default, defaults)):
            raise InputError("defaults must list files and choices, such as [other, {scenario: rayleigh}]")
        content: dict[str, Any] = {}
        prefix = f"{package}." if package else ""
        for key, value in _flatten(tree, prefix, chooses_own_model(tree | {"defaults": defaults})):
            group = key.removesuffix(".name")
            if not package and (key in CHOICES or group in GROUPS):
                # A choice that the defaults list makes may be the user's own variant of this one.
                if not any(isinstance(d, dict) and group in map(group_of, d) for d in defaults):
                    defaults.append({f"override /{group}": value})
            else:
                _insert(content, key.removeprefix(prefix).split("."), value, key)
        return content | ({"defaults": defaults} if defaults else {})
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def group_of(entry: Any) -> str:
    """Return the group that a key of a defaults list, such as `override /scenario`, is about."""
    return str(entry).removeprefix("override ").strip(" /")


def _is_default(entry: Any) -> bool:
    if not isinstance(entry, dict) or len(entry) != 1:
        return isinstance(entry, str)
    (choice,) = entry.values()
    return all(isinstance(name, str | None) for name in (choice if isinstance(choice, list) else [choice]))


def _flatten(tree: dict, prefix: str, has_own_model: bool) -> Iterator[tuple[str, Any]]:
    for name, value in tree.items():
        key = f"{prefix}{leaves(name, 'text')}"
        if known := key_named(key, has_own_model):
            yield key, read_value(known, leaves(value, "text"))
        elif key == "hydra.sweeper.params" and isinstance(value, dict):
            texts = (f"{k}={_as_typed(v)}" for k, v in leaves(value, "text").items())
            yield key, dict(read_override(text, True, has_own_model).split("=", 1) for text in texts)
        elif isinstance(value, dict) and (
            key in CHOICES | SECTIONS or key in (PARAMETERS, "hydra", "hydra.sweeper")
        ):
            yield from _flatten(value, f"{key}.", has_own_model)
        elif key in CHOICES and isinstance(value, str):
            yield key, value
        elif key not in CHOICES | SECTIONS:
            yield key, leaves(value, "value")
        # A section whose keys are all commented out is empty.
        elif value is not None:
            raise not_a_section(key)


def _as_typed(value: Any) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_as_typed, value))}]"
    return "null" if value is None else str(value)


def _insert(content: Any, path: list[str], value: Any, key: str) -> None:
    for name in path[:-1]:
        content = content.setdefault(name, {}) if isinstance(content, dict) else None
    if not isinstance(content, dict) or path[-1] in content:
        raise InputError(f"{key} is set twice")
    content[path[-1]] = value


_MOST_NODES = 5 * MOST_VALUES
_MOST_DEPTH = 30


def read_text(file: Path) -> str:
    with file.open("rb") as stream:
        content = stream.read(MOST_CHARACTERS + 1)
    if len(content) > MOST_CHARACTERS:
        raise InputError(f"{file} is larger than {MOST_CHARACTERS / 1e6:g} MB, the limit for a file of keys")
    if not (encoding := text_encoding(content)):
        raise InputError(f"{file} is not text: save it in UTF-8")
    return content.decode(encoding, "replace")


def parse_yaml(text: str) -> Any:
    """Return dicts and lists. Their numbers and flags are open until `leaves` picks a reading."""
    try:
        _check_size(text)
        return yaml.load(text, _Loader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f" at line {mark.line + 1}, column {mark.column + 1}" if mark else ""
        problem = getattr(error, "problem", None) or "it holds a character that is not text"
        if mark and text[mark.index : mark.index + 1] == "\t":
            problem = "a tab. Indent with spaces"
        raise InputError(f"it is not valid YAML{where}: {problem}") from None


def leaves(value: Any, part: str) -> Any:
    """Return `value` with each scalar's "text" or "value" in its place."""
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
    """Check it before anything is built, with each alias counted as all that it stands for."""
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
