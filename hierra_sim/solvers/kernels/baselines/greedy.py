"""Greedy scheduling (Cui, Shen and Yu): try each link once, and leave it on if it fits and pays.

Links are tried by falling weighted rate without the others' interference; of equals, the first.
"""

import math

from ..batch import Batch, slice_loop
from ..runtime.jit import kernel
from ..runtime.lanes import lanes, log1p_ratio
from ..runtime.structs import PerUser, Struct
from .trials import Trials, begin_as_opened, evaluate, keep_best, no_bound, within_budgets


class Greedy(Struct):
    batch: Batch
    trials: Trials
    # Each link's weighted rate when it is alone, or -inf once it has been tried.
    alone: PerUser


@kernel
def _step(s: Greedy) -> int:
    t, model, throughput = s.trials, s.trials.model, 0.0
    for k in range(model.users):
        p = lanes(model.p_max[k])
        nats = log1p_ratio(model.a[k] * p, 1.0 + model.s[k] * p)[0]
        s.alone[k] = model.w[k] * (min(nats, model.max_rate[k]) if model.has_caps else nats)
        t.p[k] = lanes(0.0)
    for _ in range(model.users):
        link = _take_strongest(s)
        t.p[link] = lanes(model.p_max[link])
        evaluate(t, True)
        if t.R[0] > throughput and within_budgets(t):
            throughput = t.R[0]
        else:
            t.p[link] = lanes(0.0)
    s.batch.nodes += model.users
    return keep_best(t, 1)


@kernel
def _take_strongest(s: Greedy) -> int:
    link = 0
    for k in range(s.trials.model.users):
        if s.alone[k] > s.alone[link]:
            link = k
    s.alone[link] = -math.inf
    return link


_run_slice = slice_loop(begin_as_opened, _step, no_bound)


def solve(s: Greedy) -> int:
    return _run_slice(s)
