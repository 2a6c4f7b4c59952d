"""The path to a node: the links that are on, each at one level, and the levels that the others may take.

Powers are shares of p_max. A level is a pair (α, β): where the tangents at α and β to the parabola (p, p²)
meet. It sends q = (α + β) / 2, and earns q / e times the rate of the power e = α β / q.
"""

from typing import Annotated

from ...goal import TINY
from ...runtime.jit import kernel
from ...runtime.lanes import WIDTH, lanes, log1p_ratio, total
from ...runtime.structs import Doubles, Ints, Matrix, PerUser, Struct, after, load_lanes, padded, store_lanes
from ..links import PerUserInts, SuffixRows

# The most levels that a link starts with, besides off.
MOST_LEVELS = 4
PerLevel = Annotated[Doubles, lambda users: users * MOST_LEVELS]


class LevelTree(Struct):
    # Set by Python: the network at full power over noise, in the order of the search.
    users: int
    stride: int
    a: PerUser
    s: PerUser
    w: PerUser
    heard: Matrix
    caused: Matrix
    # Each link's levels in rising order: level m has the tangents m and m + 1.
    levels: PerUserInts
    tangents: Annotated[Doubles, lambda users: users * (MOST_LEVELS + 1)]

    # For each depth: the interference with the noise, and each link's open levels as bits.
    depth: int
    I: SuffixRows
    open: Annotated[Ints, lambda users: (users + 1) * padded(users)]
    # The link that was switched on to leave each depth, and its level.
    link: PerUserInts
    alpha: PerUser
    beta: PerUser
    # It earns `weight` log(1 + `signal` / (I + `echo`)), which is `earned` where I + `echo` is `disturbance`.
    weight: PerUser
    signal: PerUser
    echo: PerUser
    disturbance: PerUser
    earned: PerUser


@kernel
def level_rate(t: LevelTree, j: int, alpha: float, beta: float) -> tuple[float, float, float]:
    """Return the weight, signal and echo of link j at a level."""
    q = 0.5 * (alpha + beta)
    # At e = 0 the rate is linear in the signal. So it is, to the last bit, at this e.
    e = max(alpha * beta / q, 1e-18 / (TINY + t.a[j] + t.s[j]))
    return t.w[j] * q / e, t.a[j] * e, t.s[j] * e


@kernel
def open_root(t: LevelTree, first: int) -> None:
    t.depth = 0
    for j in range(t.users):
        t.I[j], t.open[j] = 1.0, (1 << t.levels[j]) - 1 if j >= first else 0


@kernel
def descend(t: LevelTree, alpha: float, beta: float) -> None:
    """Switch on the link of this depth."""
    d, j, here = t.depth, t.link[t.depth], t.depth * t.stride
    t.alpha[d], t.beta[d] = alpha, beta
    t.weight[d], t.signal[d], t.echo[d] = level_rate(t, j, alpha, beta)
    for i in range(0, t.users, WIDTH):
        added = 0.5 * (alpha + beta) * load_lanes(t.caused, j * t.stride + i)
        store_lanes(t.I, here + t.stride + i, load_lanes(t.I, here + i) + added)
    for i in range(t.users):
        t.open[here + t.stride + i] = t.open[here + i]
    t.depth += 1


@kernel
def evaluate(t: LevelTree) -> float:
    """Return what the links that are on earn at their levels, with all others off."""
    I, value = after(t.I, t.depth * t.stride), lanes(0.0)
    for d in range(t.depth):
        t.disturbance[d] = I[t.link[d]] + t.echo[d]
    for d in range(t.depth, (t.depth + WIDTH - 1) // WIDTH * WIDTH):
        t.weight[d], t.disturbance[d] = 0.0, 1.0
    for d in range(0, t.depth, WIDTH):
        earned = load_lanes(t.weight, d) * log1p_ratio(load_lanes(t.signal, d), load_lanes(t.disturbance, d))
        store_lanes(t.earned, d, earned)
        value += earned
    return total(value)


@kernel
def true_rate(t: LevelTree, d: int) -> float:
    """Return what the link of depth d really earns at the power that its level sends."""
    j, q = t.link[d], 0.5 * (t.alpha[d] + t.beta[d])
    return t.w[j] * log1p_ratio(t.a[j] * q, t.I[t.depth * t.stride + j] + t.s[j] * q)
