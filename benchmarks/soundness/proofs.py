"""Prove solves of the campaign's networks, and try to make the checker accept a bound that is too low."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from unittest import mock

import numpy as np

import hierra_sim as hs
from hierra_sim.proofs import check, hints, writing
from hierra_sim.solvers.goals import SEEKING, Goal

from .extended_networks import draw_extended, draw_tight
from .networks import draw

_LINEAR = ["tp", "gee", "htee95", "htee50", "min_power", "fairness", "hierarchy:fairness@0.5:throughput"]
_LINEAR += ["hierarchy:throughput@0.9:gee@0.9:power", "hierarchy:gee@0.8:fairness", "proportional"]
_ON_ONE_BAND = [
    "wsee",
    "schedule",
    "htee100",
    "hierarchy:wsee@0.9:power",
    "hierarchy:throughput@0.7:proportional",
]
_ON_BEAMS = ["tp", "gee", "htee90", "fairness", "min_power"]
FAMILIES = (
    "basic",
    "extended",
    "tight",
    "basic",
    "extended",
    "basic",
    "carriers",
    "extended",
    "basic",
    "beams",
)


@dataclass
class ProofTally:
    statuses: Counter = field(default_factory=Counter)
    # The bounds below a known allocation that were tried.
    lowered: int = 0
    unproved: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)


def problem(seed: int, index: int) -> tuple[str, hs.Network, str]:
    """Return a family, a network of it, and a strategy."""
    rng, family = np.random.default_rng([seed, index]), FAMILIES[index % len(FAMILIES)]
    users = int(rng.integers(1, 5 if family in ("carriers", "beams") else 7))
    if family == "beams":
        channel = rng.normal(size=(users, rng.integers(1, 5), 2)) @ [1, 1j]
        given = {"weights": rng.uniform(0.3, 2, users), "min_rate": rng.choice([0, 0, 0.2, 1])}
        given |= {"max_sinr": rng.choice([np.inf, 10.0])}
        kind = hs.Downlink if rng.random() < 0.7 else hs.Uplink
        return family, kind(channel, 10 ** rng.uniform(-1, 3), **given), rng.choice(_ON_BEAMS)
    if family == "tight":
        net = draw_tight(rng, 1, max(users, 2), None, extended=True)[0][0]
    elif family == "basic":
        net = draw(rng, 1, users)[0][0]
    else:
        net = draw_extended(rng, 1, users, int(rng.integers(1, 7)) if family == "carriers" else None)[0][0]
    rate, power = float(net.bandwidth), float(net.p_max.sum()) or 1.0
    further = [f"weighted_sum:1:{rate / power}", f"profile:throughput@{rate}:power@{0.1 * power}"]
    further += [f"tp:total_power@{0.1 * power}", f"min_power:throughput@{rate}"]
    return family, net, rng.choice(_LINEAR + further + ([] if net.carriers else _ON_ONE_BAND))


def lowered(arrays: dict[str, np.ndarray], share: float) -> dict[str, np.ndarray]:
    """Return the proof with a last bound that its own allocation beats, and without that allocation."""
    value, sign = float(arrays["value"]), -1 if arrays["objective"] == "power" else 1
    return arrays | {"bound": np.array(value - sign * share * abs(value)), "power": np.nan * arrays["power"]}


def is_accepted(arrays: dict[str, np.ndarray]) -> bool:
    """The bounds alone must say no, so the checker may not look for a better allocation."""
    with mock.patch.object(check, "refute", lambda *_: None):
        return check.check(arrays, check.Effort(boxes=3000)).status == "proved"


def run_proofs(count: int, seed: int, seconds: float = 20.0, first: int = 0) -> ProofTally:
    tally = ProofTally()
    for index in range(first, first + count):
        family, net, label = problem(seed, index)
        proof = hs.prove(net, str(label), proof_seconds=seconds, max_nodes=200_000)
        tally.statuses[proof.status] += 1
        where = f"problem {index}, {family}, K = {net.users}, {label}"
        if proof.status != "proved":
            (tally.unproved if proof.status == "unproved" else tally.faults).append(f"{where}: {proof.text}")
        elif abs(proof.arrays["value"]) > 1e-100 and "stage1_bound" not in proof.arrays:
            tally.lowered += 1
            if is_accepted(lowered(proof.arrays, 1e-5)):
                tally.faults.append(f"{where}: the checker accepts a bound below the allocation")
    return tally


def rules_out(net, goal: Goal, level: float, power: np.ndarray, seconds: float = 1.0) -> bool:
    """Tell whether the checker accepts that nothing reaches this level, with hints from today's solvers.

    `power` only guides the hints. No allocation may speak against the claim, so the bounds alone must say no.
    """
    steps = {"throughput": goal.throughput_step, "gee": goal.gee_step, "power": goal.budget_step}
    objective = next((name for name, step in steps.items() if step), "fairness")
    kept = {
        "throughput": goal.throughput,
        "gee": goal.gee,
        "fairness": goal.common_rate,
        "power": goal.budget,
    }
    arrays = {
        "objective": "weighted_sum" if goal.price else objective,
        "throughput_weight": 1.0,
        "power_weight": goal.price,
        "bound": -level if objective == "power" else level,
        "power": power if isinstance(net, hs.Network) else np.nan * power,
    }
    fixed = [(name, x) for name, x in kept.items() if name != objective and x < np.inf]
    with mock.patch.object(check, "refute", lambda *_: None), np.errstate(all="ignore"):
        try:
            read = check.Arrays(arrays | writing.network_arrays(net))
            hints.prove_bound(
                net, check.Stage(check.Problem(read), read, fixed), check.Effort(seconds=seconds)
            )
        except (check.UnprovedError, np.linalg.LinAlgError):
            return False
    return True


def verdict_on_false(*claim, **given) -> str:
    """Return the words that the campaigns print, for a claim that is known to be false."""
    return "the checker ACCEPTS it" if rules_out(*claim, **given) else "the checker rejects it"


def false_bounds(count: int, seed: int, extended: bool) -> Iterator[str]:
    """Give the checker the solver's own bounds, where a heuristic's allocation beats them."""
    for users in range(2, 7):
        rng = np.random.default_rng([seed, users])
        net = (draw_extended(rng, count, users, None) if extended else draw(rng, count, users))[0]
        best = hs.max_throughput(net, rtol=1e-7, max_nodes=3000)
        rival = hs.baseline(net, "sca", start=np.nan_to_num(best.power), starts=2, steps=30).value
        for n in np.flatnonzero(rival > best.bound * (1 + 1e-7))[:4]:
            yield verdict_on_false(net[n], SEEKING["throughput"], best.bound[n], best.power[n], seconds=0.2)


def show_proofs(tally: ProofTally) -> None:
    print(f"proofs: {dict(tally.statuses)}, and {tally.lowered:,} bounds that were lowered")
    print(*tally.unproved, *tally.faults, f"{len(tally.faults):,} faults", sep="\n")
