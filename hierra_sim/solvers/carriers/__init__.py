"""Several carriers, by branch and price. docs/carriers.md derives it."""

from .search import load_kernel, solve_carriers, solve_groups

__all__ = ["load_kernel", "solve_carriers", "solve_groups"]
