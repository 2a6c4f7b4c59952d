"""Against values that SCIP found and SLSQP polished, and against a published C++ solver's."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

import hierra_sim as hs

CASES = json.loads(Path(__file__).with_name("cases.json").read_text())
PROBLEMS = ("max_throughput", "max_gee", "min_power")
# What the reference values themselves may be off by.
NOISE = 1e-9


def solve_and_check(case, problem, **settings):
    net, reference = hs.Network(**case["network"]), case.get(problem)
    target = [case.get("target") or 0.0] if problem == "min_power" else []
    solution = getattr(hs, problem)(net, *target, **settings)
    if reference is None:
        assert np.isnan(solution.power).all()
        assert solution.status != "optimal"
        return solution.status if solution.status != "infeasible" else "optimal"
    sign, best = -1 if target else 1, reference["value"]
    # SIT's bound leaves out what meets the constraints with less than ε to spare.
    spare = 1e-3 if target and settings.get("method") == "paper" else NOISE
    assert sign * (solution.bound - best) >= -spare * best
    if solution.status == "optimal":
        assert sign * (best - solution.value) <= (settings["rtol"] + NOISE) * max(best, solution.value)
        assert 0 <= sign * (solution.bound - solution.value) <= settings["rtol"] * solution.value
    if np.isfinite(solution.value):
        assert net.is_feasible(solution.power)
        assert net.throughput(solution.power) >= sum(target) * (1 - 1e-12)
        objective = {"max_throughput": net.throughput, "max_gee": net.gee, "min_power": np.sum}[problem]
        assert solution.value == pytest.approx(objective(solution.power), rel=1e-12, abs=0)
        assert solution.rate == pytest.approx(net.rate(solution.power), rel=1e-12, abs=0)
    return solution.status


@pytest.mark.parametrize("rtol", [1e-4, 1e-6])
@pytest.mark.parametrize("problem", PROBLEMS)
def test_fast_solves_every_case(problem, rtol):
    assert {solve_and_check(case, problem, rtol=rtol) for case in CASES} == {"optimal"}


@pytest.mark.parametrize("problem", PROBLEMS)
def test_paper_solves_most_cases_and_bounds_the_rest(problem):
    ends = [solve_and_check(case, problem, method="paper", rtol=1e-2, max_nodes=10**6) for case in CASES]
    assert set(ends) == {"optimal", "node_limit"}
    assert ends.count("optimal") >= 30


def test_plain_solves_most_least_powers_and_bounds_the_rest():
    ends = [solve_and_check(case, "min_power", method="plain", rtol=1e-2, max_nodes=10**6) for case in CASES]
    assert set(ends) == {"optimal", "node_limit"}
    assert ends.count("optimal") >= 25


def test_plain_differs_from_paper_in_the_least_power_alone():
    net = hs.Network([[900, 20, 5], [30, 1200, 60], [8, 45, 400]], p_max=0.2)
    plain, paper = (hs.htee(net, method=method, rtol=0.02) for method in ("plain", "paper"))
    assert plain.stages[0].nodes == paper.stages[0].nodes and plain.nodes != paper.nodes
    assert plain.status == "optimal" and plain.value == pytest.approx(paper.value, rel=0.02)


@pytest.fixture(scope="module")
def published():
    folder = os.environ.get("HIERRA_SIM_MMP_BENCHMARK")
    if not folder:
        pytest.skip("set HIERRA_SIM_MMP_BENCHMARK to the folder with chan.h5 and published.csv")
    from benchmarks.mmp_data import Published

    return Published(Path(folder))


@pytest.mark.parametrize(("problem", "sizes"), [("tp", range(2, 21)), ("gee", range(2, 11))])
def test_fast_matches_every_published_value(published, problem, sizes):
    boxes = {4: 26, 8: 315, 12: 2590, 20: 12_500} if problem == "tp" else {}
    for users in sizes:
        solution, table = published.solve(problem, users), published.table(problem, users)
        assert (solution.status == "optimal").all()
        assert abs(solution.value - table.value).max() <= 0.01
        assert (solution.bound >= table.value - 1e-6).all()
        assert solution.nodes.mean() <= 2 * boxes.get(users, np.inf)


@pytest.mark.parametrize(("problem", "users"), [("tp", 4), ("tp", 8), ("gee", 4)])
def test_paper_examines_as_many_boxes_as_the_published_solver(published, problem, users):
    solution, table = published.solve(problem, users, method="paper"), published.table(problem, users)
    assert solution.nodes.mean() == pytest.approx(2 * table.iterations.mean(), rel=0.1)
    assert abs(solution.value - table.value).max() <= 0.01
