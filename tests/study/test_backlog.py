"""The order and the size of tasks, and the time left, on workers whose clock is simulated."""

import heapq
from dataclasses import dataclass
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest

from hierra_sim.store.files import open_files
from hierra_sim.store.header import Header
from hierra_sim.store.schema import Layout
from hierra_sim.strategies import SolverOptions
from hierra_sim.study.config.compose import Composer, to_study_config
from hierra_sim.study.config.plan import plan
from hierra_sim.study.driver import backlog, progress
from hierra_sim.study.worker.bundle import Report
from hierra_sim.study.worker.task import Ending


@dataclass
class Simulated:
    seconds: float
    tasks: int
    # The time, the seconds left as estimated then, and the same in words.
    estimates: list[tuple[float, float | None, str]]


@pytest.fixture
def simulate(folder, monkeypatch):
    """Run a study whose solves take `seconds`, by realization and budget."""
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    for module in (backlog, progress):
        monkeypatch.setattr(module, "time", clock)

    def run(layout, seconds, slots):
        state = progress.Progress(
            open_files("absent"), header_of(layout), range(layout.realizations), SolverOptions()
        )
        waiting, events, order, tasks, free, estimates = state.assignments(), [], count(), 0, slots, []
        while waiting or events:
            while waiting and free:
                free, tasks, at = free - 1, tasks + 1, clock.now
                for assignment in waiting.take(slots)[0]:
                    times = seconds[np.ix_(*layout.span(assignment.tile))].ravel()
                    for solved, spent in enumerate([0, *times.cumsum()]):
                        ending = Ending.DONE.value if solved == times.size else None
                        report = Report(*assignment.tile, solved, times.size - solved, spent, ending)
                        heapq.heappush(events, (at + spent, next(order), report))
                    at += spent
                heapq.heappush(events, (at, next(order), None))
            clock.now, number, report = heapq.heappop(events)
            free += report is None
            if report:
                waiting.record(report, 0.0)
                state.update([report])
            if number % 50 == 0:
                estimates.append((clock.now, state.seconds_left(slots), state.time_left(slots)))
        assert state.done == state.total and state.time_left(slots) == ""
        return Simulated(clock.now, tasks, estimates)

    return run


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("growth", [1, 100])
def test_draws_that_differ_a_thousandfold_keep_eight_workers_busy_and_the_time_left_holds(
    simulate, seed, growth
):
    keys = ["scenario=rayleigh", "scenario.users=20", "realizations=100", "strategies=[tp]"]
    layout, rng = plan(to_study_config(Composer().compose(keys))).header.layout, np.random.default_rng(seed)
    draws = rng.lognormal(0, 1.4, (100, 1))
    seconds = draws * np.geomspace(1, growth, 51) * rng.lognormal(0, 0.5, (100, 51))
    run = simulate(layout, seconds, slots=8)
    assert seconds.sum() / (8 * run.seconds) > 0.95
    ratios = [left / (run.seconds - at) for at, left, _ in run.estimates if 0.3 < at / run.seconds < 0.8]
    assert min(ratios) > 0.5 and max(ratios) < 2


def header_of(layout):
    return Header(layout, [], {}, {}, {})


def test_quick_tiles_travel_together_and_workers_still_end_together(simulate):
    seconds = np.full((8000, 1), 0.267)
    run = simulate(Layout(8000, 1, 1, 4, 1, 1), seconds, slots=400)
    assert run.tasks < 2000 and seconds.sum() / (400 * run.seconds) > 0.75


def test_no_time_left_is_promised_while_the_end_hangs_on_one_long_solve(folder, monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    for module in (backlog, progress):
        monkeypatch.setattr(module, "time", clock)
    state = progress.Progress(
        open_files("absent"), header_of(Layout(3, 1, 1, 4, 1, 1)), range(3), SolverOptions()
    )
    waiting = state.assignments()
    waiting.record(Report(0, 0, 1, 0, 300.0, Ending.DONE.value), 0.0)
    clock.now = 1.0
    assert state.time_left(1) == ", about 10 min left"

    state = progress.Progress(
        open_files("absent"), header_of(Layout(20, 1, 1, 4, 1, 1)), range(20), SolverOptions()
    )
    waiting = state.assignments()
    for row in range(19):
        waiting.record(Report(row, 0, 1, 0, 1.0, Ending.DONE.value), 0.0)
    waiting.record(Report(19, 0, 0, 1, 0.0), 0.0)
    clock.now += 600
    assert state.time_left(8) == ", time left unknown: a solve has run for 10 min"
