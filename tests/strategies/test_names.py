"""Names in a sweep give what the Python functions give."""

import numpy as np
import pytest

import hierra_sim as hs
from hierra_sim.status import Status
from hierra_sim.strategies import SolverOptions, parse_strategies, strategy_from_label
from tests.strategies.running import solve_strategies

NET = hs.Network(np.random.default_rng(0).exponential(size=(5, 3, 3)) * (5 + 100 * np.eye(3)), 1.0)
SAME = {
    "tp": hs.max_throughput,
    "gee": hs.max_gee,
    "schedule": lambda net: hs.max_throughput(net, on_off=True),
    "htee97.5": lambda net: hs.htee(net, 0.975),
    "tp:total_power@0.1": lambda net: hs.max_throughput(net, total_power=0.1),
    "gee:throughput@6": lambda net: hs.max_gee(net, throughput=6),
    "min_power:throughput@4e0": lambda net: hs.min_power(net, 4),
    "hierarchy:gee@0.9:fairness": lambda net: hs.hierarchy(net, [("gee", 0.9), "fairness"]),
    "weighted_sum:1:2.5": lambda net: hs.weighted_sum(net, 1, 2.5),
    "profile:throughput@4:power@1": lambda net: hs.utility_profile(net, {"throughput": 4, "power": 1}),
    "profile:rates": lambda net: hs.utility_profile(net, [1, 1, 1]),
    "profile:rates@1@0@2": lambda net: hs.utility_profile(net, [1, 0, 2]),
}


def test_each_name_is_its_function():
    strategies = parse_strategies(list(SAME), [])
    for strategy, outcome in zip(strategies, solve_strategies(strategies, NET, SolverOptions()), strict=True):
        expected = SAME[strategy.label](NET)
        assert (outcome.status == Status.OPTIMAL).all()
        for name in ("power", "rate", "bound", "nodes"):
            np.testing.assert_array_equal(getattr(outcome, name), getattr(expected, name))
        assert strategy.value(NET, outcome.power) == pytest.approx(expected.value, rel=1e-12)
        assert strategy.meets_constraints(NET, outcome.power).all()
        assert strategy_from_label(strategy.label) == strategy


def test_an_allocation_that_misses_a_constraint_is_seen():
    best = hs.max_throughput(NET)
    assert not strategy_from_label("tp:total_power@0.1").meets_constraints(NET, best.power).any()
    assert not strategy_from_label("gee:throughput@6").meets_constraints(NET, 0 * best.power).any()
    assert not strategy_from_label("htee95").meets_constraints(NET, hs.htee(NET, 0.9).power, best.value).any()


def test_every_omega_has_a_label_that_gives_it_back():
    omegas = [0, 0.07, 0.95, 0.975, 1e-9, 1 - 1e-12, 1]
    labels = [strategy.label for strategy in parse_strategies(["htee"], omegas)]
    assert labels[:4] + labels[-1:] == ["htee0", "htee7", "htee95", "htee97.5", "htee100"]
    assert [strategy_from_label(label).omega for label in labels] == omegas


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ([], "strategies is empty"),
        (["wmse"], "unknown strategy 'wmse'.*Did you mean wmmse"),
        (["htee", "htee95"], "'htee95' is listed twice"),
        (["htee150"], "omega must be between 0 and 1"),
        (["hierarchy"], "names no objective"),
        (["hierarchy:gee:gee"], "repeated"),
        (["hierarchy:gee@2:power"], "factor of 'gee' must be between 0 and 1"),
        (["hierarchy:speed"], "unknown objective 'speed'"),
        (["weighted_sum:1"], "two weights"),
        (["weighted_sum:1:much"], "'much' is not a number"),
        (["tp:throughput@1"], "total_power@NUMBER"),
        (["profile:gee@1@2"], "gee takes one number"),
        (["no_such_module.allocate"], "No module named 'no_such_module'.*working folder"),
        (["math.allocate"], "has no attribute 'allocate'"),
        (["math.pi"], "not a function"),
    ],
)
def test_a_bad_name_is_refused(names, message):
    with pytest.raises(ValueError, match=message):
        parse_strategies(names, [0.95])


@pytest.mark.parametrize(
    ("name", "users", "method", "message"),
    [
        ("binary", 33, "fast", "up to 32 users"),
        ("profile:rates@1@2", 3, "fast", "one for each of 3 users"),
        ("profile:gee@0", 3, "fast", "at least one positive weight"),
        ("weighted_sum:1:1", 3, "paper", "solver=paper covers"),
        ("schedule", 3, "paper", "solver=paper does not cover link scheduling"),
        ("gee:throughput@1", 3, "paper", "solver=paper covers"),
    ],
)
def test_what_cannot_run_is_refused(name, users, method, message):
    with pytest.raises(ValueError, match=message):
        strategy_from_label(name).check(hs.Network(np.eye(users), 1.0), SolverOptions(method))
