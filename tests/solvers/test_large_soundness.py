"""A small campaign on large networks, and the proof that it catches a weakened bound of a long search."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.soundness.large_campaign import KERNEL_STEPS, run_large
from hierra_sim.solvers.anytime import tree_search
from hierra_sim.solvers.anytime.power_levels import LevelSearch
from hierra_sim.solvers.goals import Goal
from hierra_sim.solvers.sinr_relaxation import relaxation, semidefinite, states


@pytest.mark.slow
def test_nothing_fools_a_long_search_and_every_bound_decides():
    tally = run_large(10, seed=1, nodes=30_000)
    assert tally.faults == []
    assert min(tally.dropped[step] for step in KERNEL_STEPS) > 1000
    assert {name for name, own in tally.alone.items() if own["close"]} == {
        "PowerLevels",
        "Relaxation",
        "Unconstrained",
        "Ladder",
    }


def _stronger_pairs(fitted):
    model, v = fitted
    return replace(model, pairs=1.02 * model.pairs), v


def _lower_level(answer):
    return replace(answer, level=answer.level - 0.01 * abs(answer.level))


def _higher_cost(pricing):
    return pricing and replace(pricing, cost=1.2 * pricing.cost)


def _no_excess(own):
    return replace(own, value=own.value - 1.5 * own.excess)


# The kind of network; an owner and its function; what is done to that function's result; who is blamed.
WEAKENED = {
    "pairs": ("symmetric", relaxation, "fit_model", _stronger_pairs, "Relaxation"),
    "price": ("symmetric", relaxation, "price_goal", _higher_cost, "Relaxation"),
    "tangents": ("symmetric", states.Grid, "states", _no_excess, "Relaxation"),
    "certificate": (
        "symmetric",
        semidefinite.Semidefinite,
        "bounds",
        lambda b: b - 0.01 * abs(b),
        "Relaxation",
    ),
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
    faults = run_large(1, seed=2, nodes=100_000, kinds=(kind,)).faults
    assert any(fault.endswith(f"of {blamed}") for fault in faults), faults


@pytest.mark.slow
def test_cutting_ranges_too_far_is_caught(monkeypatch):
    sound = states.Grid.keep_only

    def cut_further(grid, *arguments):
        sound(grid, *arguments)
        grid.high = np.maximum(grid.low, 0.8 * grid.high)

    monkeypatch.setattr(states.Grid, "keep_only", cut_further)
    faults = run_large(1, seed=2, nodes=100_000, kinds=("symmetric",)).faults
    assert any(fault.endswith("of Relaxation") for fault in faults), faults


def test_a_level_bound_that_is_too_low_is_caught(monkeypatch):
    monkeypatch.setattr(LevelSearch, "bound", property(lambda search: 0.99 * search._state.upper))
    faults = run_large(1, seed=2, nodes=30_000, kinds=("Rayleigh",)).faults
    assert any(fault.endswith("of PowerLevels") for fault in faults), faults
