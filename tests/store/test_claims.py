"""One run at a time, and no dead run in the way."""

import json
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import hierra_sim as hs
from hierra_sim.errors import RunFailed
from hierra_sim.store import claim as claims
from hierra_sim.store.files import open_files
from tests.support import SMALL, assert_same_results, files_of, gated_study, wait_until


def ignore(_):
    pass


@pytest.fixture
def store(small_store, tmp_path):
    return shutil.copytree(small_store, tmp_path / "a.zarr")


def test_a_store_in_use_is_refused_and_free_afterwards(store):
    before = files_of(store)
    with claims.claim(open_files(store), ignore), pytest.raises(ValueError, match="in use by another run"):
        hs.run(*SMALL, realizations=20, store=store)
    assert files_of(store) == before
    assert_same_results(hs.run(*SMALL, store=store), store)


def test_the_claim_of_a_killed_run_is_cleared_without_waiting(store):
    script = (
        "import os, sys\n"
        "from hierra_sim.store.claim import claim\n"
        "from hierra_sim.store.files import open_files\n"
        "with claim(open_files(sys.argv[1]), print): os.kill(os.getpid(), 9)"
    )
    subprocess.run([sys.executable, "-c", script, store])
    (dead,) = store.glob("_ledger/claim-*")
    notes = []
    with claims.claim(open_files(store), notes.append):
        assert not dead.exists() and not notes


def test_a_claim_whose_process_number_has_been_reused_is_dead(store):
    with claims.claim(open_files(store), ignore) as key:
        owner = json.loads((store / key).read_text())
    (store / key).write_text(json.dumps(owner | {"born": owner["born"] - 1}))
    assert claims.holders(open_files(store)) == []


@pytest.mark.parametrize("content", ['{"host": "node7", "pid": 1, "machine": "node7"}', ""])
def test_a_claim_from_another_machine_is_dead_once_it_stops_changing(store, monkeypatch, content):
    monkeypatch.setattr(claims, "LEASE_SECONDS", 0.1)
    (store / "_ledger/claim-far").write_text(content)
    notes = []
    with claims.claim(open_files(store), notes.append):
        assert not (store / "_ledger/claim-far").exists()
    assert "Waiting up to" in notes[0]


def test_a_claim_from_another_machine_that_changes_is_alive(store, monkeypatch):
    monkeypatch.setattr(claims, "BEAT_SECONDS", 0.05)
    with claims.claim(open_files(store), ignore):
        monkeypatch.setattr(claims, "_machine", lambda: "elsewhere")
        with pytest.raises(ValueError, match="in use by another run"):
            hs.run(*SMALL, store=store)


def test_of_runs_that_start_together_one_gets_the_store(tmp_path):
    start, decided = threading.Barrier(6), threading.Barrier(6)

    def attempt(_):
        start.wait()
        try:
            with claims.claim(open_files(tmp_path), ignore):
                decided.wait()
                return "held"
        except ValueError as error:
            decided.wait()
            return "refused" if "in use" in str(error) else error

    with ThreadPoolExecutor(6) as threads:
        assert sorted(threads.map(attempt, range(6))) == ["held", *["refused"] * 5]


def test_a_run_that_has_lost_its_claim_writes_no_more(client, folder):
    with ThreadPoolExecutor(1) as thread:
        run = thread.submit(hs.run, *gated_study(folder), client=client)
        try:
            wait_until(lambda: (folder / "waiting").exists() or run.done())
            next(folder.glob("gated.zarr/_ledger/claim-*")).unlink()
        finally:
            (folder / "go").touch()
        with pytest.raises(RunFailed, match="lost its claim"):
            run.result()
    wait_until(lambda: not any(client.run(lambda dask_worker: len(dask_worker.active_keys)).values()))
    assert not (folder / "gated.zarr/power/c.2.0.0.0").exists()
