"""Check a config, and work out all that follows from it. Writes nothing, and imports no numba."""

import hashlib
import json
import math
import platform
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache, cached_property
from importlib.metadata import version
from typing import Any, cast

import numpy as np

from ... import __version__
from ...antennas import AntennaNetwork, AnyNetwork
from ...channels import ChannelSource
from ...channels.own import ArrayScenario, FunctionScenario
from ...channels.source import WithEstimate
from ...checks import checked_array, parse_bytes
from ...errors import InputError
from ...store import network_at
from ...store.files import Files, open_files
from ...store.header import VARYING, Header
from ...store.schema import OPTIONAL_VARIABLES, Layout
from ...strategies import SolverOptions, Strategy, definition_of_strategies, parse_strategies
from ...strategies.heuristics import OnEstimate
from ...strategies.names import Entry
from .keys import KEYS
from .network_keys import network_definition
from .schema import AUTO, StudyConfig
from .tiling import choose_layout, extra_memory
from .values import as_floats, parse_grid

MOST_REALIZATIONS = 10**8
# The folder of the stores that no key names.
RESULTS = "results"
# The key of a definition that holds the fingerprint of a user's channel model.
MODEL = "model"
# What `auto` stands for. A large study then takes about five minutes of CPU at 20 users.
_USUAL_REALIZATIONS = 1000
_LARGE_USERS, _LARGE_REALIZATIONS, _LARGE_NODES = 20, 20, 2_000_000
# A strategy that is expected to take less needs no cap, as with one that does not search.
_QUICK_SECONDS = 0.1
_TO_ESTIMATE = "Set network.estimate_error_db, or have the scenario give `estimate`"
_LIBRARIES = ("numpy", "numba", "dask", "distributed", "xarray", "zarr", "hydra-core")


@dataclass(frozen=True)
class Study:
    config: StudyConfig
    channels: ChannelSource
    strategies: tuple[Strategy, ...]
    options: SolverOptions
    # The bytes that a worker needs beyond the usual: `task.memory`, and those of a very large tile.
    memory: int
    files: Files
    # That of a new store for this study.
    header: Header
    # One of its networks.
    sample: AnyNetwork
    # Whether `task.nodes=auto` has set the cap, so that solves are meant to stop at it.
    has_default_cap: bool = False
    # What `auto` has chosen for a large study, in words for the user.
    note: str = ""

    @property
    def solves(self) -> int:
        return math.prod(self.header.layout.shape("status"))

    def with_next_version(self, index: int | None) -> "Study":
        """Return the study after an algorithm, or with None the model, changed behind its fingerprint."""

        def after(digest: str) -> str:
            first, _, number = digest.partition(".")
            return f"{first}.{int(number or 1) + 1}"

        strategies = tuple(
            replace(s, digest=after(s.digest)) if n == index else s for n, s in enumerate(self.strategies)
        )
        header = self.header.with_axes(self.header.definition["power_dbm"], strategies)
        if index is None:
            header.definition[MODEL] = after(header.definition[MODEL])
        return replace(
            self, strategies=strategies, header=header, files=_files_of(self.config, header.definition)
        )

    def header_with(self, dbm: Sequence[float], strategies: Sequence[Strategy], realizations: int) -> Header:
        """Return the header of a store with these axes, whose tiles suit both it and the study."""
        most = max(realizations, self.header.layout.realizations)
        layout = _layout(most, len(dbm), self.sample, strategies, self.options, self.config, self.channels)
        return replace(
            self.header.with_axes(dbm, strategies), layout=replace(layout, realizations=realizations)
        )


@dataclass(frozen=True)
class Instances:
    """The networks of a study: each realization of the channels at each budget."""

    channels: ChannelSource
    realizations: int
    dbm: list[float]
    # The part of the definition that makes networks of the channels.
    network: dict[str, Any]

    @cached_property
    def sample(self) -> AnyNetwork:
        """One of them, at the largest budget. Making it checks the keys against the channels."""
        return self.networks(0, 1, [max(self.dbm)])[0, 0]

    def networks(self, start: int, stop: int, dbm: Sequence[float], estimated: bool = False) -> AnyNetwork:
        """Return realizations start to stop - 1, as a batch of shape (realization, P)."""
        channels = self.channels.read(start, stop).part(np.s_[:, None])
        if estimated and channels.estimate is None:
            raise InputError(f"there is no estimate. {_TO_ESTIMATE}")
        arrays = channels.arrays | ({"gain": channels.arrays["estimate"]} if estimated else {})
        return network_at(self.network, dbm=dbm, **arrays)


def plan_instances(config: StudyConfig) -> Instances:
    dbm = parse_grid(config.power_dbm)
    if config.seed < 0:
        raise InputError(f"seed must be zero or positive, got {config.seed}")
    bandwidth = float(checked_array("network.bandwidth", config.network.bandwidth, positive=True))
    channels = config.scenario.open(config.seed, bandwidth)
    if config.network.estimate_error_db is not None:
        channels = WithEstimate(channels, config.network.estimate_error_db, config.seed)
    realizations = _realizations(config.realizations, channels)
    return Instances(channels, realizations, dbm, network_definition(config.network, channels))


def plan(config: StudyConfig, strategies: Sequence[Entry] | None = None, studies: int = 1) -> Study:
    """`strategies` stands in for the config's, which cannot hold callables. A sweep has more `studies`."""
    omegas = as_floats(KEYS["omega"], config.omega)
    checked_array("omega", omegas if len(omegas) > 1 else omegas[0], most=1)
    if config.precision is not None and not 0 < config.precision < 1:
        raise InputError(f"precision must lie between 0 and 1 (0.01 means ±1 %), got {config.precision:g}")
    if config.unservable not in ("exclude", "zero"):
        raise InputError(f"unservable must be exclude or zero, got {config.unservable!r:.80}")
    memory = parse_bytes("task.memory", config.task.memory)
    names = config.strategies if strategies is None else strategies
    if not names:
        raise KEYS["strategies"].refusal(names)
    parsed = parse_strategies(names, omegas, config.strategy)

    instances = plan_instances(config)
    asked, config = config, _sized(config, instances, parsed)
    channels, dbm = instances.channels, instances.dbm
    realizations = _realizations(config.realizations, channels)
    options = _solver_options(config, memory)
    for strategy in parsed:
        strategy.check(instances.sample, options)
        if isinstance(strategy, OnEstimate) and "estimate" not in channels.optional:
            raise InputError(f"strategy {strategy.name!r} has no estimate to optimise. {_TO_ESTIMATE}")
    varying = sorted(set(channels.optional) - {"estimate", "self_interference"})
    definition = {
        "seed": config.seed,
        "power_dbm": dbm,
        **definition_of_strategies(parsed),
        **({MODEL: channels.digest} if channels.digest else {}),
        **{f"scenario.{key}": value for key, value in channels.definition.items()},
        **instances.network,
        **({VARYING: varying} if varying else {}),
        **{f"solver.{key}": value for key, value in asdict(config.solver).items()},
    }
    # As a store gives it back.
    definition = json.loads(json.dumps(definition, sort_keys=True))
    layout = _layout(realizations, len(dbm), instances.sample, parsed, options, config, channels, studies)
    header = Header(
        layout,
        [strategy.label for strategy in parsed],
        definition,
        _recorded(config) | {"realizations": realizations},
        _versions(),
    )
    has_default_cap = asked.task.nodes == AUTO and config.task.nodes is not None
    note = _note_on_size(channels.users, has_default_cap, realizations != instances.realizations)
    files, memory = _files_of(config, definition), memory + extra_memory(layout)
    return Study(
        config, channels, parsed, options, memory, files, header, instances.sample, has_default_cap, note
    )


def _layout(
    realizations: int,
    powers: int,
    sample: AnyNetwork,
    strategies: Sequence[Strategy],
    options: SolverOptions,
    config: StudyConfig,
    channels: ChannelSource,
    studies: int = 1,
) -> Layout:
    layout = choose_layout(
        realizations, powers, sample, strategies, options, config.task, bool(channels.digest), studies
    )
    optional = tuple(name for name in OPTIONAL_VARIABLES if name in channels.optional)
    is_capped, has_htee = options.max_nodes or options.max_seconds, any(s.omega >= 0 for s in strategies)
    return replace(layout, optional=optional, has_kept_bound=bool(is_capped and has_htee))


@cache
def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in _LIBRARIES}
    return {"hierra_sim": __version__, "python": platform.python_version(), **libraries}


def _files_of(config: StudyConfig, definition: dict[str, Any]) -> Files:
    digest = hashlib.sha256(json.dumps(definition, sort_keys=True).encode()).hexdigest()[:10]
    return open_files(
        f"{RESULTS}/{config.scenario.name}-{digest}.zarr" if config.store is None else config.store
    )


def _sized(config: StudyConfig, instances: Instances, strategies: Sequence[Strategy]) -> StudyConfig:
    """Return the config with a number, or no cap, in place of each `auto`."""
    net, uncapped = instances.sample, SolverOptions()
    is_large = (net.users >= _LARGE_USERS or isinstance(net, AntennaNetwork)) and any(
        not s.heuristic and s.guess_seconds(net, uncapped) > _QUICK_SECONDS for s in strategies
    )
    realizations, nodes = instances.realizations, config.task.nodes
    # With `precision`, the count is only a ceiling.
    if is_large and config.realizations == AUTO and config.precision is None:
        realizations = min(realizations, _LARGE_REALIZATIONS)
    if nodes == AUTO:
        nodes = _LARGE_NODES if is_large and config.task.seconds is None else None
    return replace(config, realizations=realizations, task=replace(config.task, nodes=nodes))


def _note_on_size(users: int, has_default_cap: bool, has_few_realizations: bool) -> str:
    keys = [f"realizations={_LARGE_REALIZATIONS}"] * has_few_realizations
    keys += [f"task.nodes={_LARGE_NODES}"] * has_default_cap
    if not keys:
        return ""
    note = f"An exact search of {users} users takes too long, so the study has {' '.join(keys)} by default."
    return note + " A solve that reaches this cap gives a proven range for the optimum." * has_default_cap


def _solver_options(config: StudyConfig, memory: int) -> SolverOptions:
    seconds, nodes = config.task.seconds, cast(int | None, config.task.nodes)
    if seconds is not None:
        checked_array("task.seconds", seconds, positive=True)
    try:
        return SolverOptions(**asdict(config.solver), max_memory=memory, max_seconds=seconds, max_nodes=nodes)
    except InputError as error:
        message = str(error).replace("max_memory", "task.memory").replace("max_nodes", "task.nodes")
        raise InputError(
            f"solver.{message}" if message.startswith(("method", "rtol", "atol")) else message
        ) from None


def _recorded(config: StudyConfig) -> dict[str, Any]:
    """Return the config without the store's own address: it may be moved, and a URL may hold a password."""
    scenario = config.scenario
    keys = {key: value for key, value in asdict(replace(config, scenario=None)).items() if key != "store"}
    is_own = isinstance(scenario, FunctionScenario | ArrayScenario)
    return keys | {
        "scenario": {"name": scenario.name, **getattr(scenario, "keywords", {})}
        if is_own
        else asdict(scenario)
    }


def _realizations(asked: Any, channels: ChannelSource) -> int:
    if asked == AUTO:
        asked = channels.count or _USUAL_REALIZATIONS
    elif asked is None:
        asked = channels.count
    if asked is None or not 1 <= asked <= MOST_REALIZATIONS:
        raise InputError(f"realizations must be a whole number from 1 to {MOST_REALIZATIONS:,}, got {asked}")
    if channels.count is not None and asked > channels.count:
        holder = "array" if channels.is_in_memory else "file"
        raise InputError(f"realizations is {asked}, but the {holder} holds only {channels.count}")
    return asked
