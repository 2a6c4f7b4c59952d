"""Other ways of finding good allocations. Only their powers count, and those are judged in plain numpy."""

import numpy as np

from hierra_sim import Network

from .. import scip
from .networks import on_each_carrier, within_budgets
from .problems import Problem

PAPER_BOXES = 1000


def local_search(
    problem: Problem, starts: list[np.ndarray], rng: np.random.Generator, steps: int
) -> np.ndarray:
    """A random search from each start, with steps that adapt. It first mends constraints, then climbs."""
    net = problem.net
    limit, each = on_each_carrier(net, net.p_max), (..., None, None) if net.carriers else (..., None)
    power = within_budgets(net, np.nan_to_num(np.array(starts)))
    value, missed = problem.judge(power)
    stride = np.full(value.shape, 0.3)
    for _ in range(steps):
        moves = rng.standard_normal(power.shape) * (rng.random(power.shape) < 0.6)
        trial = power * np.exp(stride[each] * moves)
        jump = rng.random(power.shape)
        trial = within_budgets(net, np.where(jump < 0.08, limit * jump**2 * 200, trial * (jump < 0.95)))
        trial_value, trial_missed = problem.judge(trial)
        better = (trial_missed < missed) | ((trial_missed == missed) & (trial_value > value))
        power = np.where(better[each], trial, power)
        value, missed = np.where(better, trial_value, value), np.where(better, trial_missed, missed)
        stride = np.minimum(stride * np.where(better, 2.0, 0.8), 3.0)
    return power


def every_schedule(net: Network, rng: np.random.Generator) -> np.ndarray:
    """All on/off allocations, or 4,096 of them where there are more."""
    patterns = np.arange(2**net.users) if net.users <= 12 else rng.integers(2**net.users, size=4096)
    return (patterns[:, None, None] >> np.arange(net.users) & 1) * net.p_max


def by_scip(problem: Problem, chosen: np.ndarray, seconds: float) -> np.ndarray:
    """SCIP's allocations for the chosen networks, and NaN for the others."""
    power = np.full(problem.solution.power.shape, np.nan)
    for n in chosen:

        def own(values: dict, n: int = n) -> dict:
            return {name: value[n] if np.ndim(value) else value for name, value in values.items()}

        # A little inside, as SCIP's points may miss a constraint by 1e-6.
        keep = {
            name: needed + 1e-5 * abs(needed)
            for name, needed in own(problem.keep).items()
            if needed > -np.inf
        }
        pair = problem.weighted_sum and tuple(weight[n] for weight in problem.weighted_sum)
        try:
            found = scip.solve(
                problem.net[n], scip.Problem(own(problem.seek), keep, pair), 1e-5, seconds=seconds
            )
        except Exception as error:
            # Its linear solver gives up on some of these networks.
            if "SCIP" not in str(error):
                raise
        else:
            power[n] = np.nan if found.power is None else found.power
    return within_budgets(problem.net, power)
