"""Write tests/solvers/scip_cases.json: the optima of every trade-off method, by SCIP alone."""

import json
from pathlib import Path

import numpy as np

from hierra_sim import Network

from . import scip

GAP = 1e-6
HIERARCHIES = [
    [("throughput", 0.95), ("gee", 0.9), "power"],
    [("gee", 0.8), ("fairness", 0.7), "throughput"],
    [("fairness", 0.6), ("power", 0.5), ("throughput", 0.9), "gee"],
    [("throughput", 0.8), ("power", 0.7), "fairness"],
    [("gee", 0.9), ("power", 0.8), "throughput"],
]


def network(users: int, kind: str) -> dict:
    rng = np.random.default_rng([users, len(kind)])
    gain = rng.exponential(size=(users, users)) * (3 + 40 * np.eye(users))
    given = {"gain": gain, "p_max": rng.uniform(0.5, 1.5, users), "mu": rng.uniform(1, 5, users)}
    if kind == "minimum rates":
        given["min_rate"] = 0.4 * Network(**given).rate(given["p_max"])
        given["weights"] = rng.uniform(0.5, 2, users)
    if kind == "self-interference":
        given["self_interference"] = np.diag(gain) * rng.uniform(0.01, 0.3, users)
    return {name: np.round(value, 4).tolist() for name, value in given.items()}


def optimum(net: Network, problem: scip.Problem) -> float:
    answer = scip.solve(net, problem, GAP, seconds=300)
    if not answer.proven:
        raise TimeoutError(f"SCIP did not close its gap on {problem}")
    return float(f"{answer.value:.9g}")


def calls(net: Network) -> list[dict]:
    """Each is a function's name, its arguments, and the value after each stage."""
    found = []
    for stages in HIERARCHIES:
        keep: dict[str, float] = {}
        values = []
        for stage in stages:
            name, factor = (stage, 1.0) if isinstance(stage, str) else stage
            best = optimum(net, scip.Problem({name: 1.0}, dict(keep)))
            keep[name] = best / factor if name == "power" else best * factor
            values.append(abs(best))
        found.append({"call": "hierarchy", "arguments": {"stages": stages}, "values": values})
    target, each = round(0.97 * found[0]["values"][0], 3), [1.0 + k % 3 for k in range(net.users)]
    others = [
        (
            "weighted_sum",
            {"throughput_weight": 1.0, "power_weight": 2.0},
            scip.Problem(weighted_sum=(1.0, 2.0)),
        ),
        ("max_gee", {"throughput": target}, scip.Problem({"gee": 1.0}, {"throughput": target})),
        ("max_throughput", {"total_power": 0.6}, scip.Problem({"throughput": 1.0}, {"power": -0.6})),
        ("min_power", {"throughput": target}, scip.Problem({"power": 1.0}, {"throughput": target})),
    ]
    for weights in ({"throughput": 3.0, "power": 1.0}, {"gee": 2.0, "fairness": 0.5}, {"rates": each}):
        seek = {"saved" if name == "power" else name: weight for name, weight in weights.items()}
        others.append(("utility_profile", {"weights": weights}, scip.Problem(seek)))
    for call, arguments, problem in others:
        value = optimum(net, problem)
        found.append(
            {"call": call, "arguments": arguments, "values": [-value if call == "min_power" else value]}
        )
    return found


if __name__ == "__main__":
    lines = []
    for users in range(2, 6):
        for kind in ("plain", "minimum rates", "self-interference"):
            given = network(users, kind)
            lines.append(json.dumps({"kind": kind, "network": given, "calls": calls(Network(**given))}))
            print(users, kind, flush=True)
    path = Path(__file__).parents[1] / "tests" / "solvers" / "scip_cases.json"
    path.write_text("[\n" + ",\n".join(lines) + "\n]\n", encoding="utf-8")
