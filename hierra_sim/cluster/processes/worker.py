"""One worker process, as a Supervisor starts it. It runs none of the driver's script."""

import asyncio
import logging
import os
import signal
import socket
import sys
from typing import Any

import dask
from distributed import Worker
from distributed.comm import get_address_host
from distributed.utils import get_ip, get_ip_interface

from ..credentials import Credentials
from ..scratch import scratch_folder
from .supervisor import GRACE_SECONDS, announce_ready, bind_to_supervisor

_DASK_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.worker.http.routes": [],
}


class PlainWorker(Worker):
    def start_http_server(self, *args: Any, **kwargs: Any) -> None:
        """Open no port that TLS does not guard."""


async def serve(credentials: Credentials) -> None:
    dask.config.set(_DASK_SETTINGS)
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    sys.path[:0] = credentials.folders
    job = os.environ.get("SLURM_JOB_ID", "")
    worker = await PlainWorker(
        credentials.address,
        name=f"{job}/{socket.gethostname()}/{os.getpid()}",
        nthreads=1,
        # The search keeps to task.memory by itself. Dask's limit would pause a worker for good.
        memory_limit=0,
        # Without a host, Dask listens on every interface. This is the one that faces the scheduler.
        host=get_ip_interface(credentials.interface)
        if credentials.interface
        else get_ip(get_address_host(credentials.address)),
        local_directory=scratch_folder(),
        needs_workdir=False,
        security=credentials.security(),
        death_timeout=dask.config.get("distributed.comm.timeouts.connect"),
    )
    announce_ready()

    terminated = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, terminated.set)
    # Dask's own shutdown would wait for the running task.
    while worker.status.name == "running" and not terminated.is_set():
        await asyncio.sleep(0.1)
    if terminated.is_set():
        # The walltime or scancel is no fault of the running task, and must not count against it.
        leave = worker.scheduler.unregister(address=worker.address, expected=True, stimulus_id="sigterm")
        await asyncio.wait([asyncio.ensure_future(leave)], timeout=GRACE_SECONDS)
    _exit(0)


def _exit(code: int) -> None:
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(code)


def main() -> None:
    credentials = Credentials.parse(bind_to_supervisor())
    try:
        asyncio.run(serve(credentials))
    except Exception as error:
        cause = error.__cause__ or error
        where = f"A worker on {socket.gethostname()} could not join the scheduler at {credentials.address}"
        sys.stderr.write(f"{where}: {type(cause).__name__}: {cause}\n")
        if "SLURM_JOB_ID" in os.environ:
            sys.stderr.write("cluster.interface and cluster.scheduler_interface choose the network.\n")
        _exit(1)


if __name__ == "__main__":
    main()
