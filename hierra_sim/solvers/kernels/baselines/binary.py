"""The best of all on/off patterns, by enumeration."""

from ..batch import RUNNING, slice_loop
from ..runtime.jit import kernel
from ..runtime.lanes import WIDTH, mask_of, where
from .trials import Trials, begin_as_opened, keep_best, no_bound


@kernel
def _step(t: Trials) -> int:
    """Try the next patterns. Bit k of a pattern's number is user k, and `nodes` counts them."""
    model, patterns = t.model, 1 << t.model.users
    for _ in range(1024):
        for k in range(model.users):
            on = (0b10101010, 0b11001100, 0b11110000)[k] if k < 3 else -(t.batch.nodes >> k & 1)
            t.p[k] = where(mask_of(on), model.p_max[k], 0.0)
        status = keep_best(t, min(WIDTH, patterns))
        if t.batch.nodes >= patterns:
            return status
    return RUNNING


_run_slice = slice_loop(begin_as_opened, _step, no_bound)


def solve(t: Trials) -> int:
    return _run_slice(t)
