"""The sbatch script of a worker job."""

import math
import os
import re
import shlex
from dataclasses import dataclass, field
from pathlib import Path

from ...checks import parse_bytes
from ...errors import InputError
from ..limits import LEAST_OVERHEAD, MIB, WORKER_OVERHEAD
from .config import NetworkedCluster
from .directives import MEMORY_OPTIONS, RESERVED, options_in, quote

CREDENTIALS_FILE = "credentials"
# minutes, m:s, h:m:s, d-h, d-h:m or d-h:m:s
_WALLTIME = re.compile(r"(\d+-)?\d+(:\d+){0,2}")
# YAML reads an unquoted 10:00 as 600, and 2:00:00 as 7200.
_SUSPECT_MINUTES = 600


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

    def node_selection(self) -> list[str]:
        return [f"--partition={self.partition}"] if self.partition else []


def worker_script(config: JobKeys, task_memory: int, run: str) -> str:
    """Return what `cluster=slurm` submits. `run` names the jobs and their folder, and is new for each run."""
    _check_job(config)
    _check_directives(config)
    folder = run_folder(config, run)
    memory = _worker_memory(config, task_memory)
    options = {
        "job-name": run,
        "partition": config.partition,
        "account": config.account,
        "time": config.walltime,
        "nodes": 1,
        "ntasks": 1,
        "cpus-per-task": config.workers_per_job,
        "mem": memory and f"{math.ceil(memory * config.workers_per_job / MIB)}M",
        "output": f"{str(folder).replace('%', '%%')}/%j.log",
    }
    if MEMORY_OPTIONS & options_in(_users_lines(config)).keys():
        del options["mem"]
    header = [f"--{name}={quote(str(value))}" for name, value in options.items() if value is not None]
    command = [
        *config.node_command(),
        str(config.workers_per_job),
        str(folder / CREDENTIALS_FILE),
    ]
    lines = [
        "#!/usr/bin/env bash",
        # A lost job is replaced by a new one, so SLURM must not bring it back as well.
        *(f"#SBATCH {directive}" for directive in [*header, "--no-requeue"]),
        _users_lines(config),
        f"exec {shlex.join(command)}",
    ]
    return "\n".join(lines) + "\n"


def run_folder(config: JobKeys, run: str) -> Path:
    return Path(os.path.abspath(os.path.expanduser(config.folder)), run)


def _users_lines(config: JobKeys) -> str:
    return "\n".join([*_directive_lines(config), "", *config.setup])


def _directive_lines(config: JobKeys) -> list[str]:
    return [f"#SBATCH {directive.removeprefix('#SBATCH').strip()}" for directive in config.directives]


def _worker_memory(config: JobKeys, task_memory: int) -> int | None:
    if config.memory is None:
        return task_memory + WORKER_OVERHEAD
    if str(config.memory).lower() == "none":
        return None
    try:
        memory = parse_bytes("cluster.memory", config.memory)
    except InputError as error:
        raise InputError(f"{error}; cluster.memory=none leaves out --mem") from None
    if memory < task_memory + LEAST_OVERHEAD:
        raise InputError(
            f"cluster.memory={config.memory} is too little for a worker: it needs task.memory and 500MB, "
            f"which is {(task_memory + LEAST_OVERHEAD) / 1e6:.0f}MB (a bare number means bytes)"
        )
    return memory


def _check_job(config: JobKeys) -> None:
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
    if re.search(r"[\n\r\0\\]", str(run_folder(config, ""))):
        raise InputError(
            f"SLURM cannot write logs to {str(run_folder(config, ''))!r}; "
            "set cluster.folder to a path without a line break or backslash"
        )


def _check_directives(config: JobKeys) -> None:
    for directive in config.directives:
        if not re.fullmatch(r"(#SBATCH)? *-[^\n\r\0]+", directive):
            raise InputError(
                f"each of cluster.directives must be one line such as --qos=long, got {directive!r}"
            )
    # sbatch reads on into the set-up, up to its first command.
    for key, lines in ("directives", "\n".join(_directive_lines(config))), ("setup", _users_lines(config)):
        for name, spelling in options_in(lines).items():
            if name in RESERVED:
                meaning = "" if spelling == f"--{name}" else f", which is --{name}"
                raise InputError(f"cluster.{key} must not set {spelling}{meaning}: {RESERVED[name]}")
    if foreign := re.search(r"^#(PBS|BSUB)\s+-.*", _users_lines(config), re.MULTILINE):
        raise InputError(
            f"cluster.setup must not hold {foreign[0]!r}, which sbatch would obey; "
            "put sbatch's own option into cluster.directives"
        )
