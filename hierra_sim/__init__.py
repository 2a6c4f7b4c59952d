"""Monte Carlo studies of globally optimal power control in interference networks."""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

import_module(f"{__name__}.after_fork")

# Each public name, and its module. It is imported on first use, so that `--help` and config errors wait for
# neither numba nor Dask.
_MODULES = {
    "Network": "network",
    "Downlink": "antennas",
    "Uplink": "antennas",
    "InputError": "errors",
    "Solution": "solvers",
    "baseline": "solvers",
    "hierarchy": "solvers",
    "htee": "solvers",
    "max_gee": "solvers",
    "max_throughput": "solvers",
    "max_min_rate": "solvers",
    "max_proportional_fairness": "solvers",
    "max_wsee": "solvers",
    "min_power": "solvers",
    "utility_profile": "solvers",
    "weighted_sum": "solvers",
    "load_channels": "channels",
    "run": "study",
    "draw_networks": "study",
    "reads": "user_code",
    "batched": "user_code",
    "open_results": "store",
    "summarize": "analysis",
    "plot": "analysis",
    "prove": "proofs",
    "check_proof": "proofs",
    "Proof": "proofs",
}

if TYPE_CHECKING:
    # The same names for editors, type checkers and the API reference. A test keeps the two lists equal.
    from .analysis import plot as plot
    from .analysis import summarize as summarize
    from .antennas import Downlink as Downlink
    from .antennas import Uplink as Uplink
    from .channels import load_channels as load_channels
    from .errors import InputError as InputError
    from .network import Network as Network
    from .proofs import Proof as Proof
    from .proofs import check_proof as check_proof
    from .proofs import prove as prove
    from .solvers import Solution as Solution
    from .solvers import baseline as baseline
    from .solvers import hierarchy as hierarchy
    from .solvers import htee as htee
    from .solvers import max_gee as max_gee
    from .solvers import max_min_rate as max_min_rate
    from .solvers import max_proportional_fairness as max_proportional_fairness
    from .solvers import max_throughput as max_throughput
    from .solvers import max_wsee as max_wsee
    from .solvers import min_power as min_power
    from .solvers import utility_profile as utility_profile
    from .solvers import weighted_sum as weighted_sum
    from .store import open_results as open_results
    from .study import draw_networks as draw_networks
    from .study import run as run
    from .user_code import batched as batched
    from .user_code import reads as reads
else:
    # Hidden from type checkers, to which any misspelt name would then be valid.
    __all__ = list(_MODULES)

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
