"""The sbatch script of a worker job."""

import math
import os
import re
import shlex
from dataclasses import dataclass, field
from pathlib import Path

from ...checks import parse_bytes
from ...errors import InputError
from ..config import NetworkedCluster
from ..processes.supervisor import module_command

# Python, numba, Dask and a tile's results, with room to spare.
WORKER_OVERHEAD = 10**9
CREDENTIALS_FILE = "credentials"
_MIB = 2**20
# What a worker needs beside its search, at the very least. It is most while it compiles the kernels.
_LEAST_OVERHEAD = 500 * 10**6
# minutes, m:s, h:m:s, d-h, d-h:m or d-h:m:s
_WALLTIME = re.compile(r"(\d+-)?\d+(:\d+){0,2}")
# YAML reads an unquoted 10:00 as 600, and 2:00:00 as 7200.
_SUSPECT_MINUTES = 600
# Only a run's own name finds its jobs and logs again, and each job must be one task.
_RESERVED = re.compile(
    r"(?:^|\s)(--(?:job-name|output|error|array|ntasks|nodes|wait|clusters?|parsable|quiet|test-only)(?![\w-])"
    r"|-[JoeanNWMQ])"
)
# sbatch prefers these variables to a script's own lines.
_ALWAYS_UNSET = ("JOB_NAME", "OUTPUT", "ERROR", "ARRAY_INX", "WAIT", "CLUSTERS", "REQUEUE", "TIMELIMIT")
_UNSET_BY_OPTION = {
    "--partition": ("PARTITION",),
    "--account": ("ACCOUNT",),
    "--qos": ("QOS",),
    "--mem": ("MEM_PER_NODE", "MEM_PER_CPU"),
}


@dataclass
class JobKeys(NetworkedCluster):
    """The keys under `cluster` that the script is made of."""

    workers: int = 4
    workers_per_job: int = 1
    partition: str | None = None
    account: str | None = None
    walltime: str = "01:00:00"
    memory: str | None = None
    directives: list[str] = field(default_factory=list)
    setup: list[str] = field(default_factory=list)
    folder: str = "slurm-workers"


def worker_script(config: JobKeys, task_memory: int, run: str) -> str:
    """What `cluster=slurm` submits. `run` names the jobs and their folder, and is new for each run."""
    _check_job(config, task_memory)
    folder = run_folder(config, run)
    memory = task_memory + WORKER_OVERHEAD
    if config.memory is not None:
        memory = parse_bytes("cluster.memory", config.memory)
    options = {
        "job-name": run,
        "partition": config.partition,
        "account": config.account,
        "time": config.walltime,
        "nodes": 1,
        "ntasks": 1,
        "cpus-per-task": config.workers_per_job,
        # SLURM's M is 2**20.
        "mem": f"{math.ceil(memory * config.workers_per_job / _MIB)}M",
        "output": f"{str(folder).replace('%', '%%')}/%j.log",
    }
    extra = [directive.removeprefix("#SBATCH").strip() for directive in config.directives]
    if any(directive.startswith("--mem") for directive in extra):
        del options["mem"]
    header = [f"--{name}={_quote(str(value))}" for name, value in options.items() if value is not None]
    command = [
        *module_command("node", config.python),
        str(config.workers_per_job),
        str(folder / CREDENTIALS_FILE),
    ]
    lines = [
        "#!/usr/bin/env bash",
        # A lost job is replaced by a new one, so SLURM must not bring it back as well.
        *(f"#SBATCH {directive}" for directive in [*header, "--no-requeue", *extra]),
        "",
        *config.setup,
        f"exec {shlex.join(command)}",
    ]
    return "\n".join(lines) + "\n"


def sbatch_command(script: str) -> list[str]:
    """sbatch, without those of the user's SBATCH_* variables that would overrule the script."""
    overruled = [names for option, names in _UNSET_BY_OPTION.items() if f"\n#SBATCH {option}" in script]
    return ["env", *(f"-uSBATCH_{name}" for names in [_ALWAYS_UNSET, *overruled] for name in names), "sbatch"]


def run_folder(config: JobKeys, run: str) -> Path:
    return Path(os.path.abspath(os.path.expanduser(config.folder)), run)


def _check_job(config: JobKeys, task_memory: int) -> None:
    if config.workers_per_job < 1 or config.workers % config.workers_per_job:
        raise InputError(
            f"cluster.workers ({config.workers}) must be a multiple of "
            f"cluster.workers_per_job ({config.workers_per_job})"
        )
    for key in ("partition", "account"):
        if not re.fullmatch(r"[\w.,@+:/-]*", getattr(config, key) or ""):
            raise InputError(f"cluster.{key} is not a name that SLURM knows: {getattr(config, key)!r}")
    if not _WALLTIME.fullmatch(config.walltime):
        raise InputError(f"cluster.walltime must look like 02:00:00 or 1-12:00:00, got {config.walltime!r}")
    if config.walltime.isdigit() and int(config.walltime) >= _SUSPECT_MINUTES:
        raise InputError(
            f"cluster.walltime={config.walltime} could be minutes, or a time that YAML read as a number; "
            'write it as "hours:minutes:seconds", with the quotes in a YAML file'
        )
    if (
        config.memory is not None
        and parse_bytes("cluster.memory", config.memory) < task_memory + _LEAST_OVERHEAD
    ):
        raise InputError(
            f"cluster.memory={config.memory} is too little for a worker: it needs task.memory and 500MB, "
            f"which is {(task_memory + _LEAST_OVERHEAD) / 1e6:.0f}MB (a bare number means bytes)"
        )
    for directive in config.directives:
        if not re.fullmatch(r"(#SBATCH)? *-[^\n\r\0]+", directive):
            raise InputError(
                f"each of cluster.directives must be one line such as --qos=long, got {directive!r}"
            )
        if reserved := _RESERVED.search(re.sub(r"\"[^\"]*\"|'[^']*'", "", directive)):
            raise InputError(f"cluster.directives must not set {reserved[1]}: the run would lose its jobs")
    if re.search(r"[\n\r\0\\]", str(run_folder(config, ""))):
        raise InputError(
            f"SLURM cannot write logs to {str(run_folder(config, ''))!r}; "
            "set cluster.folder to a path without a line break or backslash"
        )


def _quote(text: str) -> str:
    """One word for sbatch, which splits at blanks, ends a line at # and knows quotes and backslashes."""
    if shlex.quote(text) == text:
        return text
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'
