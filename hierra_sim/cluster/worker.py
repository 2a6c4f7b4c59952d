"""One worker process, as a Supervisor starts it. It runs none of the driver's script."""

import asyncio
import logging
import os
import signal
import socket
import sys
from multiprocessing.connection import Connection
from typing import Any

import dask
from distributed import Worker
from distributed.comm import get_address_host
from distributed.utils import get_ip_interface

from ..errors import Unreachable
from .addresses import parse_ports
from .credentials import Credentials
from .scheduler import scratch_folder
from .supervisor import GRACE_SECONDS, READY
from .tls import keep_tls_errors_apart

_DASK_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.worker.http.routes": [],
}
# In Dask's timeouts for connecting, so five minutes: as long as SLURM waits for a silent node.
_PATIENCE = 10


class WorkerWithoutHttp(Worker):
    def start_http_server(self, *args: Any, **kwargs: Any) -> None:
        """Open no port that TLS does not guard."""


async def serve(credentials: Credentials, supervisor: Connection) -> None:
    keep_tls_errors_apart()
    dask.config.set(_DASK_SETTINGS)
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    job = os.environ.get("SLURM_JOB_ID", "")
    listening = await _listening_options(credentials)
    worker = await WorkerWithoutHttp(
        credentials.address,
        name=f"{job}/{socket.gethostname()}/{os.getpid()}",
        nthreads=1,
        # The search keeps to task.memory by itself. Dask's limit would pause a worker for good.
        memory_limit=0,
        local_directory=scratch_folder(),
        needs_workdir=False,
        security=credentials.security(),
        death_timeout=dask.config.get("distributed.comm.timeouts.connect"),
        **listening,
    )
    supervisor.send_bytes(READY)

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


async def _listening_options(credentials: Credentials) -> dict[str, Any]:
    """Return where to listen: without a host, Dask would on every interface.

    Raises if the network is in the way.
    """
    if credentials.network_advice is None:
        return {"host": get_address_host(credentials.address)}
    from .reachability import RequireCallBack, connect_timeout, probe

    named = credentials.interface and get_ip_interface(credentials.interface)
    patience = _PATIENCE * connect_timeout()
    # A node that has joined before waits out a gap in the network. Any other reports it soon.
    facing = await probe(credentials.address, patience if credentials.rejoining else connect_timeout())
    # The scheduler is there, and may be busy with thousands of others.
    dask.config.set({"distributed.comm.timeouts.connect": patience})
    return {"host": named or facing, "port": parse_ports(credentials.ports), "plugins": [RequireCallBack()]}


def _exit(code: int) -> None:
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(code)


def main(supervisor: Connection) -> None:
    credentials = Credentials.parse(supervisor.recv_bytes())
    try:
        asyncio.run(serve(credentials, supervisor))
    except Exception as error:
        cause = error.__cause__ or error
        where = f"A worker on {socket.gethostname()} could not join the scheduler at {credentials.address}"
        if isinstance(cause, Unreachable):
            advice = "The run may have ended." if credentials.rejoining else credentials.network_advice
            sys.stderr.write(f"{where}: {cause}.\n{advice}\n")
        else:
            sys.stderr.write(f"{where}: {type(cause).__name__}: {cause}\n")
            if "SLURM_JOB_ID" in os.environ:
                sys.stderr.write("cluster.interface and cluster.ports choose where a worker listens.\n")
        _exit(1)
