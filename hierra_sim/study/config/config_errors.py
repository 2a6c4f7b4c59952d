"""Turn the errors of Hydra and OmegaConf into one message that says what to type instead."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields
from difflib import get_close_matches
from typing import Any

import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import ChoiceSweep, Override
from hydra.errors import HydraException, MissingConfigException
from omegaconf.errors import ConfigAttributeError, ConfigKeyError, OmegaConfBaseException

from ...errors import InputError
from .schema import GROUPS, NetworkConfig, SolverConfig, StudyConfig, TaskConfig

_SECTIONS = {"": StudyConfig, "network.": NetworkConfig, "solver.": SolverConfig, "task.": TaskConfig}
_TAKE_LISTS = {"omega", "power_dbm", "strategies", "scenario.axes", "cluster.directives", "cluster.setup"} | {
    f"network.{key}" for key in ("min_rate", "weights", "mu", "self_interference")
}


def parse_override(text: str) -> Override:
    if "=" not in text and not text.startswith("~"):
        raise InputError(f"expected key=value, got {text!r}. Put no spaces around = or inside a list: [a,b]")
    try:
        return OverridesParser.create().parse_overrides([text])[0]
    except HydraException:
        key, _, value = text.partition("=")
        if value.count("[") != value.count("]"):
            hint = "Close the list, and put no spaces inside it: [a,b]"
        elif value.startswith("[") and value.endswith("]"):
            items = ",".join(repr(item.strip()) for item in value[1:-1].split(","))
            hint = f'Items with special characters need quotes of their own: "{key}=[{items}]"'
        else:
            hint = f"Text with special characters needs two kinds of quotes: \"{key}='{value}'\""
        raise InputError(f"cannot read {text!r}. {hint}") from None


def check_overrides(overrides: Sequence[str], sweep: bool) -> None:
    for text in overrides:
        override = parse_override(text)
        if override.is_sweep_override() and not sweep:
            raise InputError(
                f"{text} asks for several studies: add -m to run them. {_as_one_study(override)}".strip()
            )


def _as_one_study(override: Override) -> str:
    key = override.key_or_group
    if key not in _TAKE_LISTS or not (isinstance(override.value(), ChoiceSweep) or override.is_range_sweep()):
        return ""
    if override.is_range_sweep() and key == "power_dbm":
        grid: Any = override.value()
        steps = -((grid.start - grid.stop) // grid.step)
        last = grid.start + (steps - 1) * grid.step
        return f"For one study with this grid, write power_dbm={grid.start:g}:{grid.step:g}:{last:g}"
    return f"For one study with a list, write {key}=[{','.join(override.sweep_string_iterator())}]"


def unknown_key(key: str) -> InputError:
    group, _, name = key.partition(".")
    owners = [f"{group}={kind}" for kind, schema in GROUPS.get(group, {}).items() if name in _names(schema)]
    if owners:
        return InputError(f"{key} is a key of {' and '.join(owners)}: choose that as well")
    known = [prefix + name for prefix, schema in _SECTIONS.items() for name in _names(schema)]
    known += [
        f"{g}.{name}" for g, kinds in GROUPS.items() for schema in kinds.values() for name in _names(schema)
    ]
    known = list(dict.fromkeys(known))
    close = [k for k in known if k.rpartition(".")[2] == key.rpartition(".")[2]] or get_close_matches(
        key, known, 1
    )
    hint = f"Did you mean {' or '.join(close)}?" if close else "`hierra-sim run --cfg job` lists the keys."
    return InputError(f"unknown key {key}. {hint}")


def _names(schema: Any) -> list[str]:
    return [field.name for field in fields(schema)]


@contextmanager
def explained() -> Iterator[None]:
    try:
        yield
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, UnicodeError, OSError) as error:
        raise _explain(error) from None


def _explain(error: Exception) -> InputError:
    if isinstance(error, MissingConfigException) and error.options:
        group, _, name = (error.missing_cfg_file or "").rpartition("/")
        options = ", ".join(option for option in error.options if not option.startswith("base_"))
        return InputError(f"there is no {group} {name!r}; choose one of: {options}")
    if isinstance(error, UnicodeError):
        return InputError("a config file is not in UTF-8: save it in that encoding")
    if isinstance(error, yaml.YAMLError):
        return InputError(f"a config file is not valid YAML: {' '.join(str(error).split())}")
    text = str(error).strip()
    if missing := re.match(r"Could not override '([^']+)'\.\s+To append", text):
        return unknown_key(missing[1])
    cause: BaseException | None = error
    while cause is not None and not getattr(cause, "full_key", None):
        cause = cause.__cause__ or cause.__context__
    if not isinstance(cause, OmegaConfBaseException):
        return InputError(" ".join(text.split("\n\n")[0].split()))
    key, reason = str(cause.full_key), str(cause).splitlines()[0]
    if isinstance(cause, ConfigAttributeError | ConfigKeyError):
        return unknown_key(key)
    return InputError(
        f"{key}: {reason}" + (". For no value, write null" if "'none'" in reason.lower() else "")
    )
