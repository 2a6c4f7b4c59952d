"""numba where clusters trip it up. A toy kernel in a copy of the package keeps the compiling short."""

import fcntl
import os
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest

import hierra_sim as hs
from hierra_sim.cluster import open_cluster
from hierra_sim.cluster.local import LocalCluster
from tests.cluster.tools import PATIENCE, ROOT, until

CALLEE = "from .runtime.jit import kernel\n@kernel\ndef step(x): return x + {}\n"
ENTRY = "from .toy_callee import step\ndef entry(x): return step(x)\n"
CALL = """
import numba
from hierra_sim.solvers.kernels.runtime.cache import compiled
from hierra_sim.solvers.kernels.toy_entry import entry
with numba.core.event.install_recorder("numba:compile") as compiles:
    print(compiled(entry, numba.int64)(40), "compiled" if compiles.buffer else "loaded")
"""


@pytest.fixture
def kernels(folder, monkeypatch):
    shutil.copytree(ROOT / "hierra_sim", folder / "hierra_sim", ignore=lambda *_: ["__pycache__"])
    kernels = folder / "hierra_sim/solvers/kernels"
    (kernels / "toy_callee.py").write_text(CALLEE.format(2))
    (kernels / "toy_entry.py").write_text(ENTRY)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    return kernels


def call(copies=1, code=CALL):
    command = [sys.executable, "-c", code]
    processes = [subprocess.Popen(command, stdout=subprocess.PIPE, text=True) for _ in range(copies)]
    return sorted(process.communicate(timeout=PATIENCE)[0].strip() for process in processes)


def test_of_processes_that_start_together_one_compiles(kernels):
    assert call(copies=3) == ["42 compiled", "42 loaded", "42 loaded"]


def test_only_compiling_is_announced(kernels):
    said = [subprocess.run([sys.executable, "-c", CALL], capture_output=True, text=True) for _ in range(2)]
    assert [done.stderr.count("is compiling") for done in said] == [1, 0]


def test_a_warm_cache_needs_no_exclusive_lock(kernels):
    call()
    (lock,) = kernels.glob("__pycache__/*/*.lock")
    with lock.open() as reader:
        fcntl.flock(reader, fcntl.LOCK_SH)
        assert call() == ["42 loaded"]


def test_a_change_to_a_callee_in_another_file_is_noticed(kernels):
    assert call() == ["42 compiled"]
    (kernels / "toy_callee.py").write_text(CALLEE.format(3))
    assert call() == ["43 compiled"]


def test_two_versions_of_numba_do_not_empty_each_others_cache(kernels):
    other = f"import numba; numba.__version__ = '0.1'{CALL}"
    assert call() + call(code=other) + call() == ["42 compiled", "42 compiled", "42 loaded"]


def test_loading_does_not_import_what_numba_compiles_with(kernels):
    """Should our short cut fail, numba's own loader would hide that, and slow every worker's start."""
    code = f"{CALL}import sys; print('numba.np.linalg' in sys.modules)"
    assert call(code=code) + call(code=code) == ["42 compiled\nTrue", "42 loaded\nFalse"]


def test_a_damaged_cache_is_filled_again(kernels):
    call()
    files = list(kernels.glob("__pycache__/**/*.nb[ic]"))
    assert files
    for file in files:
        file.write_bytes(file.read_bytes()[:40])
    assert call() + call() == ["42 compiled", "42 loaded"]


def test_neither_the_install_nor_the_home_need_be_writable(kernels, folder, monkeypatch):
    # A file where a folder should be stops root too.
    (kernels / "__pycache__").touch()
    (folder / "tmp").mkdir()
    for name, value in {"HOME": os.devnull, "XDG_CACHE_HOME": os.devnull, "TMPDIR": folder / "tmp"}.items():
        monkeypatch.setenv(name, str(value))
    assert call() + call() == ["42 compiled", "42 loaded"]


def test_a_worker_sends_heartbeats_during_a_long_solve(folder):
    def solve_for_ever():
        hs.max_throughput(hs.Network(np.ones((2, 2)), p_max=1))
        (folder / "solving").touch()
        gain = np.random.default_rng(0).exponential(size=(64, 64))
        hs.max_throughput(hs.Network(gain, p_max=100), rtol=1e-6)

    with open_cluster(LocalCluster(workers=1)) as pool:

        def last_seen():
            (worker,) = pool.client.scheduler_info(n_workers=-1)["workers"].values()
            return worker["last_seen"]

        solve = pool.submit(solve_for_ever)
        until(lambda: (folder / "solving").exists() or solve.done(), pool, seconds=600)
        later = time.time() + 2
        until(lambda: last_seen() > later, pool)
        assert not solve.done(), solve.exception()


@pytest.mark.slow
def test_kernels_that_other_processes_cached_keep_their_own_code(tmp_path):
    """The baselines share a struct and the slice loop, so their compiled names could clash."""
    code = (
        "import sys, hierra_sim as hs; net = hs.Network([[15, 100], [100, 3]], 1)\n"
        "print(*(hs.baseline(net, name).power.sum() for name in sys.argv[1:]))"
    )
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": str(ROOT)}
    totals = [
        subprocess.check_output([sys.executable, "-c", code, *names], env=env, text=True, timeout=PATIENCE)
        for names in (["full_power"], ["binary"], ["full_power", "binary"])
    ]
    assert totals == ["2.0\n", "1.0\n", "2.0 1.0\n"]
