"""FPLinQ (Shen and Yu): fractional programming on relaxed schedules, rounded to on/off.

Its three updates, of the SINRs, of the quadratic transform's variables and of the powers, make up one step
of WMMSE.
"""

from ..batch import slice_loop
from ..runtime.jit import kernel
from ..runtime.lanes import lanes
from .trials import at_start, begin_as_opened, evaluate, keep_best, no_bound
from .wmmse import Wmmse, iterate

# A link is on if its amplitude ends above half of the largest.
_LEAST_SHARE = 0.25


@kernel
def _step(s: Wmmse) -> int:
    t = s.trials
    at_start(t)
    for _ in range(s.batch.max_nodes):
        evaluate(t, False)
        iterate(s)
    s.batch.nodes += s.batch.max_nodes
    for k in range(t.model.users):
        p_max = t.model.p_max[k]
        t.p[k] = lanes(p_max if t.p[k][0] > _LEAST_SHARE * p_max else 0.0)
    return keep_best(t, 1)


_run_slice = slice_loop(begin_as_opened, _step, no_bound)


def solve(s: Wmmse) -> int:
    return _run_slice(s)
