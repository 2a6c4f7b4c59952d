"""The weighted minimum mean square error iteration for single antennas."""

import math

from ..batch import Batch, slice_loop
from ..runtime.jit import kernel
from ..runtime.lanes import lanes
from ..runtime.structs import PerUser, Struct
from .iteration import RTOL
from .trials import Trials, at_start, begin_as_opened, evaluate, keep_best, no_bound


class Wmmse(Struct):
    batch: Batch
    trials: Trials
    # The weight times the receiver's gain, and times that gain squared.
    numerator: PerUser
    penalty: PerUser


@kernel
def _step(s: Wmmse) -> int:
    t, before = s.trials, -math.inf
    at_start(t)
    for _ in range(s.batch.max_nodes):
        evaluate(t, False)
        if t.R[0] - before <= RTOL * t.R[0]:
            break
        before = t.R[0]
        s.batch.nodes += 1
        iterate(s)
    return keep_best(t, 1)


@kernel
def iterate(s: Wmmse) -> None:
    """Take one step from `p`, whose interference `evaluate` has set."""
    t, model = s.trials, s.trials.model
    for i in range(model.users):
        p = t.p[i][0]
        signal, disturbance = model.a[i] * p, t.I[i][0] + model.s[i] * p
        s.numerator[i] = model.w[i] * model.a[i] * math.sqrt(p) / disturbance
        s.penalty[i] = model.w[i] * signal / (disturbance * (disturbance + signal))
    for k in range(model.users):
        denominator = s.penalty[k] * (model.a[k] + model.s[k])
        for i in range(model.users):
            denominator += s.penalty[i] * model.caused[k * model.stride + i]
        amplitude = s.numerator[k] / denominator if s.numerator[k] > 0 else 0.0
        t.p[k] = lanes(min(amplitude * amplitude, model.p_max[k]))


_run_slice = slice_loop(begin_as_opened, _step, no_bound)


def solve(s: Wmmse) -> int:
    return _run_slice(s)
