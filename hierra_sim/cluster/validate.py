"""Refuse a cluster config that cannot work, before anything is started or written."""

import os
import shutil
import socket
import subprocess
from importlib.util import find_spec

from ..errors import InputError
from .config import AllocationCluster, ClusterConfig, NetworkedCluster, RemoteCluster, SlurmCluster
from .slurm_jobs.job_script import job_script, run_folder, sbatch_command

MAX_WORKERS = 100_000


def check_cluster(config: ClusterConfig, task_memory: int = 0) -> None:
    for key in ("workers", "workers_per_job"):
        count = getattr(config, key, None)
        if count is not None and not 1 <= count <= MAX_WORKERS:
            raise InputError(f"cluster.{key} must be between 1 and {MAX_WORKERS}, got {count}")
    if getattr(config, "dashboard", False) and not find_spec("bokeh"):
        raise InputError("cluster.dashboard needs bokeh: pip install bokeh")
    if isinstance(config, NetworkedCluster):
        _check_interface(config)
    if isinstance(config, SlurmCluster):
        _check_slurm_accepts(config, task_memory)
    elif isinstance(config, AllocationCluster):
        _check_allocation(config)
    elif isinstance(config, RemoteCluster):
        _check_remote(config)


def is_spare_task(config: ClusterConfig) -> bool:
    """Whether srun started this command once for each task, and we are not the first, which does it all."""
    return isinstance(config, AllocationCluster) and os.environ.get("SLURM_PROCID", "0") != "0"


def _check_interface(config: NetworkedCluster) -> None:
    import psutil

    interface = config.scheduler_interface or config.interface
    here = [
        name
        for name, addresses in psutil.net_if_addrs().items()
        if any(address.family == socket.AF_INET for address in addresses)
    ]
    if interface and interface not in here:
        raise InputError(
            f"this machine has no interface {interface!r} with an IPv4 address; "
            f"set cluster.scheduler_interface to one of {', '.join(here)}"
        )


def _check_slurm_accepts(config: SlurmCluster, task_memory: int) -> None:
    script = job_script(config, task_memory)
    _require_commands("slurm", "sbatch", "squeue", "scancel")
    folder = run_folder(config, "")
    existing = next(path for path in (folder, *folder.parents) if os.path.exists(path))
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"cluster.folder: cannot write to {folder}")
    command = [*sbatch_command(script), "--test-only"]
    trial = subprocess.run(command, input=script, capture_output=True, text=True)
    if trial.returncode:
        raise InputError(f"SLURM refuses the worker job (--job-script shows it): {trial.stderr.strip()}")


def _check_allocation(config: AllocationCluster) -> None:
    if "SLURM_JOB_ID" not in os.environ:
        raise InputError(
            "cluster=allocation must run inside sbatch or salloc; from a login node, use cluster=slurm"
        )
    if is_spare_task(config):
        raise InputError("cluster=allocation starts its own workers: run the script once, without srun")
    _require_commands("allocation", "srun")


def _check_remote(config: RemoteCluster) -> None:
    if not config.address:
        raise InputError("cluster=remote needs cluster.address, such as tls://host:8786")
    for key in ("tls_ca_file", "tls_cert", "tls_key"):
        path = getattr(config, key)
        if path and not (os.path.isfile(path) and os.access(path, os.R_OK)):
            raise InputError(f"cluster.{key}: cannot read {path}")


def _require_commands(kind: str, *commands: str) -> None:
    for command in commands:
        if not shutil.which(command):
            raise InputError(f"cluster={kind} needs SLURM's {command}, which is not on the PATH")
