"""Compose a study's config with Hydra, from conf/ and a folder of the user's."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

import yaml
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.sources_registry import SourcesRegistry
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.config_store import ConfigStore
from hydra.core.utils import setup_globals
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import MISSING, DictConfig, OmegaConf, errors

from ...channels.own import FunctionScenario
from ...errors import InputError
from .keys import KEYS, Kind, is_function_name, not_a_section, unknown_key
from .overrides import read_override
from .schema import CHOICES, GROUPS, PARAMETERS, SECTIONS, StudyConfig, register
from .values import read_value
from .yaml_files import (
    ModelConfigSource,
    UserConfigSource,
    chooses_own_model,
    find_file,
    group_of,
    read_keys,
    read_text,
)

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
        self.name, self._has_own_model = PRIMARY, False
        folders = [] if folder is None and name is None else [Path(os.path.expanduser(folder or "."))]
        with explained():
            if folders and not folders[0].is_dir():
                hint = f"; for a file, write --config-name {folder}" if folders[0].is_file() else ""
                raise InputError(f"the config folder {folder} does not exist{hint}")
            if name is not None and (file := _users_file(folders[0], name)):
                folders.insert(0, file.parent)
                content = read_keys(file, read_text(file))
                self.name, self._has_own_model = _on_top_of_defaults(content), chooses_own_model(content)
        search_path = create_config_search_path(f"file://{CONF}")
        SourcesRegistry.instance().register(UserConfigSource)
        for path in dict.fromkeys(path.resolve() for path in folders):
            source = f"{UserConfigSource.scheme()}://{path}"
            search_path.prepend("command-line", source, anchor=SearchPathQuery(provider="schema"))
        SourcesRegistry.instance().register(ModelConfigSource)
        search_path.prepend(
            "functions", f"{ModelConfigSource.scheme()}://", SearchPathQuery(provider="schema")
        )
        self._folders, self.loader = folders, ConfigLoaderImpl(search_path)

    def compose(self, overrides: Sequence[str], mode: RunMode = RunMode.RUN) -> DictConfig:
        """Return the config, with Hydra's own keys."""
        pairs = (text.partition("=") for text in overrides)
        chosen = [
            name.strip() for key, _, names in pairs if key.strip() == "scenario" for name in names.split(",")
        ]
        functions = [
            n
            for n in chosen
            if is_function_name(n) and not any(find_file(f / "scenario" / n) for f in self._folders)
        ]
        has_own_model = bool(functions) or "base_function" in chosen or (self._has_own_model and not chosen)
        overrides = [read_override(text, mode == RunMode.MULTIRUN, has_own_model) for text in overrides]
        with explained():
            return self.loader.load_configuration(self.name, overrides, mode, from_shell=False)


def overrides_of(config: DictConfig) -> list[str]:
    """Return those that `config` was composed with, in Hydra's grammar and with their interpolations open."""
    overrides: Any = OmegaConf.to_container(config.hydra.overrides, resolve=False)
    return [*overrides["hydra"], *overrides["task"]]


def _users_file(folder: Path, name: str) -> Path | None:
    """None stands for the built-in config."""
    path = folder / os.path.expanduser(name)
    file = find_file(path) or (path if path.exists() and not path.is_dir() else None)
    if file is None and name.removesuffix(".yaml") != PRIMARY:
        raise InputError(f"there is no config file {path}{'' if path.suffix else '.yaml'}")
    return file


def _on_top_of_defaults(content: dict[str, Any]) -> str:
    """Return the name of a config that takes from conf/ whatever the user's file does not set."""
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
    """Return the composed config as dataclasses, with its interpolations resolved."""
    with explained():
        values: Any = {str(key): _resolved(config, str(key)) for key in config if key != "hydra"}
    schemas = dict(SECTIONS)
    given: dict[str, Any] = {PARAMETERS: values.pop(PARAMETERS, None) or {}}
    if (
        "scenario" in values
        and OmegaConf.get_type(config, "scenario") is dict
        and "name" in values["scenario"]
    ):
        keywords = values.pop("scenario")
        given["scenario"] = FunctionScenario(keywords.pop("name"), keywords)
    for group, kinds in GROUPS.items():
        if group in given:
            continue
        kind = schemas[group] = OmegaConf.get_type(config, group) if group in values else None
        if kind is None or kind not in kinds.values():
            raise InputError(
                f"choose the {group} as in {group}={next(iter(kinds))}; there are: {', '.join(kinds)}"
            )
        if (values[group].get("name"), kind) not in kinds.items():
            raise InputError(f"write {group}={values[group].get('name')}, not {group}.name=...")
    sections = {name: _typed(schema, values.pop(name, {}), name) for name, schema in schemas.items()}
    return _typed(StudyConfig, values, **sections, **given)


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


def _resolved(config: DictConfig, key: str) -> Any:
    value = config[key]
    return (
        OmegaConf.to_container(value, resolve=True, throw_on_missing=True)
        if OmegaConf.is_config(value)
        else value
    )


@contextmanager
def explained() -> Iterator[None]:
    try:
        yield
    except (HydraException, errors.OmegaConfBaseException, yaml.YAMLError, OSError) as error:
        raise _explain(error) from None
    except RecursionError:
        raise InputError("a config file includes itself through its defaults") from None


def _explain(error: Exception) -> InputError:
    if isinstance(error, MissingConfigException):
        group, _, name = (error.missing_cfg_file or "").rpartition("/")
        if options := ", ".join(o for o in error.options or () if not o.startswith("base_")):
            own = ", or name a function of yours as module.function" * (group == "scenario")
            return InputError(f"there is no {group} {name!r}; choose one of: {options}{own}")
        return InputError(f"there is no config {error.missing_cfg_file}.yaml; --config-dir names its folder")
    if isinstance(error, OSError):
        return InputError(f"cannot read {error.filename or 'a config file'}: {error.strerror or error}")
    if isinstance(error, yaml.YAMLError):
        return InputError(f"a config file is not valid YAML: {' '.join(str(error).split())}")
    text = str(error).strip()
    if present := re.match(r"Could not append to config. An item is already at '([^']+)'", text):
        return InputError(f"{present[1]} is a key already: write it without the +")
    if twice := re.match(r"Multiple values for (\S+?)\.|(\S+) appears more than once", text):
        return InputError(f"{twice[1] or twice[2]} is chosen twice: choose it once, and without a +")
    cause: BaseException | None = error
    while cause is not None and not getattr(cause, "full_key", None):
        cause = cause.__cause__ or cause.__context__
    if isinstance(cause, errors.OmegaConfBaseException):
        return _explain_key(re.sub(r"\[\d+\]$", "", str(cause.full_key)), cause)
    if missing := re.match(r"Could not override '([^']+)'\.\s+To append", text):
        return unknown_key(missing[1])
    return InputError(" ".join(text.split("\n\n")[0].split()) or "the keys cannot be put together")


def _explain_key(key: str, error: errors.OmegaConfBaseException) -> InputError:
    reason = str(error).splitlines()[0]
    if isinstance(error, errors.ConfigAttributeError | errors.ConfigKeyError):
        return unknown_key(key)
    if isinstance(error, errors.MissingMandatoryValue):
        return no_value(key)
    if isinstance(error, errors.GrammarParseError):
        return InputError(f"{key} has a ${{ that is not like ${{seed}}; for the two characters, write \\${{")
    if isinstance(error, errors.InterpolationResolutionError) and not isinstance(
        error, errors.ValidationError
    ):
        reason = reason.rpartition("interpolation: ")[2].strip('"').replace("Interpolation key", "the key")
        return InputError(f"{key}: cannot fill in its ${{...}}: {reason}")
    if key == PARAMETERS:
        return InputError(
            "strategy takes parameters, as in strategy.starts=10. The list is called strategies"
        )
    if key in KEYS:
        return InputError(f"{key} must be {KEYS[key].kind.value}")
    return not_a_section(key) if key in CHOICES | SECTIONS else InputError(f"{key} cannot take this value")


def no_value(key: str) -> InputError:
    return InputError(f"{key} has no value: write {key}=...")
