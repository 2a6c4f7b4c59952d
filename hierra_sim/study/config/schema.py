"""The keys of a study and their types. conf/ holds their defaults."""

import os
from dataclasses import dataclass, field
from typing import Any

from hydra.core.config_store import ConfigStore
from omegaconf import MISSING, OmegaConf

from ...channels import SCENARIOS
from ...cluster import CLUSTERS

# The value of `realizations` or `task.nodes` that leaves it to the plan.
AUTO = "auto"
# The section whose keys are parameters of strategies.
PARAMETERS = "strategy"
GROUPS: dict[str, dict[str, Any]] = {"scenario": SCENARIOS, "cluster": CLUSTERS}


# `Any` stands for "one value or a list of them", which OmegaConf has no type for.
@dataclass
class NetworkConfig:
    min_rate: Any = MISSING
    weights: Any = MISSING
    mu: Any = MISSING
    self_interference: Any = MISSING
    p_static: float = MISSING
    bandwidth: float = MISSING
    groups: Any = None
    max_sinr_db: Any = None
    p_circuit: Any = None
    direction: str | None = None
    estimate_error_db: float | None = None


@dataclass
class SolverConfig:
    method: str = "fast"
    rtol: float = 1e-4
    atol: float = 0.0


@dataclass
class TaskConfig:
    memory: str = MISSING
    seconds: float | None = None
    nodes: int | str | None = None
    realizations: int | None = None
    powers: int | None = None


@dataclass
class ReportConfig:
    x: str | None = None
    strategies: list[str] | None = None
    labels: list[str] | None = None
    budgets: Any = None
    unit: str | None = None
    log: str | None = None
    notes: bool = True
    out: str | None = None


@dataclass
class StudyConfig:
    realizations: int | str | None = None
    precision: float | None = None
    unservable: str = "exclude"
    seed: int = MISSING
    power_dbm: Any = MISSING
    omega: Any = MISSING
    strategies: Any = MISSING
    strategy: dict[str, Any] = field(default_factory=dict)
    scenario: Any = MISSING
    network: NetworkConfig = field(default_factory=NetworkConfig)
    solver: SolverConfig = field(default_factory=SolverConfig)
    task: TaskConfig = field(default_factory=TaskConfig)
    report: ReportConfig = field(default_factory=ReportConfig)
    cluster: Any = MISSING
    store: str | None = None


SECTIONS: dict[str, Any] = {
    "network": NetworkConfig,
    "solver": SolverConfig,
    "task": TaskConfig,
    "report": ReportConfig,
}
# The folders of conf/, and the key of each that names its choice.
CHOICES = {"scenario": "name", "cluster": "name", "solver": "method"}


def register() -> None:
    """Make the types known to Hydra, as the base_* configs that the files in conf/ extend."""
    schemas = ConfigStore.instance()
    schemas.store("base_config", StudyConfig)
    for group, kinds in GROUPS.items():
        for name, kind in kinds.items():
            # At the top level, so that a choice can bring other defaults for the study's own keys.
            node = {group: kind, **getattr(kind, "study_defaults", {})}
            schemas.store(f"base_{name}", node, group=group, package="_global_")
    # For what `hs.run` is given as a Python object.
    schemas.store("base_function", {"scenario": {"name": "function"}}, group="scenario", package="_global_")
    schemas.store(
        "base_array",
        {"scenario": {"name": "array"}, "realizations": None},
        group="scenario",
        package="_global_",
    )
    OmegaConf.register_new_resolver("hierra_sim.pid", os.getpid, replace=True, use_cache=True)
