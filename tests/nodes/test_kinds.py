"""Each kind of cluster across three hosts, with no interface set by hand."""

import re

import pytest

from tests.nodes.runs import Run, start_each_kind
from tests.nodes.site import ADDRESSES, OUTWARD

pytestmark = pytest.mark.nodes


def listening(host):
    """The addresses of our schedulers and workers. salloc listens on all, and hands its socket down."""
    rows = [line.split() for line in host.run("ss", "-Hltnp").splitlines()]
    ours = [row for row in rows if re.search('"(python|hierra)', row[5]) and '"salloc"' not in row[5]]
    return {row[3].rpartition(":")[0] for row in ours}


def test_each_kind_gives_the_local_results_where_host_names_mean_loopback(site, local_store):
    runs = start_each_kind(site)
    for run in runs:
        run.assert_gives(local_store)
        assert "error" not in run.output
        assert "warning" not in run.output
        assert not site.jobs(run.folder)


def test_a_login_host_whose_name_points_outward_serves_slurm_and_salloc(site, local_store):
    site.login.resolve_own_name_to(OUTWARD)
    runs = Run(site, "slurm").slurm(), Run(site, "salloc").salloc()
    for run in runs:
        run.wait_for_both_nodes()
    # salloc has left its command on the login host.
    assert not any(node.processes("cluster=allocation") for node in site.nodes)
    for name, host in site.hosts.items():
        assert listening(host) == {ADDRESSES[name]}
    for run in runs:
        run.assert_gives(local_store)
