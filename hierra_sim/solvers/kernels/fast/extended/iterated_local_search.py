"""The entry point of a long search's local search, for extended rows."""

from ..iterated_local_search import Walks, run_slice
from .state import ExtendedSearch


class ExtendedWalks(Walks):
    search: ExtendedSearch


def solve(walks: ExtendedWalks) -> int:
    return run_slice(walks)
