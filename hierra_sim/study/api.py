"""`hs.run`: a study from a script or a notebook."""

import os
import warnings
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from ..errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_CHOICES = {"scenario": "name", "cluster": "name", "solver": "method"}


def run(*overrides: str, client: Any = None, **keys: Any) -> "xr.Dataset":
    """Run, resume or extend a study, and return all that its store holds, as `open_results` does.

    The keys are those of `hierra-sim run`, in any of these forms::

        hs.run("scenario=rayleigh", "scenario.users=6")
        hs.run(scenario="rayleigh", **{"scenario.users": 6})
        hs.run(scenario={"name": "rayleigh", "users": 6})

    `strategies` may hold callables. `client` is a Dask client to use in place of `cluster`.
    Bad input raises ValueError. Solves that stop at a limit or fail give a warning.
    """
    # Here, because every worker imports this package and needs none of these.
    from omegaconf import OmegaConf

    from ..cluster import check_cluster
    from ..store import open_results
    from .config.compose import Composer, to_study_config
    from .config.config_errors import explained
    from .config.plan import plan
    from .driver.execute import Observer, execute
    from .driver.shortfalls import shortfalls

    if not all(isinstance(override, str) for override in overrides):
        raise InputError("positional arguments must be text such as 'seed=1'; pass a dict as **keys")
    values = dict(_flatten(keys))
    choices = [
        f"{group}={values.pop(key)}"
        for group, name in _CHOICES.items()
        for key in (group, f"{group}.{name}")
        if key in values
    ]
    strategies = values.get("strategies")
    if strategies is not None:
        strategies = strategies if isinstance(strategies, list) else [strategies]
        values["strategies"] = [
            getattr(s, "__name__", type(s).__name__) if callable(s) else s for s in strategies
        ]
    config = Composer().compose([*overrides, *choices])
    with explained():
        for key, value in values.items():
            OmegaConf.update(config, key, value, merge=False)
    study = plan(to_study_config(config), strategies if any(map(callable, strategies or ())) else None)
    if client is None:
        check_cluster(study.config.cluster, task_memory=study.memory)
    elif not hasattr(client, "scheduler_info") or client.asynchronous or client.status != "running":
        raise InputError(f"client must be a running, synchronous distributed.Client, got {client!r:.80}")
    if lines := shortfalls(execute(study, Observer(), client)):
        warnings.warn("\n".join(lines), stacklevel=2)
    return open_results(study.files.url)


def _flatten(keys: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    from .config.config_errors import parse_override

    for key, value in keys.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        elif isinstance(value, str) and value.startswith("[") and value.endswith("]"):
            yield f"{prefix}{key}", parse_override(f"key={value}").value()
        else:
            yield f"{prefix}{key}", _plain(value)


def _plain(value: Any) -> Any:
    """Arrays, ranges, numpy's scalars and paths, as what a config can hold."""
    if isinstance(value, os.PathLike):
        from .config.compose import literal

        return literal(os.fspath(value))
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, str | bytes) or callable(value) or not hasattr(value, "__iter__"):
        return value
    if isinstance(value, set | frozenset):
        raise InputError(f"a set has no order; pass a list in place of {value!r:.80}")
    return [_plain(item) for item in value]
