"""The entry point of method="plain": MMP branch-and-bound for the least power too, in the place of SIT."""

from ..runtime.jit import overrides
from . import search
from .corners import PaperSearch


class PlainSearch(PaperSearch):
    pass


@overrides(search.uses_sit)
def uses_sit(s: PlainSearch) -> bool:
    return False


def solve(s: PlainSearch) -> int:
    return search.run_slice(s)
