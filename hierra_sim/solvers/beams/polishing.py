"""Climb to a local optimum of a downlink with several budgets, by SLSQP on the precoding matrix itself."""

import math
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize, nnls

from ...antennas import Downlink, split_precoder, squared
from ...checks import Complexes, Floats
from .. import constrained_climb, rows  # noqa: F401  (It filters a warning of SLSQP's.)

# Complex ones. SLSQP's time grows with their cube.
MOST_VARIABLES = 96
_ITERATIONS = 150
# Constraints are aimed at from this far inside, as SLSQP meets them only nearly.
_MARGIN = 1e-8


def polish(
    net: Downlink, goal: Floats, power: Floats, beams: Complexes, bound: float = 0.0
) -> tuple[tuple[Floats, Complexes], Floats]:
    """Return powers and beams that mostly meet the constraints, and the price of a W in each budget.

    A `bound` on the level gives its scale, where the start is far below it.
    """
    served, (weights, limits), unit = net.serves.T, net.budgets, float(net.bandwidth) / math.log(2)
    scale, channel = math.sqrt(power.sum() or float(net.p_max)), net.channel / np.sqrt(net.noise)[:, None]
    count, eye, mu = int(served.sum()), np.eye(net.users), float(net.mu[0])
    least, top = (
        np.maximum(net.min_rate, goal[rows.COMMON_RATE]),
        getattr(net, "max_sinr", np.full(net.users, np.inf)),
    )
    needed = np.concatenate([goal[[rows.THROUGHPUT, rows.GEE]], [-goal[rows.BUDGET]], 0 * least, least])
    needed = np.concatenate([needed, -unit * np.log1p(top), -limits])
    step = np.concatenate(
        [goal[[rows.THROUGHPUT_STEP, rows.GEE_STEP, rows.BUDGET_STEP]], goal[rows.GOAL_HEAD :]]
    )
    step = np.pad(step, (0, len(needed) - len(step)))
    kept = np.flatnonzero(np.isfinite(needed) & ((needed != 0) | (step > 0)))
    needed, step = needed[kept], step[kept]

    def precoder(x: Floats) -> Complexes:
        matrix = np.zeros(served.shape, complex)
        matrix[served] = scale * (x[:count] + 1j * x[count : 2 * count])
        return matrix

    @lru_cache(maxsize=1)
    def utilities(key: bytes) -> tuple[Floats, Floats]:
        """Return the left sides of the constraints, and their slopes."""
        matrix = precoder(np.frombuffer(key))
        heard = channel @ matrix
        others = 1 + (squared(heard) * (1 - eye)).sum(axis=1)
        own = squared(np.diagonal(heard))
        rate, spent = unit * np.log1p(own / others), weights @ squared(matrix).sum(axis=1)
        factor = unit * heard * (1 / (own + others)[:, None] - (1 - eye) / others[:, None])
        by_rate = (channel.conj()[:, :, None] * factor[:, None])[:, served]
        by_power = (weights[:, :, None] * matrix)[:, served]
        total, by_total, drawn = net.weights @ rate, net.weights @ by_rate, mu * spent[0] + net.p_static
        by_gee = (by_total - total * mu / drawn * by_power[0]) / drawn
        values = np.concatenate([[total, total / drawn, -spent[0]], rate, rate, -rate, -spent])
        slopes = (
            2
            * scale
            * np.vstack([by_total, by_gee, -by_power[0], by_rate, by_rate, -by_rate, -by_power])[kept]
        )
        return values[kept], np.hstack([slopes.real, slopes.imag])

    # A stream that is off has no slope.
    start = (beams * np.sqrt(power + 1e-6 * scale**2))[served] / scale
    x = np.concatenate([start.real, start.imag, [0.0]])
    values, moves = utilities(x.tobytes())[0], step > 0
    size = np.where(moves, np.maximum(abs(values), 0.1 * step * max(bound, 0.0)), abs(needed)) + 1e-200
    level, level_unit = ((values - needed)[moves] / step[moves]).min(), (size[moves] / step[moves]).min()

    def surplus(x: Floats) -> Floats:
        return (utilities(x.tobytes())[0] - needed - (level + level_unit * x[-1]) * step) / size - _MARGIN

    def jacobian(x: Floats) -> Floats:
        return np.column_stack([utilities(x.tobytes())[1], -level_unit * step]) / size[:, None]

    aim = -np.eye(len(x))[-1]
    with np.errstate(all="ignore"):
        found = minimize(
            lambda x: -x[-1],
            x,
            jac=lambda x: aim.copy(),
            method="SLSQP",
            constraints={"type": "ineq", "fun": surplus, "jac": jacobian},
            options={"maxiter": _ITERATIONS, "ftol": 1e-10},
        ).x
        x = found if np.isfinite(found).all() and abs(found).max() < 1e12 else x
        multipliers, binds = np.zeros(3 + 3 * net.users + len(limits)), surplus(x) < 1e-5
        if binds.any():
            multipliers[kept[binds]] = nnls(jacobian(x)[binds].T, aim, maxiter=1000)[0] / size[binds]
    power, beams = split_precoder(net, precoder(x))
    drawn, prices = mu * power.sum() + float(net.p_static), multipliers[-len(limits) :]
    gee = net.weights @ net.with_beams(beams).rate(power) / drawn
    prices[0] += multipliers[2] + multipliers[1] * gee * mu / drawn
    return (power, beams), prices
