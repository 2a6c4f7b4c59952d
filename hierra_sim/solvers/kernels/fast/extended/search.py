"""The entry point of method="fast" for extended rows."""

from ..search import run_slice
from .state import ExtendedSearch


def solve(s: ExtendedSearch) -> int:
    return run_slice(s)
