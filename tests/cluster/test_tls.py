"""A scheduler that writes to a dead worker keeps its other connections. Python 3.13 alone would drop them."""

import os
import time
from contextlib import ExitStack, contextmanager, suppress

import pytest

from hierra_sim.cluster import CLUSTERS, open_cluster
from tests.cluster.compose import Compose
from tests.cluster.tools import result, until


@contextmanager
def two_workers(kind, folder):
    with ExitStack() as stack:
        config = CLUSTERS["local"](workers=2)
        if kind == "remote":
            compose = stack.enter_context(Compose(folder).up())
            stack.enter_context(compose.worker())
            config = compose.config
        pool = stack.enter_context(open_cluster(config))
        until(lambda: pool.workers == 2, pool)
        yield pool


@pytest.mark.parametrize("kind", ["local", "remote"])
def test_a_write_to_a_dead_worker_breaks_no_other_connection(folder, kind):
    def kill_write_and_read(victim, pid, survivor, dask_scheduler):
        """It holds the scheduler's loop, so that the order is that of an unlucky run."""
        dead, healthy = (dask_scheduler.stream_comms[each].comm.stream for each in (victim, survivor))
        os.kill(pid, 9)
        with suppress(OSError):
            for _ in range(600):
                time.sleep(0.1)
                dead.write(b"?")
        # It raises the dead connection's error, if that was left behind. An idle worker sends nothing.
        healthy.read_from_fd(bytearray(1))
        return dead.closed()

    with two_workers(kind, folder) as pool:
        victim, (survivor, _) = pool.client.run(os.getpid).items()
        assert pool.client.run_on_scheduler(kill_write_and_read, *victim, survivor)
        assert result(pool, abs, -1) == 1
        assert survivor in pool.client.nthreads()
