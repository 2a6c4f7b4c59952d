"""Monte Carlo studies of globally optimal power control in interference networks."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Imported on first use, so that `--help` and config errors wait for neither numba nor Dask.
_HOME = {
    "Network": "network",
    "Solution": "solvers",
    "hierarchy": "solvers",
    "htee": "solvers",
    "max_gee": "solvers",
    "max_throughput": "solvers",
    "min_power": "solvers",
    "utility_profile": "solvers",
    "weighted_sum": "solvers",
    "load_channels": "channels",
    "run": "study",
    "open_results": "store",
    "summarize": "analysis",
}
__all__ = list(_HOME)


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"{__name__}.{_HOME[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
