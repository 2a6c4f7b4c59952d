"""Every user at full power."""

from ..batch import slice_loop
from ..runtime.jit import kernel
from .trials import Trials, at_start, begin_as_opened, keep_best, no_bound


@kernel
def _step(t: Trials) -> int:
    at_start(t)
    return keep_best(t, 1)


_run_slice = slice_loop(begin_as_opened, _step, no_bound)


def solve(t: Trials) -> int:
    return _run_slice(t)
