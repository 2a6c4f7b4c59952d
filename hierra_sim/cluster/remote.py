"""cluster=remote and `client=`: somebody else's cluster, which we leave as we found it."""

import json
import os
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from .config import ClusterConfig

if TYPE_CHECKING:
    from .pool import Pool

CONNECT_SECONDS = 10
_NO_WORKERS = (
    "If they have been started, see their logs. If a firewall is in the way, start the scheduler with a "
    "--port that it leaves open, or on a compute node."
)


@dataclass
class RemoteCluster(ClusterConfig):
    name: str = "remote"
    address: str | None = None
    tls_ca_file: str | None = None
    tls_cert: str | None = None
    tls_key: str | None = None

    def check(self, task_memory: int) -> None:
        if not self.address:
            raise InputError("cluster=remote needs cluster.address, such as tls://host:8786")
        for key in ("tls_ca_file", "tls_cert", "tls_key"):
            path = getattr(self, key)
            if path and not (os.path.isfile(path) and os.access(path, os.R_OK)):
                raise InputError(f"cluster.{key}: cannot read {path}")

    @contextmanager
    def open(self, task_memory: int) -> Iterator["Pool"]:
        from asyncio import CancelledError

        import dask
        from distributed import Client, Security
        from distributed.versions import VersionMismatchWarning

        from .scheduler import quiet_logs

        address = _address(str(self.address))
        given = {
            "tls_ca_file": self.tls_ca_file,
            "tls_client_cert": self.tls_cert,
            "tls_client_key": self.tls_key,
        }
        security = Security(**{name: path for name, path in given.items() if path})
        tls = security.get_tls_config_for_role("client")
        if address.startswith("tls://") and not (tls["ca_file"] and tls["cert"]):
            raise InputError(f"{address} needs cluster.tls_ca_file, cluster.tls_cert and cluster.tls_key")
        try:
            # Client would otherwise leave the address behind in Dask's global configuration.
            with dask.config.set({"scheduler-address": None}), warnings.catch_warnings():
                # The worker checks report the differences that matter.
                warnings.simplefilter("ignore", VersionMismatchWarning)
                client = Client(address, security=security, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            cause = error.__cause__ or error
            raise InputError(
                f"cluster.address: no Dask scheduler answers at {address}: {cause}. If it is running, a "
                "firewall may be in the way: start it with a --port that is open, or run this on its host."
            ) from None
        with quiet_logs():
            try:
                with borrow_client(client) as pool:
                    yield pool
            finally:
                # It may fail if the scheduler has just gone, which must not hide how the run has ended.
                with suppress(Exception, CancelledError):
                    client.close()


@contextmanager
def borrow_client(client: Any) -> Iterator["Pool"]:
    from distributed import Client

    from .pool import Pool
    from .reachability import ForeignWorkers, warning_of_no_workers
    from .tls import keep_tls_errors_apart

    if not isinstance(client, Client) or client.asynchronous:
        raise InputError(f"client must be a synchronous dask.distributed.Client, got {client!r:.80}")
    if client.status != "running":
        raise InputError(f"client must be connected to a scheduler, but it is {client.status}")
    keep_tls_errors_apart()
    with closing(ForeignWorkers(client)) as workers:
        workers.check(wait=True)
        warn_if_overdue = warning_of_no_workers(
            lambda: workers.any_reached, client.scheduler.address, _NO_WORKERS
        )

        def watch() -> None:
            workers.check()
            warn_if_overdue()

        pool = Pool(client, watch=watch)
        try:
            yield pool
        finally:
            # If the scheduler is gone, so is all that we left there.
            with suppress(Exception):
                pool.remove_checks()


def _address(address: str) -> str:
    if not address.endswith(".json"):
        return address
    try:
        return str(json.loads(Path(address).read_text())["address"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"cluster.address: {address} is no readable scheduler file: {error}") from None
