"""The scheduler of every cluster that we start: in this process, behind TLS, on one address."""

import logging
import os
import socket
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import dask
from distributed import Client, Scheduler, SpecCluster
from distributed.diskutils import WorkSpace

from ..errors import ClusterError
from .credentials import Credentials, temporary_security
from .tls import keep_tls_errors_apart

LOOPBACK = "127.0.0.1"
# A task is run again once after its worker died. The second death is reported as KilledWorker.
ALLOWED_FAILURES = 1
# Dask logs a lost worker as an error, with a traceback. Here that is routine, and the run reports it.
_LOG_LEVEL = logging.CRITICAL


class SchedulerWithoutHttp(Scheduler):
    def start_http_server(self, *args: Any, **kwargs: Any) -> None:
        """Open no port that TLS does not guard. Dask opens one even without a dashboard."""


@contextmanager
def open_scheduler(host: str, dashboard: bool, port: int = 0) -> Iterator[tuple[SpecCluster, Client]]:
    keep_tls_errors_apart()
    security = temporary_security()
    options = {
        "host": host,
        "port": port,
        "protocol": "tls://",
        "security": security,
        "allowed_failures": ALLOWED_FAILURES,
        "dashboard": dashboard,
        "dashboard_address": f"{LOOPBACK}:8787",
    }
    settings: dict[str, Any] = {
        "distributed.worker.profile.enabled": False,
        "temporary-directory": scratch_folder(),
    }
    if not dashboard:
        settings["distributed.scheduler.http.routes"] = []
    with quiet_logs():
        with dask.config.set(settings):
            spec = {"cls": Scheduler if dashboard else SchedulerWithoutHttp, "options": options}
            cluster = SpecCluster(scheduler=spec, security=security)
        with cluster, Client(cluster, set_as_default=False) as client:
            yield cluster, client


def worker_credentials(
    cluster: SpecCluster, interface: str | None, ports: str | None = None, advice: str | None = None
) -> bytes:
    cert, key = cluster.security.tls_worker_cert, cluster.security.tls_worker_key
    return Credentials(cluster.scheduler_address, cert, key, interface, ports, advice).line()


def dashboard_url(cluster: SpecCluster) -> str | None:
    server = cluster.scheduler.services.get("dashboard")
    return server and f"http://{LOOPBACK}:{server.port}/status"


@contextmanager
def quiet_logs() -> Iterator[None]:
    names = ["distributed", *(n for n in logging.root.manager.loggerDict if n.startswith("distributed."))]
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        logger.setLevel(_LOG_LEVEL)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


def scratch_folder() -> str:
    """Return the folder that Dask wants, and we leave empty: that of its configuration, or the system's."""
    for folder in filter(None, [dask.config.get("temporary-directory", None), tempfile.gettempdir()]):
        try:
            with tempfile.TemporaryFile(
                dir=WorkSpace(os.path.join(str(folder), "dask-scratch-space")).base_dir
            ):
                return str(folder)
        except OSError as error:
            cause = error
    raise ClusterError(
        f"Dask cannot make its scratch folder on {socket.gethostname()} ({cause}); set its "
        "temporary-directory, or DASK_TEMPORARY_DIRECTORY, to a folder that can be written"
    )
