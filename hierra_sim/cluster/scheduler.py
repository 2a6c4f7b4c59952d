"""The scheduler of every cluster that we start: in this process, behind TLS, on one address."""

import logging
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import dask
from distributed import Client, Scheduler, SpecCluster
from distributed.utils import get_ip_interface

from ..errors import InputError
from .config import NetworkedCluster
from .credentials import Credentials, temporary_security, users_folders
from .scratch import scratch_folder

LOOPBACK = "127.0.0.1"
# A task is run again once after its worker died. The second death is reported as KilledWorker.
ALLOWED_FAILURES = 1
# Dask logs a lost worker as an error, with a traceback. Here that is routine, and the run reports it.
_LOG_LEVEL = logging.CRITICAL


class PlainScheduler(Scheduler):
    def start_http_server(self, *args: Any, **kwargs: Any) -> None:
        """Open no port that TLS does not guard. Dask opens one even without a dashboard."""


def scheduler_host(config: NetworkedCluster) -> str:
    """The address to listen on: that of the named interface, else that of this machine's name."""
    if interface := config.scheduler_interface or config.interface:
        return get_ip_interface(interface)
    try:
        return socket.gethostbyname(socket.gethostname())
    except OSError:
        raise InputError("this machine's name has no address; set cluster.scheduler_interface") from None


@contextmanager
def open_scheduler(host: str, dashboard: bool) -> Iterator[tuple[SpecCluster, Client]]:
    security = temporary_security()
    options = {
        "host": host,
        "port": 0,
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
            spec = {"cls": Scheduler if dashboard else PlainScheduler, "options": options}
            cluster = SpecCluster(scheduler=spec, security=security)
        with cluster, Client(cluster, set_as_default=False) as client:
            yield cluster, client


def worker_credentials(cluster: SpecCluster, interface: str | None) -> bytes:
    cert, key = cluster.security.tls_worker_cert, cluster.security.tls_worker_key
    return Credentials(cluster.scheduler_address, cert, key, interface, users_folders()).line()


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
