"""Find out whether a scheduler and its workers can connect to each other, as Dask needs both ways.

Left to itself, Dask takes a firewall for a busy peer, and may wait for a result for ever.
"""

import asyncio
import logging
import os
import socket
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

import dask
from dask.utils import parse_timedelta
from distributed import WorkerPlugin
from distributed.comm import get_address_host_port

from ..errors import ClusterError, Unreachable

# A try waits this long, since the system's own repeats soon grow far apart.
_TRY_SECONDS = 10.0


def connect_timeout() -> float:
    """Dask's, which is 30 s unless the user has set it."""
    return parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))


async def probe(address: str, seconds: float) -> str:
    """Open and close a bare TCP connection, which even a busy process takes. Returns our end's address."""
    deadline = time.monotonic() + seconds
    while True:
        with socket.socket() as connection:
            connection.setblocking(False)
            try:
                async with asyncio.timeout(min(seconds, _TRY_SECONDS)):
                    await asyncio.get_running_loop().sock_connect(connection, get_address_host_port(address))
                return connection.getsockname()[0]
            except OSError as error:
                # A refusal is an answer: the run is over, or a firewall rejects us.
                if isinstance(error, ConnectionRefusedError) or time.monotonic() >= deadline:
                    why = os.strerror(error.errno) if error.errno else f"no answer in {seconds:g} s"
                    raise Unreachable(why) from None
        await asyncio.sleep(1)


async def call_back(address: str) -> str | None:
    """Say, on a scheduler of ours, why it cannot connect to a worker that is about to join."""
    try:
        await probe(address, connect_timeout())
    except Unreachable as why:
        return str(why)
    return None


class RequireCallBack(WorkerPlugin):
    """Keeps a worker of ours from joining unless the scheduler can connect to it."""

    async def setup(self, worker: Any) -> None:
        if why := await worker.scheduler.call_back(address=worker.address):
            raise Unreachable(f"the scheduler cannot connect back to {worker.address}: {why}")


class ForeignWorkers:
    """The same for workers that we did not start: each is tried once it has joined."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._reached: set[str] = set()
        self._round: Future[None] = self._start_round()

    @property
    def any_reached(self) -> bool:
        return bool(self._reached)

    def check(self, wait: bool = False) -> None:
        """Raise if the scheduler hears from a worker to which it cannot connect."""
        if wait or self._round.done():
            self._round.result()
            self._round = self._start_round()

    def close(self) -> None:
        self._round.cancel()

    def _start_round(self) -> Future[None]:
        return asyncio.run_coroutine_threadsafe(self._try_new_workers(), self._client.loop.asyncio_loop)

    async def _try_new_workers(self) -> None:
        # The pool reports a scheduler that is lost.
        with suppress(OSError):
            if not (scheduler := self._client.scheduler):
                return
            silent = await self._silent(scheduler, set(await scheduler.ncores()) - self._reached)
            if not silent:
                return
            # A node that has died, or is cut off, sends no heartbeats either.
            before = await _last_seen(scheduler)
            silent = await self._silent(scheduler, silent & set(before))
            after = await _last_seen(scheduler)
            if blocked := sorted(w for w in silent if after.get(w, before[w]) != before[w]):
                raise ClusterError(
                    f"the scheduler at {scheduler.address} hears from the worker at {blocked[0]}, but cannot "
                    "connect to it. If a firewall is in the way, start the workers with a --worker-port "
                    "range that it leaves open; if that is the wrong network, with another --interface."
                )

    async def _silent(self, scheduler: Any, workers: set[str]) -> set[str]:
        if workers:
            message = {"op": "identity"}
            self._reached.update(
                await scheduler.broadcast(msg=message, workers=[*workers], on_error="ignore")
            )
        return workers - self._reached


async def _last_seen(scheduler: Any) -> dict[str, float]:
    workers = (await scheduler.identity())["workers"]
    return {address: worker["last_seen"] for address, worker in workers.items()}


def warning_of_no_workers(any_worker: Callable[[], bool], address: str, advice: str) -> Callable[[], None]:
    """Return a function to call now and then. It warns, once, if the first worker is overdue."""
    seconds = 2 * connect_timeout()
    due: float | None = time.monotonic() + seconds

    def watch() -> None:
        nonlocal due
        if due is not None and any_worker():
            due = None
        if due is not None and time.monotonic() > due:
            due = None
            logging.getLogger("hierra_sim").warning(
                "No worker has joined the scheduler at %s in %g s; the run waits. %s",
                address,
                seconds,
                advice,
            )

    return watch
