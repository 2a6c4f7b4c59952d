"""The keys as `hs.run` takes them: text as on the command line, and keywords with Python's values."""

import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import deepcopy
from functools import lru_cache
from itertools import islice
from typing import Any

from omegaconf import DictConfig, OmegaConf

from ...errors import InputError
from .compose import Composer, explained, to_study_config
from .keys import KEYS, not_a_section, shown, unknown_key
from .schema import CHOICES, SECTIONS, StudyConfig
from .values import MOST_VALUES, read_value, too_many


def config_from(
    overrides: Sequence[str], keywords: Mapping[str, Any]
) -> tuple[StudyConfig, list[str | Callable] | None]:
    """Return the config, and the strategies if there are callables among them, which a config cannot hold."""
    if not all(isinstance(override, str) for override in overrides):
        raise InputError("positional arguments must be text such as 'seed=1'; pass a dict as **keys")
    values = dict(_flatten(keywords))
    choices = []
    for group, name in CHOICES.items():
        for choice in (values.pop(key) for key in (group, f"{group}.{name}") if key in values):
            if not isinstance(choice, str):
                raise not_a_section(group)
            choices.append(f"{group}={choice}")
    strategies = values.get("strategies")
    strategies = strategies if isinstance(strategies, list) else [strategies]
    if has_callables := any(map(callable, strategies)):
        values["strategies"] = [
            getattr(s, "__name__", type(s).__name__) if callable(s) else s for s in strategies
        ]
    for key in values:
        if key not in KEYS:
            raise not_a_section(key) if key in SECTIONS else unknown_key(key)
        values[key] = read_value(KEYS[key], values[key])
    config = _composed((*overrides, *choices))
    with explained():
        for key, value in values.items():
            OmegaConf.update(config, key, value, merge=False)
    return to_study_config(config), strategies if has_callables else None


def _composed(overrides: tuple[str, ...]) -> DictConfig:
    """Composing takes longer than a small study, so a loop of them does it once."""
    # These can make it depend on the environment, or on the user's files.
    if any("${" in text or "hydra" in text for text in overrides):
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
