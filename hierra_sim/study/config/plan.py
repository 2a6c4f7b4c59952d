"""Check a config, and work out all that follows from it. Writes nothing, and imports no numba."""

import hashlib
import json
import os
import platform
import sys
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from importlib import invalidate_caches
from importlib.metadata import version
from itertools import groupby
from typing import Any

from ... import __version__
from ...channels import ChannelSource, open_channels
from ...checks import checked_array, parse_bytes
from ...errors import InputError
from ...network import PER_USER
from ...store import network_at
from ...store.files import Files, open_files
from ...store.header import Header
from ...strategies import SolverOptions, Strategy, parse_strategies
from .grid import numbers, parse_grid
from .schema import NetworkConfig, StudyConfig
from .tiling import choose_layout

MOST_REALIZATIONS = 10**8
_LIBRARIES = ("numpy", "numba", "dask", "distributed", "xarray", "zarr", "hydra-core")


@dataclass(frozen=True)
class Study:
    config: StudyConfig
    channels: ChannelSource
    strategies: tuple[Strategy, ...]
    options: SolverOptions
    memory: int
    files: Files
    # That of a new store for this study.
    header: Header


def plan(config: StudyConfig, strategies: Sequence[str | Callable] | None = None) -> Study:
    """`strategies` stands in for the config's, which cannot hold callables."""
    dbm = parse_grid(config.power_dbm)
    omegas = numbers("omega", config.omega)
    checked_array("omega", config.omega, most=1)
    if config.precision is not None and not 0 < config.precision < 1:
        raise InputError(f"precision must lie between 0 and 1 (0.01 means ±1 %), got {config.precision:g}")
    if config.seed < 0:
        raise InputError(f"seed must be zero or positive, got {config.seed}")
    memory = parse_bytes("task.memory", config.task.memory)
    options = _solver_options(config, memory)
    names = _strategy_names(config.strategies) if strategies is None else strategies
    # For the user's modules. At the end, where a file such as random.py cannot hide a library.
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    invalidate_caches()
    parsed = parse_strategies(names, omegas)

    bandwidth = float(checked_array("network.bandwidth", config.network.bandwidth, positive=True))
    channels = open_channels(config.scenario, config.seed, bandwidth)
    for strategy in parsed:
        strategy.check(channels.users, options.method)
    realizations = _realizations(config.realizations, channels)
    definition = {
        "seed": config.seed,
        "power_dbm": dbm,
        **_strategy_definition(parsed),
        **{f"scenario.{key}": value for key, value in channels.definition.items()},
        **_network_definition(config.network, channels.users),
        **{f"solver.{key}": value for key, value in asdict(config.solver).items()},
    }
    text = json.dumps(definition, sort_keys=True)
    network_at(definition, channels.gains(0, 1)[0], max(dbm))

    digest = hashlib.sha256(text.encode()).hexdigest()[:10]
    store = f"results/{config.scenario.name}-{digest}.zarr" if config.store is None else config.store
    # Without the store's own address: it may be moved, and a URL may hold a password.
    resolved = {key: value for key, value in asdict(config).items() if key != "store"}
    header = Header(
        choose_layout(realizations, len(dbm), channels.users, parsed, options.method, config.task),
        [strategy.label for strategy in parsed],
        json.loads(text),
        resolved | {"realizations": realizations},
        {
            "hierra_sim": __version__,
            "python": platform.python_version(),
            **{n: version(n) for n in _LIBRARIES},
        },
    )
    return Study(config, channels, parsed, options, memory, open_files(store), header)


def _solver_options(config: StudyConfig, memory: int) -> SolverOptions:
    seconds = config.task.seconds
    if seconds is not None:
        checked_array("task.seconds", seconds, positive=True)
    try:
        return SolverOptions(**asdict(config.solver), max_memory=memory, max_seconds=seconds)
    except InputError as error:
        message = str(error).replace("max_memory", "task.memory")
        raise InputError(
            f"solver.{message}" if message.startswith(("method", "rtol", "atol")) else message
        ) from None


def _strategy_names(value: Any) -> list[str]:
    names = value if isinstance(value, list) else [value]
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"strategies must be a list of names such as [tp,htee,gee], got {value!r:.80}")
    return names


def _realizations(asked: float | None, channels: ChannelSource) -> int:
    if asked is None and channels.count is not None:
        asked = channels.count
    if asked is None or not 1 <= asked <= MOST_REALIZATIONS or asked != int(asked):
        raise InputError(f"realizations must be a whole number from 1 to {MOST_REALIZATIONS:,}, got {asked}")
    if channels.count is not None and asked > channels.count:
        raise InputError(f"realizations is {int(asked)}, but the file holds only {channels.count}")
    return int(asked)


def _strategy_definition(strategies: Sequence[Strategy]) -> dict[str, Any]:
    """In the keys' own terms, so that a store with another ω differs in `omega` alone."""
    names = [strategy.fingerprint for strategy in strategies]
    folded = [name for name, _ in groupby("htee" if s.kind == "htee" else s.fingerprint for s in strategies)]
    return {
        "strategies": folded if folded.count("htee") == 1 else names,
        "omega": [strategy.omega for strategy in strategies if strategy.kind == "htee"],
    }


def _network_definition(network: NetworkConfig, users: int) -> dict[str, Any]:
    definition = {}
    for name, given in asdict(network).items():
        key = f"network.{name}"
        values = numbers(key, given)
        checked_array(key, given, positive=name not in PER_USER)
        if len(values) not in (1, users):
            raise InputError(
                f"{key} must be one number, or one for each of the {users} users; got {len(values)}"
            )
        definition[key] = values[0] if len(set(values)) == 1 else values
    return definition
