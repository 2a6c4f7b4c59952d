"""LAPACK as a solver needs it: on one thread, so that results do not vary, and without the GIL."""

import ctypes
import functools
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address
from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_holders = 0
_shared = ExitStack()


@functools.cache
def _libraries() -> tuple[Any, ThreadpoolController]:
    """numpy has no single-precision eigh, and SciPy's keeps the GIL."""
    address = get_cython_function_address("scipy.linalg.cython_lapack", "ssyevd")
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 11)(address), ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Some libraries have a limit for each thread. Others have one, which the last thread to leave lifts."""
    global _holders
    with _lock:
        if not _holders:
            # threadpoolctl lets only the thread that has set such a limit lift it.
            owner = _shared.enter_context(ThreadPoolExecutor(1))
            limit = owner.submit(lambda: _limit().__enter__()).result()
            _shared.callback(lambda: owner.submit(limit.__exit__, None, None, None).result())
        _holders += 1
    try:
        with _limit():
            yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _shared.close()


def _limit() -> Any:
    return _libraries()[1].limit(limits=1, user_api="blas")


def eigh_single(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues of a symmetric matrix, and its eigenvectors as rows."""
    size, vectors = len(matrix), np.array(matrix, np.float32, order="C")
    values, work = np.empty(size, np.float32), np.empty(2 * size * size + 70 * size + 1, np.float32)
    integer_work = np.empty(5 * size + 3, np.intc)
    order, room, integer_room, failure = (
        np.array(n, np.intc) for n in (size, len(work), len(integer_work), 0)
    )
    arrays = order, vectors, order, values, work, room, integer_work, integer_room, failure
    _libraries()[0](b"V", b"L", *(array.ctypes.data for array in arrays))
    if failure or not np.isfinite(values).all():
        raise np.linalg.LinAlgError("the eigenvalues did not converge")
    return values, vectors
