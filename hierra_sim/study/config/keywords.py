"""The keys as `hs.run` takes them: text as on the command line, and keywords with Python's values."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from functools import lru_cache
from itertools import islice
from typing import Any

import numpy as np
from omegaconf import DictConfig, OmegaConf

from ...channels.own import ArrayScenario, FunctionScenario
from ...errors import InputError
from ...strategies.names import Entry
from .compose import Composer, explained, to_study_config
from .keys import KEYS, Kind, key_named, not_a_section, shown, unknown_key
from .schema import CHOICES, SECTIONS, StudyConfig
from .values import MOST_VALUES, read_value, too_many


def config_from(
    overrides: Sequence[str], keywords: Mapping[str, Any]
) -> tuple[StudyConfig, list[Entry] | None]:
    """Return the config, and the strategies if there are callables among them, which a config cannot hold."""
    if not all(isinstance(override, str) for override in overrides):
        raise InputError("positional arguments must be text such as 'seed=1'; pass a dict as **keys")
    keywords, own = _without_own_channels(keywords)
    values = dict(_flatten(keywords))
    choices = []
    for group, name in CHOICES.items():
        for choice in (values.pop(key) for key in (group, f"{group}.{name}") if key in values):
            if not isinstance(choice, str):
                raise not_a_section(group)
            choices.append(f"{group}={choice}")
    entries = _with_callables(values.get("strategies"))
    if entries:
        values["strategies"] = [_name_of(entry) for entry in entries]
    config = _composed((*overrides, *choices))
    has_own_model = OmegaConf.get_type(config, "scenario") is dict
    for name, value in values.items():
        if not (key := key_named(name, has_own_model)):
            raise not_a_section(name) if name in SECTIONS else unknown_key(name)
        value = read_value(key, value)
        with explained():
            OmegaConf.update(config, name, value, merge=False, force_add=key.kind is Kind.ANY)
    study = to_study_config(config)
    if callable(own):
        name = getattr(getattr(own, "func", own), "__name__", type(own).__name__).strip("<>")
        study.scenario = FunctionScenario(name, study.scenario.keywords, own)
    elif own is not None:
        for name in study.scenario.keywords:
            raise InputError(f"scenario.{name} is set, but channels in memory have no keys")
        study.scenario = ArrayScenario(given=own)
    return study, entries


def _without_own_channels(keywords: Mapping[str, Any]) -> tuple[dict[str, Any], Any]:
    """Take a function or arrays out of the keys, and leave a choice of scenario in their place."""
    given = keywords.get("scenario", "")
    if isinstance(given, Mapping) and callable(given.get("name")):
        return {**keywords, "scenario": {**given, "name": "base_function"}}, given["name"]
    if callable(given):
        return {**keywords, "scenario": "base_function"}, given
    is_array = (
        bool({"gain", "channel"} & {*given}) and "name" not in given
        if isinstance(given, Mapping)
        else np.iterable(given)
    )
    if is_array and not isinstance(given, str):
        return {**keywords, "scenario": "base_array"}, given
    return dict(keywords), None


def _with_callables(strategies: Any) -> list[Entry] | None:
    entries = list(strategies.items()) if isinstance(strategies, Mapping) else strategies
    entries = entries if isinstance(entries, list) else [entries]
    return entries if any(callable(e[-1] if isinstance(e, tuple) and e else e) for e in entries) else None


def _name_of(entry: Any) -> Any:
    if isinstance(entry, tuple):
        return "=".join(str(_name_of(part)) for part in entry).replace("${", "\\${")
    return getattr(entry, "__name__", type(entry).__name__) if callable(entry) else entry


def _composed(overrides: tuple[str, ...]) -> DictConfig:
    """Composing takes longer than a small study, so a loop of them does it once."""
    # These can make it depend on the environment, or on the user's files.
    if any("${" in text or "hydra" in text or re.match(r"\s*scenario\s*=.*\.", text) for text in overrides):
        return Composer().compose(overrides)
    return deepcopy(_composed_once(overrides))


@lru_cache(maxsize=16)
def _composed_once(overrides: tuple[str, ...]) -> DictConfig:
    return Composer().compose(overrides)


def _flatten(keywords: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in keywords.items():
        key = f"{prefix}{name}"
        if isinstance(value, Mapping) and key not in KEYS:
            yield from _flatten(value, f"{key}.")
        else:
            yield key, _plain(key, value)


def _plain(key: str, value: Any, is_item: bool = False) -> Any:
    """Arrays, ranges, numpy's scalars and paths, as what a config can hold."""
    if isinstance(value, os.PathLike):
        # Escaped, so that OmegaConf takes a `${` in it as text.
        return re.sub(r"(\\*)\$\{", r"\1\1\\${", os.fsdecode(value))
    if getattr(value, "ndim", None) == 0 and hasattr(value, "item"):
        return value.item()
    if is_item or isinstance(value, str | bytes | Mapping) or callable(value):
        return value
    if isinstance(value, set | frozenset):
        raise InputError(f"{key}: a set has no order; pass a list in place of {shown(value)}")
    if not hasattr(value, "__iter__"):
        return value
    items = list(islice(value, MOST_VALUES + 1))
    if len(items) > MOST_VALUES:
        raise too_many(key)
    return [_plain(key, item, is_item=True) for item in items]
