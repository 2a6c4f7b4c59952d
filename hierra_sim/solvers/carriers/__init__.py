"""Several carriers, by branch and price. docs/carriers.md derives it."""

from .search import solve_carriers

__all__ = ["solve_carriers"]
