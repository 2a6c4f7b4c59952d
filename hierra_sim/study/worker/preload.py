"""What every worker of a run would load, for the process that local workers are forked from."""

from collections.abc import Sequence
from importlib import import_module

from ...network import Network
from ...strategies import SolverOptions, Strategy, warm_up


def preload(built_in: Sequence[Strategy], options: SolverOptions, like: Network | None) -> None:
    import_module(f"{__package__}.task")
    warm_up(built_in, options, like)
