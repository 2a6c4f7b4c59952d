"""The same problems for SCIP, an independent global solver. It shares only `Network` with the package."""

import math
from dataclasses import dataclass, field

import numpy as np
from pyscipopt import Model, log, quickprod, quicksum

from hierra_sim import Network


@dataclass
class Problem:
    """Maximise the least of utility / weight over `seek`, or the weighted sum; keep the utilities in `keep`.

    The utility "power" is minus the total, and "saved" is the total at full power less the total.
    """

    seek: dict = field(default_factory=dict)
    keep: dict[str, float] = field(default_factory=dict)
    weighted_sum: tuple[float, float] | None = None


@dataclass
class Answer:
    value: float
    bound: float
    power: np.ndarray | None
    proven: bool
    seconds: float
    nodes: int
    memory: int


def solve(net: Network, problem: Problem, rtol: float, atol: float = 0.0, seconds: float = 60.0) -> Answer:
    """`value` and `bound` are -inf if it is infeasible. The seconds leave out building the model."""
    model = Model()
    model.hideOutput()
    # Variables near 1: shares of the budget, nats, and an objective in units of `scale`.
    unit, users = float(net.bandwidth) / math.log(2), range(net.users)
    gain = (net.gain * net.p_max / net.noise[:, None]).reshape(-1, net.users, net.users)
    own = net.self_interference * net.p_max / net.noise
    shares = [[model.addVar(lb=0, ub=1) for _ in users] for _ in gain]

    def disturbance(n: int, i: int):
        return 1 + own[i] * shares[n][i] + quicksum(gain[n, i, j] * shares[n][j] for j in users if j != i)

    def rate_on(n: int, i: int):
        rate, heard = (
            model.addVar(lb=0, ub=math.log1p(min(gain[n, i, i], net.max_sinr[i]))),
            disturbance(n, i),
        )
        model.addCons(rate <= log(heard + gain[n, i, i] * shares[n][i]) - log(heard))
        return rate

    def summed(parts: list, most: float | None = None):
        if len(parts) == 1:
            return parts[0]
        total = model.addVar(lb=0, ub=most)
        model.addCons(total == quicksum(parts))
        return total

    x = [summed([carrier[i] for carrier in shares], 1) for i in users]
    rates = [summed([rate_on(n, i) for n in range(len(gain))]) for i in users]
    for weights, limit in zip(net.budget_weights * net.p_max, net.budget_limits, strict=True):
        size = limit or weights.max() or 1.0
        model.addCons(quicksum(weights[i] / size * x[i] for i in users) <= limit / size)

    def at_least(name: str, needed) -> None:
        """`needed` is a number, or an expression in the level."""
        nats = quicksum(net.weights[i] * rates[i] for i in users)
        spent = quicksum(net.p_max[i] / watts * x[i] for i in users)
        if name == "throughput":
            model.addCons(nats >= needed / unit)
        elif name == "gee":
            drawn = float(net.p_static) + quicksum(net.mu[i] * net.p_max[i] * x[i] for i in users)
            model.addCons(nats >= needed / unit * drawn)
        elif name == "proportional":
            # A product of powers, which SCIP knows to be concave in the rates.
            factors = [rates[i] ** (net.weights[i] / net.weights.sum()) for i in users if net.weights[i]]
            model.addCons((quickprod(factors) if factors else nats) >= needed / unit)
        elif name == "wsee":
            # Each efficiency times its p_circuit, which is in nats too.
            each = [model.addVar(lb=0) for _ in users]
            for i in users:
                model.addCons(each[i] * (1 + net.mu[i] * net.p_max[i] / net.p_circuit[i] * x[i]) <= rates[i])
            model.addCons(
                quicksum(net.weights[i] / net.p_circuit[i] * each[i] for i in users) >= needed / unit
            )
        elif name in ("power", "saved"):
            model.addCons((name == "saved") - spent >= needed / watts)
        else:
            for i in users:
                rate = needed[i] if name == "rates" else needed
                model.addCons(rates[i] >= rate / unit)
                if isinstance(rate, float) and len(gain) == 1:
                    # A fixed rate is also a linear constraint, which SCIP handles far better.
                    model.addCons(gain[0, i, i] * x[i] >= math.expm1(rate / unit) * disturbance(0, i))

    watts = float(net.p_max.sum()) or 1.0
    if net.min_rate.any():
        at_least("rates", net.min_rate.tolist())
    for name, needed in problem.keep.items():
        at_least(name, float(needed))
    if problem.weighted_sum:
        gain_weight, cost_weight = problem.weighted_sum
        scale = gain_weight * unit or cost_weight * watts
        objective = quicksum(
            gain_weight * unit / scale * net.weights[i] * rates[i] - cost_weight * net.p_max[i] / scale * x[i]
            for i in users
        )
    else:
        sizes = {"power": watts, "saved": watts}
        scale = min(sizes.get(name, unit) / np.max(weight) for name, weight in problem.seek.items())
        objective = model.addVar(lb=-1 if "power" in problem.seek else 0)
        for name, weight in problem.seek.items():
            step = [scale * w * objective for w in weight] if name == "rates" else scale * weight * objective
            at_least(name, step)
    model.setObjective(objective, "maximize")
    model.setParams({"limits/gap": rtol, "limits/absgap": atol / scale, "limits/time": seconds})
    model.optimize()
    found = model.getNSols() > 0
    reached = [[model.getVal(share) if found else 0 for share in carrier] for carrier in shares]
    power = np.clip(reached, 0, 1).reshape(net.gain.shape[:-1]) * net.p_max
    return Answer(
        scale * model.getObjVal() if found else -math.inf,
        -math.inf if model.getStatus() == "infeasible" else scale * model.getDualbound(),
        power if found else None,
        model.getStatus() in ("optimal", "gaplimit", "infeasible"),
        model.getSolvingTime(),
        model.getNTotalNodes(),
        model.getMemUsed(),
    )
