"""Nodes whose clocks differ from the driver's."""

import time

import pytest

from tests.nodes.runs import Run

pytestmark = pytest.mark.nodes
# As when a node takes local time for UTC. SLURM's daemons keep the true time, or munge would refuse them.
SKEW = {"node1": -12 * 3600, "node2": 12 * 3600}
# Python's own sleep fails under libfaketime 0.9.10.
SLEEP = "import select, time\ntime.sleep = lambda seconds: select.select([], [], [], seconds) and None\n"


def test_one_node_is_behind_and_one_ahead(site, local_store):
    script = site.folder / "skewed"
    (site.folder / "sitecustomize.py").write_text(SLEEP)
    cases = "".join(f"{name}) skew={seconds:+};; " for name, seconds in SKEW.items())
    # The times of files are the file server's, and stay as they are.
    faketime = 'NO_FAKE_STAT=1 exec faketime -m --exclude-monotonic -f "$skew" "$@"'
    path = f"export PYTHONPATH=$PYTHONPATH:{site.folder}"
    script.write_text(f"#!/bin/sh\ncase $(hostname) in {cases}esac\n{path}\n{faketime}\n")
    script.chmod(0o755)
    slurm = Run(site, "slurm").slurm(f"cluster.python=['{script}',python]")
    remote = Run(site, "remote").remote(workers=False)
    for node in site.nodes:
        remote.dask_worker(node, script)
    for run in slurm, remote:
        run.wait_for_both_nodes()
        for node in site.nodes:
            assert run.calls("began", node)[0].clock - time.time() == pytest.approx(SKEW[node.name], abs=3600)
    for run in slurm, remote:
        run.assert_gives(local_store)
