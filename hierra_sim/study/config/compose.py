"""Compose a study's config with Hydra, from conf/ and a folder of the user's."""

import re
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import yaml
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra._internal.sources_registry import SourcesRegistry
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.config_store import ConfigStore
from hydra.core.utils import setup_globals
from hydra.plugins.config_source import ConfigResult
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from ...errors import InputError
from .config_errors import check_overrides, explained, unknown_key
from .schema import GROUPS, StudyConfig, register

_PACKAGE = Path(__file__).resolve().parents[2]
# A wheel carries conf/ inside the package; a checkout has it beside the package.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
PRIMARY = "config"


class UserConfigSource(FileConfigSource):
    """Hydra's reader of files, except that -20:1:30 and 01:00:00 stay text. YAML reads them in base 60."""

    @staticmethod
    def scheme() -> str:
        return "user"

    def load_config(self, config_path: str) -> ConfigResult:
        result = super().load_config(config_path)
        _keep_colons(result.config, _read_as_text(Path(self.path, self._normalize_file_name(config_path))))
        return result


def _read_as_text(path: Path) -> Any:
    return yaml.load(path.read_bytes(), yaml.BaseLoader)


def _keep_colons(config: Any, texts: Any) -> None:
    if isinstance(config, DictConfig) and isinstance(texts, dict):
        for key, value in config.items_ex(resolve=False):
            text = texts.get(key)
            if isinstance(text, str) and ":" in text and isinstance(value, int | float):
                config[key] = text
            else:
                _keep_colons(value, text)


class Composer:
    """Leaves Hydra's global instance alone, so that it also works inside another Hydra app."""

    def __init__(self, folder: str | None = None, name: str | None = None) -> None:
        register()
        setup_globals()
        search_path = create_config_search_path(f"file://{CONF}")
        self.name = (name or PRIMARY).removesuffix(".yaml")
        if folder is not None:
            if not Path(folder).is_dir():
                raise InputError(f"the config folder {folder} does not exist")
            SourcesRegistry.instance().register(UserConfigSource)
            source = f"{UserConfigSource.scheme()}://{Path(folder).resolve()}"
            search_path.prepend("command-line", source, anchor=SearchPathQuery(provider="schema"))
            if name is not None and (file := Path(folder, f"{self.name}.yaml")).is_file():
                with explained():
                    self.name = _on_top_of_defaults(file, self.name)
        self.loader = ConfigLoaderImpl(search_path)

    def compose(self, overrides: Sequence[str], mode: RunMode = RunMode.RUN) -> DictConfig:
        """The config, with Hydra's own keys."""
        check_overrides(overrides, sweep=mode == RunMode.MULTIRUN)
        with explained():
            return self.loader.load_configuration(self.name, list(overrides), mode, from_shell=False)


def _on_top_of_defaults(file: Path, name: str) -> str:
    """The name of a config that takes from conf/ whatever the user's file does not set."""
    if name == PRIMARY:
        raise InputError(f"{file} has the name of the built-in config, which hides it: rename it")
    content = _read_as_text(file) or {}
    if not isinstance(content, dict):
        raise InputError(f"{file} must hold keys and values, such as 'realizations: 100'")
    if any(entry in (PRIMARY, f"/{PRIMARY}") for entry in content.get("defaults", [])):
        return name
    # What `--cfg job` prints names its scenario and cluster in this way.
    chosen = [
        {f"override {group}": content[group]["name"]}
        for group in GROUPS
        if isinstance(content.get(group), dict) and "name" in content[group]
    ]
    ConfigStore.instance().store("user_config", {"defaults": [PRIMARY, name, "_self_", *chosen]})
    return "user_config"


def to_study_config(config: DictConfig) -> StudyConfig:
    """The composed config as dataclasses, with its interpolations resolved."""
    with explained():
        # Merging into fresh types also catches the unknown keys that Hydra's `+key=value` lets in.
        values: Any = OmegaConf.to_container(_without_hydra(config), resolve=True, throw_on_missing=True)
        typed = OmegaConf.structured(StudyConfig)
        for group, kinds in GROUPS.items():
            kind: Any = OmegaConf.get_type(config, group) if group in values else None
            if kind is None or kind not in kinds.values():
                raise InputError(
                    f"choose the {group} as in {group}={next(iter(kinds))}; there are: {', '.join(kinds)}"
                )
            if (values[group].get("name"), kind) not in kinds.items():
                raise InputError(f"write {group}={values[group].get('name')}, not {group}.name=...")
            for key in values[group].keys() - {field.name for field in fields(kind)}:
                raise unknown_key(f"{group}.{key}")
            typed[group] = kind
        study = OmegaConf.to_object(OmegaConf.merge(typed, literal(values)))
    assert isinstance(study, StudyConfig)
    return study


def literal(value: Any) -> Any:
    """`value`, escaped so that OmegaConf takes a `${` in it as text."""
    if isinstance(value, dict):
        return {key: literal(item) for key, item in value.items()}
    if isinstance(value, list):
        return [literal(item) for item in value]
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", value) if isinstance(value, str) else value


def _without_hydra(config: DictConfig) -> DictConfig:
    return OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
