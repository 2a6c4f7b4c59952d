"""Baselines that certify nothing. They maximise throughput, and know of minimum rates only to test them."""

import math

from ...status import Status
from .goal import SLACK, Goal
from .job import INFEASIBLE, RUNNING, SLICE_SECONDS, TIME_LIMIT, Job, close_instance, open_instance
from .machine.jit import kernel
from .machine.lanes import WIDTH, bits, lanes, mask_of, where
from .machine.libc import now
from .machine.logs import log1p_ratio
from .machine.structs import PerUser, PerUserLanes, Struct
from .model import Model, multiply

FULL_POWER, WMMSE, BINARY = range(3)
_HEURISTIC = int(Status.HEURISTIC)
_WMMSE_STEPS = 1000
_WMMSE_RTOL = 1e-6


class Heuristic(Struct):
    job: Job
    model: Model
    goal: Goal
    # Set by Python.
    algorithm: int
    # Eight allocations, their interference and their throughput.
    p: PerUserLanes
    I: PerUserLanes
    R: PerUser
    # WMMSE's weight times its receiver's gain, and times that gain squared.
    pull: PerUser
    push: PerUser


def solve_heuristically(s: Heuristic) -> int:
    """Work for one slice, and return how many instances are left."""
    job, time = s.job, now()
    pause = time + SLICE_SECONDS
    while job.index < job.stop and time < pause:
        if not job.is_open:
            open_instance(job, time)
        status = _HEURISTIC
        if s.algorithm == BINARY:
            status = _try_patterns(s)
        else:
            for k in range(s.model.users):
                s.p[k] = lanes(s.model.p_max[k])
            if s.algorithm == WMMSE:
                _wmmse(s)
            _keep_best(s, 1)
        time = now()
        if status == RUNNING and time - job.began > job.max_seconds:
            status = TIME_LIMIT
        if status != RUNNING:
            status = INFEASIBLE if status == _HEURISTIC and s.goal.best == -math.inf else status
            time = close_instance(job, status, math.inf)
    return job.stop - job.index


@kernel
def _evaluate(s: Heuristic) -> int:
    """Sets `I` and `R`, and returns the lanes that meet the minimum rates."""
    model = s.model
    multiply(model, model.heard, s.p, 1.0, s.I)
    R, feasible = lanes(0.0), -1
    for k in range(model.users):
        signal, disturbance = model.a[k] * s.p[k], s.I[k] + model.s[k] * s.p[k]
        R += model.w[k] * log1p_ratio(signal, disturbance)
        feasible &= bits(signal >= s.goal.floor_sinr[k] * (1 - SLACK) * disturbance)
    for lane in range(WIDTH):
        s.R[lane] = R[lane]
    return feasible


@kernel
def _keep_best(s: Heuristic, count: int) -> None:
    feasible = _evaluate(s)
    s.job.nodes += count
    for lane in range(count):
        if feasible >> lane & 1 and s.R[lane] > s.goal.best:
            s.goal.best = s.R[lane]
            for k in range(s.model.users):
                s.goal.best_power[k] = s.p[k][lane]


@kernel
def _try_patterns(s: Heuristic) -> int:
    """The next on/off patterns. Bit k of a pattern's number is user k, and `nodes` counts them."""
    model, patterns = s.model, 1 << s.model.users
    for _ in range(1024):
        for k in range(model.users):
            on = (0b10101010, 0b11001100, 0b11110000)[k] if k < 3 else -(s.job.nodes >> k & 1)
            s.p[k] = where(mask_of(on), model.p_max[k], 0.0)
        _keep_best(s, min(WIDTH, patterns))
        if s.job.nodes >= patterns:
            return _HEURISTIC
    return RUNNING


@kernel
def _wmmse(s: Heuristic) -> None:
    """The weighted minimum mean square error iteration for single antennas, from the allocation in `p`."""
    model, before = s.model, -math.inf
    for _ in range(_WMMSE_STEPS):
        _evaluate(s)
        if s.R[0] - before <= _WMMSE_RTOL * s.R[0]:
            return
        before = s.R[0]
        s.job.nodes += 1
        for i in range(model.users):
            p = s.p[i][0]
            signal, disturbance = model.a[i] * p, s.I[i][0] + model.s[i] * p
            s.pull[i] = model.w[i] * model.a[i] * math.sqrt(p) / disturbance
            s.push[i] = model.w[i] * signal / (disturbance * (disturbance + signal))
        for k in range(model.users):
            resistance = s.push[k] * (model.a[k] + model.s[k])
            for i in range(model.users):
                resistance += s.push[i] * model.caused[k * model.stride + i]
            amplitude = s.pull[k] / resistance if s.pull[k] > 0 else 0.0
            s.p[k] = lanes(min(amplitude * amplitude, model.p_max[k]))
