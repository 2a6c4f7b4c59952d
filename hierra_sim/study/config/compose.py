"""Compose a study's config with Hydra, from conf/ and a folder of the user's."""

import os
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.sources_registry import SourcesRegistry
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.config_store import ConfigStore
from hydra.core.utils import setup_globals
from hydra.types import RunMode
from omegaconf import MISSING, DictConfig, OmegaConf

from ...errors import InputError
from .config_errors import explained, no_value
from .keys import KEYS, Kind, not_a_section, unknown_key
from .overrides import read_override
from .schema import CHOICES, GROUPS, SECTIONS, StudyConfig, register
from .values import read_value
from .yaml_files import UserConfigSource, find_file, group_of, read_keys
from .yaml_syntax import read_text

_PACKAGE = Path(__file__).resolve().parents[2]
# A wheel carries conf/ inside the package; a checkout has it beside the package.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
PRIMARY = "config"
# A name that no file of the user's is likely to hide.
_USERS = "_users_keys_"


class Composer:
    """Leaves Hydra's global instance alone, so that it also works inside another Hydra app.

    `name` is the user's file of keys: a path, from `folder` if there is one, with or without its suffix.
    """

    def __init__(self, folder: str | None = None, name: str | None = None) -> None:
        register()
        setup_globals()
        self.name = PRIMARY
        folders = [] if folder is None and name is None else [Path(os.path.expanduser(folder or "."))]
        with explained():
            if folders and not folders[0].is_dir():
                hint = f"; for a file, write --config-name {folder}" if folders[0].is_file() else ""
                raise InputError(f"the config folder {folder} does not exist{hint}")
            if name is not None and (file := _users_file(folders[0], name)):
                folders.insert(0, file.parent)
                self.name = _on_top_of_defaults(file)
        search_path = create_config_search_path(f"file://{CONF}")
        SourcesRegistry.instance().register(UserConfigSource)
        for path in dict.fromkeys(path.resolve() for path in folders):
            source = f"{UserConfigSource.scheme()}://{path}"
            search_path.prepend("command-line", source, anchor=SearchPathQuery(provider="schema"))
        self.loader = ConfigLoaderImpl(search_path)

    def compose(self, overrides: Sequence[str], mode: RunMode = RunMode.RUN) -> DictConfig:
        """The config, with Hydra's own keys."""
        overrides = [read_override(text, sweep=mode == RunMode.MULTIRUN) for text in overrides]
        with explained():
            return self.loader.load_configuration(self.name, overrides, mode, from_shell=False)


def overrides_of(config: DictConfig) -> list[str]:
    """Those that `config` was composed with, in Hydra's grammar and with their interpolations open."""
    overrides: Any = OmegaConf.to_container(config.hydra.overrides, resolve=False)
    return [*overrides["hydra"], *overrides["task"]]


def _users_file(folder: Path, name: str) -> Path | None:
    """None stands for the built-in config."""
    path = folder / os.path.expanduser(name)
    file = find_file(path) or (path if path.exists() and not path.is_dir() else None)
    if file is None and name.removesuffix(".yaml") != PRIMARY:
        raise InputError(f"there is no config file {path}{'' if path.suffix else '.yaml'}")
    return file


def _on_top_of_defaults(file: Path) -> str:
    """The name of a config that takes from conf/ whatever the user's file does not set."""
    content = read_keys(file, read_text(file))
    included, chosen = [], []
    for entry in content.get("defaults", []):
        name = str(next(iter(entry), "")) if isinstance(entry, dict) else None
        if name is not None and (name.startswith("override ") or group_of(name) in CHOICES):
            chosen.append({f"override {group_of(name)}": entry[name]})
        elif entry not in (PRIMARY, f"/{PRIMARY}", "base_config"):
            included.append(entry)
    last = [] if "_self_" in included else ["_self_"]
    ConfigStore.instance().store(_USERS, content | {"defaults": [PRIMARY, *included, *last, *chosen]})
    return _USERS


def to_study_config(config: DictConfig) -> StudyConfig:
    """The composed config as dataclasses, with its interpolations resolved."""
    with explained():
        values: Any = OmegaConf.to_container(_without_hydra(config), resolve=True, throw_on_missing=True)
    schemas = dict(SECTIONS)
    for group, kinds in GROUPS.items():
        kind = schemas[group] = OmegaConf.get_type(config, group) if group in values else None
        if kind is None or kind not in kinds.values():
            raise InputError(
                f"choose the {group} as in {group}={next(iter(kinds))}; there are: {', '.join(kinds)}"
            )
        if (values[group].get("name"), kind) not in kinds.items():
            raise InputError(f"write {group}={values[group].get('name')}, not {group}.name=...")
    sections = {name: _typed(schema, values.pop(name, {}), name) for name, schema in schemas.items()}
    return _typed(StudyConfig, values, **sections)


def _typed(schema: Any, values: Any, section: str = "", **sections: Any) -> Any:
    """Reads what interpolations filled in, and catches the unknown keys that Hydra's `+key=value` lets in."""
    if not isinstance(values, dict):
        raise not_a_section(section)
    keys = {field.name: f"{section}.{field.name}".lstrip(".") for field in fields(schema)}
    for name in values.keys() - keys.keys():
        raise unknown_key(f"{section}.{name}".lstrip("."))
    typed = schema(**{name: read_value(KEYS[keys[name]], v) for name, v in values.items()}, **sections)
    for name, key in keys.items():
        value = getattr(typed, name)
        if value == MISSING:
            raise no_value(key)
        # An escaped interpolation, which is text by now.
        if "${" in str(value) and key in KEYS and KEYS[key].kind in (Kind.WHOLE, Kind.NUMBER, Kind.FLAG):
            raise KEYS[key].refusal(value)
    return typed


def _without_hydra(config: DictConfig) -> DictConfig:
    return OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
