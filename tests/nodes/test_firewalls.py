"""A firewall that lets SLURM through, and little else."""

import re

import pytest

from tests.nodes.runs import DASK_PORT, Run
from tests.nodes.site import ADDRESSES, DAEMON_PORTS, OUTWARD, SRUN_PORTS

pytestmark = pytest.mark.nodes
# All our limits are multiples of this one. The first test keeps its default of 30 s.
IMPATIENT = ["DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT=5s"]
SCHEDULER = rf"scheduler at tls://{re.escape(ADDRESSES['login'])}:\d+"
NODE = r"tls://198\.51\.100\.1[12]:\d+"


def assert_says(run, *patterns):
    run.wait(lambda: all(re.search(pattern, run.output) for pattern in patterns))


def test_a_login_host_that_drops_connections_is_named(site):
    site.login.firewall("drop", DAEMON_PORTS, SRUN_PORTS)
    slurm, salloc = Run(site, "slurm").slurm(), Run(site, "salloc").salloc()
    remote = Run(site, "remote").remote()
    for run in slurm, salloc:
        other_network = rf"cluster.scheduler_interface .* eno1 \({OUTWARD}\)"
        assert_says(run, f"{SCHEDULER}: no answer in 30 s", "firewall.*cluster.ports", other_network)
    salloc.finish(code=1)
    assert_says(remote, f"No worker has joined the scheduler at tls://login:{DASK_PORT} in 60 s.*firewall")


@pytest.mark.parametrize(
    ("verdict", "why"),
    [("reject", "Connection refused"), ("reject with icmp type host-prohibited", "No route to host")],
)
def test_a_login_host_that_rejects_connections_is_named(site, verdict, why):
    site.login.firewall(verdict, DAEMON_PORTS, SRUN_PORTS)
    run = Run(site, "slurm").slurm("cluster.workers=1", env=IMPATIENT)
    assert_says(run, f"{SCHEDULER}: {why}", "firewall.*cluster.ports")
    run.finish(code=1)
    assert not site.jobs(run.folder)


@pytest.mark.parametrize("verdict", ["drop", "reject"])
def test_a_login_host_that_stops_even_srun_is_named(site, verdict):
    site.login.firewall(verdict, DAEMON_PORTS)
    assert_says(Run(site, "salloc").salloc(env=IMPATIENT), SCHEDULER, "firewall.*jobs/paper.sbatch")


@pytest.mark.parametrize("verdict", ["drop", "reject"])
def test_nodes_that_take_no_connections_are_named(site, verdict):
    for node in site.nodes:
        node.firewall(verdict, DAEMON_PORTS)
    slurm = Run(site, "slurm").slurm("cluster.workers=1", env=IMPATIENT)
    remote = Run(site, "remote").remote(env=IMPATIENT, workers=False)
    if verdict == "drop":
        # A worker that comes after the run's first look at the cluster.
        remote.wait(lambda: "No worker has joined" in remote.output)
    remote.dask_worker(site.node1)
    assert_says(slurm, f"cannot connect back to {NODE}", "firewall.*cluster.ports")
    assert re.search(f"worker at {NODE}, but cannot connect to it.*--worker-port", remote.finish(code=1))


def test_the_advice_works_behind_firewalls_on_every_host(site, local_store):
    site.login.firewall("drop", DAEMON_PORTS, "50000-50009")
    for node in site.nodes:
        node.firewall("drop", DAEMON_PORTS, SRUN_PORTS, "50000-50009")
    runs = [getattr(Run(site, kind), kind)("cluster.ports=50000-50009") for kind in ("slurm", "allocation")]
    for run in runs:
        run.wait_for_both_nodes()
    for run in runs:
        run.assert_gives(local_store)
