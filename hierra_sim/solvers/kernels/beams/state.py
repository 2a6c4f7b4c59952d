"""An uplink with many antennas, what a level demands of it, and the best powers so far.

r_k = log(1 + q_k / I_k(q)), where I_k is the interference and noise behind the best combiner, over its gain.
"""

import math
from typing import Annotated

from ... import rows
from ..goal import FINEST, HUGE, TINY
from ..runtime.jit import kernel
from ..runtime.lanes import LN2, WIDTH, Lanes, bits, fmax, fmin, lanes, log1p_ratio, put, where
from ..runtime.structs import Doubles, LanesArray, PerUser, PerUserLanes, Struct, after

# An allocation may miss a constraint by this share.
SLACK = 1e-11

PerPair = Annotated[LanesArray, lambda users: users * users]


class Search(Struct):
    # Set by Python: the rows (see rows.py), the caps, and room for `capacity` open boxes.
    users: int
    groups: int
    group_of: PerUser
    networks: Doubles
    goals: Doubles
    results: Doubles
    index: int
    stop: int
    rtol: float
    atol: float
    max_nodes: int
    max_seconds: float
    # The level is never lower. A search that ends then proves only that nothing reaches it.
    aspiration: float
    # Whether to bound by corners alone.
    is_plain: bool
    # Whether to keep no allocation, so that a good one cannot hide a bound that is wrong.
    only_bounds: bool
    # The rounds of local search from perturbed powers that precede each search.
    restarts: int
    boxes: Doubles
    capacity: int

    # The instance at `index`. The weights give a throughput in bit/s.
    gram: Doubles
    p_max: Doubles
    min_rate: Doubles
    max_sinr: Doubles
    mu: Doubles
    goal: Doubles
    w: PerUser
    unit: float
    p_static: float
    # What the free power would draw.
    credit: float
    total: float
    mean_mu: float
    most_mu: float
    has_gee: bool
    has_rates: bool
    has_caps: bool
    rates_move: bool
    has_throughput: bool

    is_open: bool
    began: float
    nodes: int
    steps: int
    restarts_left: int
    next_restart: int
    random: int
    count: int
    most_boxes: int
    # Whether a box has become too small to split.
    is_undecided: bool
    best: float
    best_power: PerUser
    level: float
    # A level that every allocation reaches.
    lowest: float

    # What the level of each lane demands. `knee` is the price of power at which the GEE alone decides.
    needed: Lanes
    gee: Lanes
    allowed: Lanes
    knee: Lanes
    # A throughput that is small beside the tolerance.
    precision: Lanes
    min_sinr: PerUserLanes

    # T = G (1 + diag(q) G)^-1 at two points, and 1 - q_k T_kk.
    real_l: PerPair
    imag_l: PerPair
    real_u: PerPair
    imag_u: PerPair
    mse_l: PerUserLanes
    mse_u: PerUserLanes
    column_real: PerUserLanes
    column_imag: PerUserLanes

    # The boxes. Within one, I_k >= I_l[k] + secant[k] @ (q - corner), and its slopes lie in a range.
    l: PerUserLanes
    u: PerUserLanes
    # The lower corner and the widths, before any narrowing.
    corner: PerUserLanes
    extent: PerUserLanes
    I_l: PerUserLanes
    I_u: PerUserLanes
    secant: PerPair
    least_slope: PerPair
    most_slope: PerPair
    size: PerPair
    # The relative error of all these.
    error: Lanes
    # The multipliers: of each I_k, and of the sums of power. `harm` is what the first make of a user's power.
    y: PerUserLanes
    price: Lanes
    harm: PerUserLanes
    # A point, its I and the slopes of that, and the range in which water-filling may choose.
    q: PerUserLanes
    I: PerUserLanes
    slope: PerPair
    low: PerUserLanes
    high: PerUserLanes
    # A user's price of power is base + cost * price.
    base: PerUserLanes
    cost: PerUserLanes
    # Scratch, with no meaning between two functions.
    a: PerUserLanes
    b: PerUserLanes
    c: PerUserLanes
    d: PerUserLanes
    system: PerPair


@kernel
def load_instance(s: Search) -> None:
    K = s.users
    row = after(s.networks, s.index * (rows.BEAM_HEAD + (rows.GRAM + 2 * s.groups * K) * K))
    blocks, goal = after(row, rows.BEAM_HEAD), after(s.goals, s.index * (rows.GOAL_HEAD + K))
    s.unit, s.p_static, s.goal = row[rows.BANDWIDTH] / LN2, row[rows.P_STATIC], goal
    s.p_max, s.min_rate = after(blocks, rows.BEAM_P_MAX * K), after(blocks, rows.BEAM_MIN_RATE * K)
    s.mu, s.gram = after(blocks, rows.BEAM_MU * K), after(blocks, rows.GRAM * K)
    s.max_sinr, s.has_caps = after(blocks, rows.BEAM_MAX_SINR * K), False
    s.has_gee = goal[rows.GEE] + goal[rows.GEE_STEP] > 0
    s.has_throughput = s.has_gee or goal[rows.THROUGHPUT] + goal[rows.THROUGHPUT_STEP] > 0
    s.has_rates, s.rates_move = goal[rows.COMMON_RATE] > 0, False
    all_power = s.mean_mu = s.most_mu = 0.0
    for k in range(K):
        s.w[k] = blocks[rows.BEAM_WEIGHTS * K + k] * s.unit
        s.rates_move |= goal[rows.GOAL_HEAD + k] > 0
        s.has_rates |= s.rates_move or s.min_rate[k] > 0
        s.has_caps |= s.max_sinr[k] < HUGE
        s.min_sinr[k] = lanes(0.0)
        all_power += s.p_max[k]
        s.mean_mu, s.most_mu = s.mean_mu + s.mu[k] / K, max(s.most_mu, s.mu[k])
    s.total, s.credit = min(row[rows.TOTAL_POWER], all_power), s.mean_mu * row[rows.FREE_POWER]
    result = result_of(s)
    s.best = -math.inf
    step = goal[rows.BUDGET_STEP]
    s.lowest = min((goal[rows.BUDGET] - s.total * (1 + 1e-9)) / step, 0.0) if step > 0 else 0.0
    s.level = max(s.lowest, s.aspiration)
    for k in range(K):
        s.best_power[k] = result[rows.RESULT_HEAD + k]
    if result[rows.VALUE] > -math.inf:
        raise_best(s, result[rows.VALUE])


@kernel
def result_of(s: Search) -> Doubles:
    return after(s.results, s.index * (rows.RESULT_HEAD + s.users))


@kernel
def tolerance(s: Search) -> float:
    """Return a little less than was asked for, so that the gap still passes after rounding."""
    return max(0.999 * max(s.atol, max(s.rtol, FINEST) * abs(s.best)), TINY) if s.best > -math.inf else 0.0


@kernel
def raise_best(s: Search, value: float) -> None:
    s.best = value
    s.level = max(value + tolerance(s), s.aspiration)


@kernel
def demand(s: Search, level: Lanes) -> None:
    goal = s.goal
    s.needed = goal[rows.THROUGHPUT] + level * goal[rows.THROUGHPUT_STEP]
    s.gee = goal[rows.GEE] + level * goal[rows.GEE_STEP]
    s.allowed = fmax(fmin(goal[rows.BUDGET] - level * goal[rows.BUDGET_STEP], s.total), -1.0)
    s.needed = fmax(s.needed, s.gee * s.p_static)
    s.precision = 0.1 * min(max(s.rtol, FINEST), 1e-4) * s.needed
    most_drawn = s.most_mu * s.allowed + s.p_static - s.credit
    s.knee = where(s.gee * most_drawn > s.needed, s.gee * s.mean_mu, 0.0)
    for k in range(s.users if s.has_rates else 0):
        fixed, step = max(s.min_rate[k], goal[rows.COMMON_RATE]), goal[rows.GOAL_HEAD + k]
        s.min_sinr[k] = lanes(math.expm1(min(max(fixed, level[0] * step) / s.unit, 300.0)))
        for lane in range(1, WIDTH if step > 0 and level[WIDTH - 1] != level[0] else 0):
            s.min_sinr[k] = put(
                s.min_sinr[k], lane, math.expm1(min(max(fixed, level[lane] * step) / s.unit, 300.0))
            )


@kernel
def offer(s: Search) -> Lanes:
    """Keep the best feasible lane of `q`, at the interference `I`. Returns throughput less cost."""
    goal, level, feasible = s.goal, lanes(math.inf), 0 if s.only_bounds else -1
    R, spent, drawn = lanes(0.0), lanes(0.0), lanes(-s.credit)
    for k in range(s.users):
        rate = log1p_ratio(fmin(s.q[k], s.max_sinr[k] * s.I[k]), s.I[k])
        R, spent, drawn = R + s.w[k] * rate, spent + s.q[k], drawn + s.mu[k] * s.q[k]
        feasible &= bits((s.q[k] >= 0.0) & (s.q[k] <= s.p_max[k]) & (s.I[k] > 0.0))
        if s.has_rates:
            feasible &= bits(s.unit * rate >= max(s.min_rate[k], goal[rows.COMMON_RATE]) * (1 - SLACK))
            if goal[rows.GOAL_HEAD + k] > 0:
                level = fmin(level, s.unit * rate / goal[rows.GOAL_HEAD + k])
    feasible &= bits(spent <= s.total * (1 + SLACK))
    for value, needed, step in (
        (R, goal[rows.THROUGHPUT], goal[rows.THROUGHPUT_STEP]),
        (R / (s.p_static + fmax(drawn, 0.0)), goal[rows.GEE], goal[rows.GEE_STEP]),
        (0.0 - spent, -goal[rows.BUDGET], goal[rows.BUDGET_STEP]),
    ):
        if step > 0:
            level = fmin(level, (value - needed) / step)
        else:
            feasible &= bits(value >= needed - SLACK * abs(needed))
    for lane in range(WIDTH if feasible & bits(level > s.best) else 0):
        if feasible >> lane & 1 and level[lane] > s.best:
            raise_best(s, level[lane])
            for k in range(s.users):
                s.best_power[k] = s.q[k][lane]
    return R - s.gee * drawn
