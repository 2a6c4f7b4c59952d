"""A small campaign on large networks, and the proof that it catches a weakened bound of a long search."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.soundness.large_campaign import KERNEL_STEPS, LargeTally, faults_of, run_large
from benchmarks.soundness.large_networks import block, cases
from benchmarks.soundness.proofs import rules_out
from hierra_sim.solvers import carriers, engine, groups, rows
from hierra_sim.solvers.anytime import tree_search
from hierra_sim.solvers.anytime.power_levels import LevelSearch
from hierra_sim.solvers.goals import Goal
from hierra_sim.solvers.options import SolverOptions
from hierra_sim.solvers.sinr_relaxation import hats, pairwise_model, relaxation


@pytest.mark.slow
def test_nothing_fools_a_long_search_and_every_bound_decides():
    tally = run_large(14, seed=1, nodes=30_000)
    assert tally.faults == []
    assert min(tally.dropped[step] for step in KERNEL_STEPS) > 1000
    assert {name for name, own in tally.alone.items() if own["close"]} == {
        "Groups",
        "PowerLevels",
        "Relaxation",
        "Unconstrained",
        "Ladder",
    }


def _stronger_pairs(model):
    return replace(model, pairs=1.02 * model.pairs)


def _lower_level(answer):
    return replace(answer, level=answer.level - 0.01 * abs(answer.level))


def _higher_cost(pricing):
    return pricing and replace(pricing, cost=1.2 * pricing.cost)


def _lower_bound(result):
    result[rows.BOUND] -= 0.01 * abs(result[rows.BOUND])
    return result


def _no_rise_at_caps(model):
    model.at_upper[model.hats.last, -1] = model.at_lower[model.hats.last, -1]
    return model


def _relaxation(kind, owner, function, spoil):
    return kind, owner, function, spoil, "Relaxation"


# The kind of network; an owner and its function; what is done to that function's result; who is blamed.
WEAKENED = {
    "pairs": _relaxation("symmetric", pairwise_model.NoiseShares, "model", _stronger_pairs),
    "price": _relaxation("symmetric", relaxation, "price_goal", _higher_cost),
    "tangents": _relaxation(
        "symmetric",
        relaxation,
        "in_hats",
        lambda m: replace(m, at_lower=0.99 * m.at_lower, at_upper=0.99 * m.at_upper),
    ),
    "certificate": _relaxation("symmetric", relaxation, "proven_bound", lambda b: b - 0.01 * abs(b)),
    "ranges": _relaxation("symmetric", relaxation, "reachable_sinr", lambda sinr: 1e-4 * sinr),
    "phases": _relaxation("faded", relaxation, "in_hats", lambda m: replace(m, skew=1.5 * m.skew)),
    "least SINRs": _relaxation(
        "symmetric", hats, "_for_least_sinrs", lambda own: (own[0], 1.5 * own[1], own[2])
    ),
    "caps": _relaxation("capped", relaxation, "in_hats", _no_rise_at_caps),
    "budgets": _relaxation("downlink", pairwise_model.NoiseShares, "_heard", lambda heard: 1.2 * heard),
    "summed groups": ("d2d", groups, "solve_group", _lower_bound, "Groups"),
    "priced groups": ("d2d", carriers, "solve_groups", _lower_bound, "Groups"),
    "rungs": ("symmetric", tree_search, "search", _lower_level, "Ladder"),
    "looser goal": (
        "symmetric",
        Goal,
        "without_side_constraints",
        lambda goal: goal and goal._replace(throughput_step=1.01 * goal.throughput_step),
        "Unconstrained",
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", WEAKENED)
def test_a_weakened_bound_is_caught(name, monkeypatch):
    kind, owner, function, spoil, blamed = WEAKENED[name]
    sound = getattr(owner, function)
    monkeypatch.setattr(owner, function, lambda *arguments: spoil(sound(*arguments)))
    # Every second network is made of blocks.
    indices = range(blamed == "Groups", 12, 2)
    faults = (f for index in indices for f in faults_of(index, 2, 100_000, (kind,), LargeTally(), blamed))
    assert next(faults).endswith(f"of {blamed}; the checker rejects it")


def test_a_level_bound_that_is_too_low_is_caught(monkeypatch):
    monkeypatch.setattr(LevelSearch, "bound", property(lambda search: 0.99 * search._state.upper))
    faults = faults_of(0, 2, 30_000, ("Rayleigh",), LargeTally(), "PowerLevels")
    assert next(faults).endswith("of PowerLevels; the checker rejects it")


@pytest.mark.parametrize(("kind", "users"), [("symmetric", 5), ("d2d", 16)])
def test_the_checker_tells_each_goal_from_one_that_is_a_little_out_of_reach(kind, users):
    own = block(np.random.default_rng(0), kind, users)
    for case in itertools.islice(cases([own], np.arange(users)), 6 if users < 8 else 2):
        power = engine.solve(case.net, case.goal, SolverOptions(max_nodes=10_000))[rows.RESULT_HEAD : -users]
        assert rules_out(case.net, case.goal, case.level + 0.03 * abs(case.level), power, seconds=60), (
            case.name
        )
        assert not rules_out(case.net, case.goal, case.level - 1e-6 * abs(case.level), power, seconds=0.1)
