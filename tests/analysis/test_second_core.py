"""The forked process that draws half of the figures can only help."""

import os
import sys
import time

import psutil
import pytest

from hierra_sim.analysis.figures.second_core import map_from_both_ends
from tests.support import wait_until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


@pytest.fixture(autouse=True)
def two_cores_and_no_child_left(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1})
    before = psutil.Process().children()
    yield
    assert set(psutil.Process().children()) <= set(before)


def test_the_child_does_the_last_items(tmp_path):
    def work(item):
        (tmp_path / str(item)).touch()
        if item == 0:
            wait_until((tmp_path / "3").exists)
        return item, os.getpid()

    items, pids = zip(*map_from_both_ends(work, range(5)), strict=True)
    assert items == (0, 1, 2, 3, 4)
    assert pids[0] == pids[2] == os.getpid() != pids[4]


@pytest.mark.parametrize("fault", [lambda: time.sleep(600), lambda: 1 / 0, lambda: os._exit(1)])
def test_a_child_that_hangs_or_fails_changes_nothing(fault):
    parent = os.getpid()
    assert map_from_both_ends(lambda n: n * n if os.getpid() == parent else fault(), range(4)) == [0, 1, 4, 9]


def test_a_fault_in_the_childs_half_is_raised_here():
    with pytest.raises(ZeroDivisionError):
        map_from_both_ends(lambda n: 1 / n, [1, 0])


def test_without_a_fork_all_is_done_here(monkeypatch):
    def refused():
        raise OSError("Cannot allocate memory")

    monkeypatch.setattr(os, "fork", refused)
    assert map_from_both_ends(abs, [-1, -2, -3]) == [1, 2, 3]
