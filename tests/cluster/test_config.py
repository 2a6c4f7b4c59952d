import os
import re
import shlex
import subprocess
import sys

import pytest

from hierra_sim.cluster import AllocationCluster, LocalCluster, RemoteCluster, SlurmCluster
from hierra_sim.errors import InputError
from tests.cluster.tools import ROOT


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (LocalCluster(workers=0), "cluster.workers must be between 1"),
        (SlurmCluster(workers=-1), "cluster.workers must be between 1"),
        (SlurmCluster(workers=5, workers_per_job=2), "multiple of"),
        (SlurmCluster(partition="a\n#SBATCH --exclusive"), "cluster.partition"),
        (SlurmCluster(account="a b"), "cluster.account"),
        (SlurmCluster(walltime="2h"), "must look like 02:00:00"),
        (SlurmCluster(walltime="43200"), "a time that YAML read as a number"),
        (SlurmCluster(memory="lots"), "cluster.memory=none leaves out --mem"),
        (SlurmCluster(memory="4000"), "a bare number means bytes"),
        (SlurmCluster(memory="700MB"), "needs task.memory and 500MB, which is 756MB"),
        (SlurmCluster(directives=["qos=long"]), "one line such as"),
        (SlurmCluster(directives=["--qos=long\necho"]), "one line such as"),
        (SlurmCluster(directives=["--qos=long -J mine"]), "must not set -J"),
        (SlurmCluster(directives=["--output=log"]), "must not set --output"),
        (SlurmCluster(directives=["--clusters=other"]), "must not set --clusters"),
        (SlurmCluster(folder="a\nb"), "line break"),
        (SlurmCluster(ports="50200-50000"), "cluster.ports must be a range"),
        (SlurmCluster(ports="80-90"), "cluster.ports must be a range"),
        (SlurmCluster(interface="ib17"), "set cluster.scheduler_interface to one of"),
        (AllocationCluster(), "inside sbatch or salloc"),
        (RemoteCluster(), "needs cluster.address"),
        (RemoteCluster(address="tls://127.0.0.1:1", tls_key="absent.pem"), "cluster.tls_key: cannot read"),
    ],
)
def test_bad_keys_are_named_and_nothing_is_written(folder, monkeypatch, config, message):
    monkeypatch.delenv("SLURM_JOB_ID", raising=False)
    with pytest.raises(InputError, match=message):
        config.check(task_memory=256_000_000)
    assert not os.listdir(folder)


def test_a_machine_without_slurm_says_so(folder, monkeypatch):
    monkeypatch.setenv("PATH", str(folder))
    with pytest.raises(InputError, match="needs SLURM's sbatch"):
        SlurmCluster().check(0)


def test_the_script_holds_every_key():
    config = SlurmCluster(
        workers_per_job=2,
        partition="short",
        account="radio",
        walltime="1-12:00:00",
        directives=["--qos=long", "#SBATCH --comment='x -J y'"],
        setup=["module load python"],
        python=["apptainer", "exec", "my image.sif", "python"],
    )
    *header, setup, command = config.job_script(0).splitlines()
    wanted = ["--partition=short", "--account=radio", "--time=1-12:00:00", "--cpus-per-task=2", "--qos=long"]
    assert {f"#SBATCH {option}" for option in [*wanted, "--comment='x -J y'"]} <= set(header)
    assert setup == "module load python"
    assert shlex.split(command)[:5] == ["exec", *config.python]


@pytest.mark.parametrize(
    ("keys", "mem"),
    [
        ({"memory": "2GiB"}, ["2048M"]),
        ({"memory": "2GB"}, ["1908M"]),
        ({"memory": "2GiB", "workers_per_job": 4}, ["8192M"]),
        ({}, ["1198M"]),
        ({"directives": ["--mem-per-cpu=2G"]}, []),
        ({"directives": ["--qos=long --mem-per-c 2G"]}, []),
        ({"directives": ["--mem-bind=local"]}, ["1198M"]),
        ({"directives": ["--comment --mem"]}, ["1198M"]),
        ({"memory": "none"}, []),
    ],
)
def test_memory_is_asked_for_in_slurms_unit_and_never_rounded_down(keys, mem):
    lines = SlurmCluster(**keys).job_script(task_memory=256_000_000).splitlines()
    assert [line.partition("=")[2] for line in lines if line.startswith("#SBATCH --mem=")] == mem


def test_only_the_first_task_of_an_allocation_drives(monkeypatch):
    monkeypatch.setenv("SLURM_PROCID", "0")
    assert not AllocationCluster().is_spare_task()
    monkeypatch.setenv("SLURM_PROCID", "1")
    assert AllocationCluster().is_spare_task()
    assert not LocalCluster().is_spare_task()


def test_the_job_script_is_printed_without_slurm_and_nothing_is_written(folder, command, monkeypatch):
    monkeypatch.setenv("PATH", str(folder))
    keys = "cluster.walltime=2:00:00", "cluster.directives=['--qos=long']", "cluster.setup=['module load a']"
    done = command("run", "cluster=slurm", *keys, "--job-script")
    assert done.returncode == 0, done.stderr
    assert {"#SBATCH --time=2:00:00", "#SBATCH --qos=long", "module load a"} <= set(done.stdout.splitlines())
    assert not os.listdir(folder)


def test_the_docs_site_file(folder, command):
    (site,) = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/clusters.md").read_text(), re.DOTALL)
    (folder / "site/cluster").mkdir(parents=True)
    (folder / "site/cluster/ours.yaml").write_text(site)
    done = command("run", "--config-dir", "site", "cluster=ours", "--job-script")
    assert {"#SBATCH --partition=short", "#SBATCH --time=02:00:00"} <= set(done.stdout.splitlines()), (
        done.stderr
    )


def test_checking_a_config_imports_no_dask():
    code = "import sys, hierra_sim.cluster as c; c.LocalCluster().check(0); print(*sys.modules)"
    assert not {"dask", "numba"} & set(
        subprocess.check_output([sys.executable, "-c", code], text=True).split()
    )
