"""A node that dies, and one that is cut off for a minute. Dask keeps its default timeouts."""

import time

import numpy as np
import pytest

import hierra_sim as hs
from tests.cluster.tools import until
from tests.nodes.runs import BOTH_NODES, COMMAND, Run, start_each_kind
from tests.support import assert_same_results

pytestmark = pytest.mark.nodes


def is_solved_on_node1(run, call):
    """Both of its budgets, and the worker has gone on to another tile, so it has written this one."""
    gains = [each.gain for each in run.calls("ended", run.site.node1)]
    return gains.count(call.gain) >= 2 and gains[-1] != call.gain


def seconds_of(run, call):
    """No two attempts take the same time, so this tells whose results the store holds."""
    results = hs.open_results(run.store)
    (row,) = np.flatnonzero(results.gain.values[:, 0, 0] == call.gain)
    return results.seconds.values[row]


def test_a_node_dies(new_site, local_store):
    site = new_site(SlurmdTimeout=30)
    runs = start_each_kind(site)
    # As in a sweep, a study starts in a job that has lost a node before.
    script = 'until [ -e go ]; do sleep 1; done; exec "$@"'
    (site.folder / "job.sh").write_text(f"#!/bin/sh\n{script}\n")
    later = Run(site, "later").sbatch(*BOTH_NODES, "--no-kill", "../job.sh", *COMMAND, "cluster=allocation")
    later.wait(lambda: [*site.jobs(later.folder).values()] == ["node[1-2]"])

    # A host that loses power closes no connection.
    site.cut_off(site.node2)
    site.node2.power_off()
    until(lambda: [*site.jobs(later.folder).values()] == ["node1"])
    (later.folder / "go").touch()
    slurm = runs[0]
    slurm.wait(lambda: [*site.jobs(slurm.folder).values()] == ["node1", "node1"])
    for run in *runs, later:
        run.release()
    for run in runs:
        run.assert_gives(local_store)
        (lost,) = run.calls("began", site.node2)
        assert lost.gain in {call.gain for call in run.calls("ended", site.node1)}
    later.assert_gives(local_store)


def test_a_node_is_cut_off_for_a_minute_and_comes_back(site, local_store, command):
    runs = slurm, allocation, remote = start_each_kind(site)
    lost = {run: run.calls("began", site.node2)[0] for run in runs}
    site.cut_off(site.node2)
    back = time.monotonic() + 60
    # One worker hangs meanwhile, as on a file server that it cannot reach, and wakes with its old task.
    (frozen,) = [each for each in site.node2.workers() if each.cwd() == str(slurm.folder)]
    frozen.suspend()
    for run in runs:
        (run.folder / "slow").touch()
        run.release(site.node1)

    def all_solved_elsewhere():
        solved = [run for run in runs if is_solved_on_node1(run, lost[run])]
        # The runs must last until the node is back.
        for run in solved:
            run.hold(site.node1)
        return solved == runs

    until(all_solved_elsewhere)
    successors = {run: seconds_of(run, lost[run]) for run in runs}
    assert all(np.isfinite(seconds).all() for seconds in successors.values())
    assert not any(run.calls("ended", site.node2) for run in runs)
    time.sleep(max(0, back - time.monotonic()))

    jobs = site.jobs(slurm.folder)
    site.plug_in(site.node2)
    for run in runs:
        run.release(site.node2)
    frozen.resume()
    for run in slurm, allocation:
        run.wait(lambda run=run: {call.pid for call in run.calls("ended", site.node2)} - {lost[run].pid})
    # The node has gone back to work without a second wait in the queue.
    assert site.jobs(slurm.folder) == jobs
    remote.wait(lambda: remote.dask_workers[site.node2].poll() is not None)

    for run in runs:
        (run.folder / "slow").unlink()
        run.release()
    for run in runs:
        run.finish()
        assert_same_results(run.store, local_store)
        assert (seconds_of(run, lost[run]) == successors[run]).all()
        assert not list(run.store.rglob("*.begun"))
        assert command("verify", run.store).returncode == 0
