"""Let a forked child, such as one of a multiprocessing pool, run a study or read results."""

import os
import sys
import threading


def _renew_thread_pools() -> None:
    """A fork copies Dask's global pools but not their threads, so work given to them would wait for ever.

    Zarr renews its own. Dask has no public way to.
    """
    if utils := sys.modules.get("distributed.utils"):
        from concurrent.futures import ThreadPoolExecutor

        vars(utils)["_offload_executor"] = ThreadPoolExecutor(1, thread_name_prefix="Dask-Offload")
    if threaded := sys.modules.get("dask.threaded"):
        vars(threaded).update(default_pool=None, pools_lock=threading.Lock())
        vars(threaded).get("pools", {}).clear()
    # fsspec 2025.2 keeps its event loop, whose thread is gone too.
    if asyn := sys.modules.get("fsspec.asyn"):
        asyn.reset_lock()


# Windows has no fork.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_thread_pools)
