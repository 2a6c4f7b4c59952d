"""Write tests/solvers/extended_cases.json: optima with shared budgets, caps and carriers, by SCIP alone."""

import functools
import json
from pathlib import Path

import numpy as np

from hierra_sim import Network

from . import scip

GAP = 1e-6
# A problem that SCIP does not prove in so many seconds is left out.
SECONDS = 6
HIERARCHIES = [
    [("throughput", 0.95), ("power", 1.0)],
    [("gee", 0.9), ("proportional", 1.0)],
    [("proportional", 0.8), ("wsee", 0.9), ("power", 1.0)],
    [("wsee", 0.85), ("throughput", 1.0)],
    [("fairness", 0.6), ("wsee", 1.0)],
]
PROFILE = {"proportional": 1.0, "wsee": 3.0, "throughput": 3.5}
# Users, carriers, and what the network has.
KINDS = [
    (3, None, []),
    (2, None, ["cap"]),
    (3, None, ["cap", "self-interference"]),
    (4, None, ["cap", "groups"]),
    (3, None, ["antennas", "minimum rates"]),
    (3, None, ["cap", "antennas", "minimum rates"]),
    (2, 2, []),
    (2, 2, ["groups"]),
    (2, 2, ["cap", "self-interference"]),
    (2, 3, ["minimum rates"]),
    (2, 2, ["cap", "antennas", "minimum rates"]),
    (3, 2, ["cap", "groups"]),
]


def network(seed: int, users: int, carriers: int | None, has: list[str]) -> dict:
    rng = np.random.default_rng(seed)
    given = {
        "gain": rng.exponential(size=(*[carriers] * bool(carriers), users, users)) * (3 + 40 * np.eye(users)),
        "p_max": rng.uniform(0.5, 1.5, users),
        "mu": rng.uniform(1, 5, users),
        "weights": rng.uniform(0.5, 2, users),
        "p_circuit": rng.uniform(0.2, 1, users),
    }
    if "cap" in has:
        given["max_sinr"] = rng.uniform(2, 8, users)
    if "self-interference" in has:
        given["self_interference"] = rng.uniform(0.5, 4, users)
    if "groups" in has:
        given["budget_weights"] = 1.0 * (np.arange(users) // 2 == np.arange((users + 1) // 2)[:, None])
    if "antennas" in has:
        given["budget_weights"] = rng.uniform(0.1, 1, (3, users))
    if "budget_weights" in given:
        given["budget_limits"] = 0.2 * given["budget_weights"] @ given["p_max"]
    if "minimum rates" in has:
        even = Network(**given, carriers=bool(carriers)).rate(0.2 * given["p_max"] / (carriers or 1))
        given["min_rate"] = 0.8 * even
    rounded = {name: np.round(value, 4).tolist() for name, value in given.items()}
    return rounded | ({"carriers": True} if carriers else {})


def calls(net: Network) -> list[dict]:
    """Each is a function's name, its arguments, and the value after each stage."""

    @functools.cache
    def optimum(seek: tuple, keep: tuple = ()) -> float | None:
        answer = scip.solve(net, scip.Problem(dict(seek), dict(keep)), GAP, seconds=SECONDS)
        return abs(float(f"{answer.value:.9g}")) if answer.proven else None

    found = []
    for stages in HIERARCHIES:
        keep, values = (), []
        for name, factor in stages:
            if (best := optimum(((name, 1.0),), keep)) is None:
                break
            keep += ((name, best * factor),)
            values.append(best)
        if values:
            found.append(
                {"call": "hierarchy", "arguments": {"stages": stages[: len(values)]}, "values": values}
            )
    if best := optimum(tuple(PROFILE.items())):
        found.append({"call": "utility_profile", "arguments": {"weights": PROFILE}, "values": [best]})
    return found


if __name__ == "__main__":
    lines = []
    for seed, (users, carriers, has) in enumerate(KINDS):
        given = network(seed, users, carriers, has)
        kind = ", ".join([f"{users} users", *[f"{carriers} carriers"] * bool(carriers), *has])
        solved = calls(Network(**given))
        lines.append(json.dumps({"kind": kind, "network": given, "calls": solved}))
        print(f"{kind}: {sum(len(call['values']) for call in solved)} optima", flush=True)
    path = Path(__file__).parents[1] / "tests" / "solvers" / "extended_cases.json"
    path.write_text("[\n" + ",\n".join(lines) + "\n]\n", encoding="utf-8")
