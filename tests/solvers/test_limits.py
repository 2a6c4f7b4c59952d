"""Caps and Ctrl-C."""

import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
from scipy.linalg import block_diag

import hierra_sim as hs
from hierra_sim.solvers import groups, rows
from hierra_sim.solvers.batches import solve_rows
from hierra_sim.solvers.goals import SEEKING
from hierra_sim.solvers.network_rows import rows_of
from hierra_sim.solvers.options import SolverOptions
from hierra_sim.status import Status

SMALL = hs.Network(np.random.default_rng(0).exponential(size=(8, 7, 7)) * (30 + 300 * np.eye(7)), 1.0)
# No method ends on this one.
ENDLESS = "hs.Network(np.random.default_rng(0).exponential(size=(2, 64, 64)) * (1 + 60 * np.eye(64)), 1.0)"


def endless():
    return eval(ENDLESS)


@pytest.mark.parametrize("method", ["fast", "paper", "plain"])
@pytest.mark.parametrize(
    "cap", [{"max_nodes": n} for n in (1, 2, 9, 50)] + [{"max_memory": m} for m in (1, 1000)]
)
def test_a_capped_search_keeps_a_valid_bound(method, cap):
    target = 0.9 * hs.max_throughput(SMALL).value
    status = "node_limit" if "max_nodes" in cap else "memory_limit"
    for solve, sign in [
        (hs.max_throughput, 1),
        (hs.max_gee, 1),
        (lambda n, **o: hs.min_power(n, target, **o), -1),
    ]:
        best, capped = solve(SMALL, rtol=1e-8), solve(SMALL, rtol=1e-8, method=method, **cap)
        assert status in capped.status
        assert set(capped.status) <= {status, "optimal"}
        assert np.isfinite(capped.bound).all()
        assert (sign * (capped.bound - best.value) >= 0).all()
        assert not (sign * (capped.value - best.bound) > 0).any()
        assert (capped.nodes <= cap.get("max_nodes", np.inf)).all()
        assert (SMALL.is_feasible(capped.power) == np.isfinite(capped.value)).all()


@pytest.mark.parametrize("method", ["fast", "paper", "plain"])
def test_the_time_cap_holds_for_each_instance_and_stage(method):
    net = endless()
    solution = hs.htee(net, method=method, max_seconds=0.05)
    assert (solution.status == "time_limit").all()
    assert net.is_feasible(solution.power).all()
    assert (net.throughput(solution.power) >= 0.95 * solution.stages[0].value * (1 - 1e-12)).all()
    assert ((solution.bound >= 0) & (solution.bound <= solution.value)).all()


def test_a_stage_without_an_allocation_passes_its_status_on():
    net = hs.Network(SMALL.gain[0], 1.0, min_rate=np.array([[0.1], [50.0]]))
    capped = hs.htee(net, method="paper", max_nodes=1)
    assert capped.status.tolist() == ["node_limit", "infeasible"]
    assert np.isnan(capped.power).all()
    np.testing.assert_array_equal(capped.bound, [0, np.nan])


def test_the_memory_cap_holds_for_the_process():
    script = f"""
import resource, numpy as np, hierra_sim as hs
hs.max_throughput({ENDLESS}, method="paper", max_nodes=1)
before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(*hs.max_throughput({ENDLESS}, method="paper", max_memory="100MB").status)
print((resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) * 1024)
"""
    hs.max_throughput(SMALL, method="paper", max_nodes=1)
    *statuses, grown = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert statuses == ["memory_limit"] * 2
    assert int(grown) < 110e6


@pytest.mark.parametrize("settings", [{}, {"method": "paper"}, {"threads": 2}])
def test_ctrl_c_stops_a_search_that_would_not_end(settings):
    net = endless()
    expected = hs.max_throughput(net, max_nodes=100, **settings)
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
        hs.max_throughput(net, **settings)
    np.testing.assert_array_equal(hs.max_throughput(net, max_nodes=100, **settings).power, expected.power)


def test_ctrl_c_stops_a_threaded_batch_of_groups(monkeypatch):
    # One attempt on a group would not end.
    monkeypatch.setattr(groups, "_FIRST_NODES", 2**50)
    block = np.random.default_rng(0).exponential(100, (40, 40))
    net = hs.Network([block_diag(block, block)] * 2, 1.0)
    hs.max_throughput(net, max_nodes=5000)
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
        hs.max_throughput(net, threads=2)


def test_other_threads_run_during_a_search():
    net = endless()[0]
    hs.max_throughput(net, max_nodes=1)
    solver = threading.Thread(target=hs.max_throughput, args=(net,), kwargs={"max_nodes": 200_000})
    solver.start()
    inside = 0
    while solver.is_alive():
        # A thread that holds the GIL can be seen only between two kernel calls, never in one.
        frame = sys._current_frames().get(solver.ident)
        inside += bool(frame and frame.f_code.co_name == "run" and "_slice" in frame.f_code.co_names)
        solver.join(0.001)
    # Far more often than it has slices.
    assert inside > 100


@pytest.mark.parametrize("solve", [hs.max_throughput, hs.max_proportional_fairness])
def test_a_step_that_the_time_cap_cuts_short_leaves_a_valid_bound(solve):
    rng = np.random.default_rng(0)
    net = hs.Network(SMALL.gain[0], 1.0, budget_weights=rng.random((1000, 7)), budget_limits=0.5)
    best, capped = solve(net, rtol=0.01), solve(net, max_seconds=1e-9)
    assert (best.status, capped.status) == ("optimal", "time_limit")
    assert net.is_feasible(capped.power)
    assert capped.value <= best.bound and best.value <= capped.bound < np.inf


@pytest.mark.parametrize("module", ["fast.search", "paper.search", "schedule.search"])
def test_no_kernel_gives_a_bound_for_rows_outside_its_derivation(module):
    networks, goals = np.tile(rows_of(SMALL[0]), (3, 1)), np.tile(SEEKING["throughput"].table(7), (3, 1))
    networks[1, -2] = goals[2, rows.PRICE] = -1.0
    results = solve_rows(7, networks, goals, SolverOptions(rtol=0.1), module=module)
    assert results[:, rows.STATUS].tolist() == [Status.OPTIMAL, Status.ERROR, Status.ERROR]
    assert results[1:, rows.BOUND].tolist() == [np.inf] * 2
