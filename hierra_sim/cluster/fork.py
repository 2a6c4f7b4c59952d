"""Let a forked child, such as one of a multiprocessing pool, run a study and read its results."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor


def renew_thread_pools() -> None:
    """A fork copies Dask's global pools but not their threads, so work given to them would wait for ever.

    Zarr and fsspec renew their own. Dask has no public way to.
    """
    if utils := sys.modules.get("distributed.utils"):
        vars(utils)["_offload_executor"] = ThreadPoolExecutor(1, thread_name_prefix="Dask-Offload")
    if threaded := sys.modules.get("dask.threaded"):
        vars(threaded).update(default_pool=None, pools_lock=threading.Lock())
        vars(threaded).get("pools", {}).clear()
