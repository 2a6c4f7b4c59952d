"""Dask's scratch folder. We put nothing in it, but no scheduler or worker starts without one."""

import os
import socket
import tempfile

import dask
from distributed.diskutils import WorkSpace

from .errors import ClusterError


def scratch_folder() -> str:
    """That of Dask's configuration, or the system's: one file often serves machines with other disks."""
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
