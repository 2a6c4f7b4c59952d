"""The search for networks with shared budgets or a highest SINR, and for the objectives beyond a total rate.

It is the search of the folder above, compiled for `ExtendedSearch`. Importing these files registers their
overrides.
"""

from . import branching, incumbent, initialisation, lagrangian_bound, linear_programme, narrowing

__all__ = [
    "branching",
    "incumbent",
    "initialisation",
    "lagrangian_bound",
    "linear_programme",
    "narrowing",
]
