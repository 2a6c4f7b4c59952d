"""Limits as sites set them, in SLURM's accounting database."""

import pytest

from tests.nodes.runs import COMMAND, Run

pytestmark = pytest.mark.nodes


def test_a_study_runs_in_as_many_jobs_as_its_qos_allows(new_site, local_store):
    site = new_site(
        AccountingStorageType="accounting_storage/slurmdbd",
        AccountingStorageHost="login",
        AccountingStoragePass="{folder}/munge.sock",
        AccountingStorageEnforce="limits,qos",
    )
    site.login.run("sacctmgr", "-i", "modify", "qos", "normal", "set", "MaxSubmitJobsPerUser=2")
    site.login.run("scontrol", "update", "PartitionName=main", "State=DOWN")
    run = Run(site, "slurm").start(*COMMAND, "cluster=slurm", "cluster.workers=4")
    run.wait(lambda: "QOSMaxSubmitJobPerUserLimit" in run.output and "The run goes on" in run.output)
    accepted = site.jobs(run.folder)
    assert list(accepted.values()) == ["", ""]

    site.login.run("scontrol", "update", "PartitionName=main", "State=UP")
    run.wait_for_both_nodes()
    assert site.jobs(run.folder).keys() == accepted.keys()
    site.login.run("sacctmgr", "-i", "modify", "qos", "normal", "set", "MaxSubmitJobsPerUser=3")
    run.wait(lambda: len(site.jobs(run.folder)) == 3)
    run.assert_gives(local_store)
    assert not site.jobs(run.folder)
