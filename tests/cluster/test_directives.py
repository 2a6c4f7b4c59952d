"""The guard on cluster.directives reads them as sbatch does."""

import re
import subprocess

import pytest

from hierra_sim.cluster import SlurmCluster
from hierra_sim.cluster.slurm.commands import environment
from hierra_sim.cluster.slurm.directives import options_in
from hierra_sim.errors import InputError
from tests.cluster.tools import slurm

# A bar separates directives.
RENAMING = [
    "--job=mine",
    "--j mine",
    "--nice=1 --job-name=mine",
    "--nice --job-name=mine",
    "-Jmine",
    "-OJ mine",
    "-sOJmine",
    '--nice=1 "--job-name"=mine',
    "--nice=1 '-J' mine",
    r"--job\-name=mine",
    "--comment=a\t-J mine",
    r"--comment='it\'s' -J mine --comment='a\'b'",
    "--comment=#|-J mine",
    "--comment ''|-a -J mine",
    "-k -J mine",
]
HARMLESS = [
    "--comment='a -J mine'",
    "--comment -Jmine",
    "--comm --job-name=mine",
    "--comment|-Jmine",
    "--nice=1 # -J mine",
    "--nice=1 '' -J mine",
    r'--comment="a\" -J mine"',
    "-D/tmp/../tmp -Ot5",
    "--ntasks-per-node=1 --wait-all-nodes=1 --open-mode=append --mem-bind=local",
]


@pytest.mark.parametrize("directives", RENAMING)
def test_no_spelling_renames_the_jobs(directives):
    with pytest.raises(InputError, match=r"cluster.directives must not set .*job-name"):
        SlurmCluster(directives=directives.split("|")).job_script(0)


@pytest.mark.parametrize("directives", [*HARMLESS, "--a-plugins-option=-J", "--requeue"])
def test_what_only_looks_reserved_is_passed_on(directives):
    lines = SlurmCluster(directives=directives.split("|")).job_script(0).splitlines()
    assert {f"#SBATCH {directive}" for directive in directives.split("|")} <= set(lines)


@pytest.mark.slurm
def test_sbatch_reads_these_directives_the_same_way(folder):
    def name(directives):
        lines = [f"#SBATCH {line}" for line in ["--hold --job-name=ours", *directives.split("|")]]
        (folder / "job.sh").write_text("\n".join(["#!/bin/sh", *lines, "true"]))
        return slurm("squeue", "-h", "-o%j", "-j", slurm("sbatch", "--parsable", "job.sh"))

    expected = dict.fromkeys(RENAMING, "mine") | dict.fromkeys(HARMLESS, "ours")
    assert {directives: name(directives) for directives in expected} == expected


@pytest.mark.slurm
def test_every_option_in_sbatchs_help_is_read_as_sbatch_reads_it():
    listed = re.findall(r"^ +(?:-(\w), +)?--([a-z-]+)", slurm("sbatch", "--help"), re.MULTILINE)
    assert len(listed) > 70
    for letter, name in listed:
        alone = subprocess.run(["sbatch", f"--{name}"], input="", capture_output=True, text=True).stderr
        if "unrecognized option" in alone or "ambiguous" in alone:
            continue
        for spelling in filter(None, [f"--{name}", letter and f"-{letter}"]):
            expected = {name} if "requires an argument" in alone else {name, "reboot"}
            assert options_in(f"#SBATCH {spelling} --reboot").keys() == expected


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"directives": ["--out=log"]}, "--out, which is --output: .* cluster.folder"),
        ({"directives": ["--arr=1-3"]}, "--array: cluster.workers"),
        ({"directives": ["-HN2"]}, "-N, which is --nodes"),
        ({"directives": ["--pars"]}, "--parsable"),
        ({"directives": ["--test"]}, "--test-only"),
        ({"directives": ["-V"]}, "--version"),
        ({"setup": ["# first", "#SBATCH -J mine"]}, "cluster.setup must not set -J"),
        ({"setup": ["true\n#PBS -N mine"]}, "cluster.setup must not hold '#PBS -N mine'"),
    ],
)
def test_a_reserved_option_is_named_in_full(keys, message):
    with pytest.raises(InputError, match=message):
        SlurmCluster(**keys).job_script(0)


def test_only_variables_that_would_overrule_the_script_are_unset(monkeypatch):
    overruling = {"SBATCH_PARTITION", "SBATCH_QOS", "SBATCH_CONSTRAINT", "SBATCH_MEM_PER_NODE", "SBATCH_WAIT"}
    others = {"SBATCH_ACCOUNT", "SBATCH_MEM_BIND", "SLURM_CONF"}
    for name in overruling | others:
        monkeypatch.setenv(name, "1")
    script = SlurmCluster(directives=["-p short --qo=long", "-Cfast --mem-per-cpu=2G"]).job_script(0)
    assert environment(script).keys() & (overruling | others) == others
