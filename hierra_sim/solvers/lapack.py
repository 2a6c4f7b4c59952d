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
def _libraries() -> tuple[Any, Any, ThreadpoolController]:
    """numpy has no single-precision eigh, and SciPy's keeps the GIL."""
    real, hermitian = (
        ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(
            get_cython_function_address("scipy.linalg.cython_lapack", name)
        )
        for name, arguments in (("ssyevd", 11), ("cheevd", 13))
    )
    return real, hermitian, ThreadpoolController()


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
    return _libraries()[2].limit(limits=1, user_api="blas")


def eigh(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rising eigenvalues of a Hermitian matrix in single precision, and V: it is Vᴴ diag V."""
    size, vectors, is_complex = len(matrix), matrix.copy(), np.iscomplexobj(matrix)
    values, room = np.empty(size, np.float32), 2 * size * size + 70 * size + 1
    work = [np.empty(room, matrix.dtype), *[np.empty(room, np.float32)] * is_complex]
    work.append(np.empty(5 * size + 3, np.intc))
    order, failure = np.array(size, np.intc), np.array(0, np.intc)
    with_lengths = [array for own in work for array in (own, np.array(len(own), np.intc))]
    arrays = order, vectors, order, values, *with_lengths, failure
    _libraries()[is_complex](b"V", b"L", *(array.ctypes.data for array in arrays))
    if failure or not np.isfinite(values).all():
        raise np.linalg.LinAlgError("the eigenvalues did not converge")
    return values, vectors
