"""Hierarchies, weighted sums, profiles and ε-constraints. benchmarks/scip_cases.py made the values."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest

import hierra_sim as hs
from benchmarks import scip

CASES = json.loads(Path(__file__).with_name("scip_cases.json").read_text())
NET = hs.Network(**CASES[3]["network"])


@pytest.mark.parametrize(
    "case", CASES, ids=lambda case: f"{len(case['network']['gain'])} users, {case['kind']}"
)
def test_every_method_finds_scips_optimum(case):
    net = hs.Network(**case["network"])
    for call in case["calls"]:
        solution = getattr(hs, call["call"])(net, **call["arguments"], rtol=1e-7)
        assert solution.status == "optimal"
        assert net.is_feasible(solution.power)
        values = [stage.value for stage in solution.stages or [solution]]
        # SCIP may miss each constraint by 1e-6, and a later stage inherits that.
        assert values == pytest.approx(call["values"], rel=5e-5, abs=5e-6), call


def test_the_kept_values_are_what_scip_finds():
    call = next(call for call in CASES[3]["calls"] if call["call"] == "max_gee")
    answer = scip.solve(NET, scip.Problem({"gee": 1.0}, call["arguments"]), 1e-6)
    assert [answer.value] == pytest.approx(call["values"], rel=1e-5)


@pytest.mark.parametrize("factor", [0.0, 0.8, 1.0])
def test_every_order_keeps_its_share_of_every_stage(factor):
    for order in itertools.permutations(["throughput", "gee", "fairness", "power"]):
        solution = hs.hierarchy(NET, [(name, factor) for name in order])
        power = solution.power
        reached = {
            "throughput": NET.throughput(power),
            "gee": NET.gee(power),
            "fairness": NET.rate(power).min(),
            "power": power.sum(),
        }
        assert solution.status == "optimal"
        assert solution.value == solution.stages[-1].value == pytest.approx(reached[order[-1]], rel=1e-12)
        for name, stage in zip(order, solution.stages, strict=True):
            if name == "power":
                assert reached[name] * factor <= stage.value * (1 + 1e-12)
            else:
                assert reached[name] >= factor * stage.value * (1 - 1e-12)


@pytest.mark.parametrize("settings", [{}, {"method": "paper", "rtol": 0.01}])
def test_throughput_then_power_is_htee(settings):
    first, second = (
        hs.htee(NET, 0.9, **settings),
        hs.hierarchy(NET, [("throughput", 0.9), "power"], **settings),
    )
    np.testing.assert_array_equal(first.power, second.power)
    assert first.stages[0].value == hs.max_throughput(NET, **settings).value
    assert first.nodes > first.stages[0].nodes


def test_a_weight_of_zero_drops_its_term():
    net = hs.Network(**CASES[4]["network"])
    both = hs.weighted_sum(net, [2.0, 0.0], [0.0, 3.0])
    assert both.value == pytest.approx(
        [2 * hs.max_throughput(net).value, -3 * hs.min_power(net).value], rel=1e-4
    )
    assert hs.utility_profile(net, {"gee": 2, "power": 0}).value == pytest.approx(
        hs.max_gee(net).value / 2, rel=1e-4
    )


def test_the_least_rate_is_found_among_sixteen_decades():
    # The first link could carry far more than the others, which once drowned their rates in rounding.
    gain = [[1.19e7, 9.34e3, 5.75e4], [7.21e7, 372, 1.69e6], [8.42e-6, 1.87e7, 4.99e-7]]
    solution = hs.hierarchy(
        hs.Network(gain, 1.0), [("throughput", 0.69), "fairness"], rtol=1e-6, max_nodes=20_000
    )
    assert solution.status == "optimal"
    assert solution.value > 1.9e-11


def test_a_target_that_is_just_met_ends():
    net = hs.Network([[9156.087526058367]], 1.0, weights=0.766222683199)
    solution = hs.max_gee(net, throughput=hs.max_throughput(net).value * (1 + 1.5e-15), max_nodes=1000)
    assert solution.status == "optimal"
    assert solution.power == pytest.approx([1.0], rel=1e-10)
