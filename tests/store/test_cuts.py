"""Resume from every state that a store passes through, one changed file after another."""

import shutil
import threading
from dataclasses import replace

import pytest
import xarray as xr
from distributed import Client

import hierra_sim as hs
from hierra_sim.store.files import Folder, open_files
from hierra_sim.store.header import find_header
from hierra_sim.store.verify import verify
from hierra_sim.study.config.compose import Composer, to_study_config
from hierra_sim.study.config.plan import plan
from hierra_sim.study.driver.execute import Observer, execute
from hierra_sim.study.worker import task
from tests.support import files_of

SMALL = "power_dbm=[0,23]", "task.realizations=4", "strategies=[tp,gee]"
LIMITED = "solver=paper", "solver.rtol=0.05", "power_dbm=[-20,10]", "realizations=2"
GROWN_FROM = "power_dbm=[23,30]", "strategies=[wmmse,tp]", "realizations=2"


@pytest.fixture(scope="module")
def worker_in_this_process():
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": None}
    options = {"processes": False, "protocol": "tcp://", "n_workers": 1, "threads_per_worker": 1}
    with Client(**loopback, **options, set_as_default=False) as client:
        yield client


def results(store):
    """A record holds the checksum of `seconds`, and the root's metadata the config of the first run."""
    chunks = {key: content for key, content in files_of(store).items() if not key.endswith(".json")}
    return {key: content for key, content in chunks.items() if "seconds" not in key}


@pytest.mark.parametrize(
    ("earlier", "keys", "save_often"),
    [
        pytest.param(None, ["realizations=3"], False, id="creating"),
        pytest.param(["realizations=2"], ["realizations=3"], True, id="extending", marks=pytest.mark.slow),
        pytest.param([*LIMITED, "task.memory=20kB"], LIMITED, False, id="raising-a-limit"),
        pytest.param(GROWN_FROM, ["realizations=3"], False, id="growing", marks=pytest.mark.slow),
    ],
)
def test_every_state_resumes_to_the_same_results(
    worker_in_this_process, client, folder, monkeypatch, earlier, keys, save_often
):
    def study(keys):
        return plan(to_study_config(Composer().compose([*SMALL, *keys, "store=a.zarr"])))

    states, one_at_a_time = [], threading.RLock()

    def keeping_a_copy(change):
        def wrapper(files, *args):
            with one_at_a_time:
                change(files, *args)
                # Without the claim, whose process would be gone.
                ignore = shutil.ignore_patterns("claim-*")
                states.append(shutil.copytree(files.url, folder / str(len(states)), ignore=ignore))

        return wrapper

    if earlier:
        execute(study(earlier), Observer(), client)
    if earlier is GROWN_FROM:
        shutil.copytree("a.zarr", "undisturbed.zarr")
        kept = xr.open_zarr("a.zarr").load()
    final = study(keys)
    with monkeypatch.context() as patch:
        patch.setattr(Folder, "write", keeping_a_copy(Folder.write))
        patch.setattr(Folder, "delete", keeping_a_copy(Folder.delete))
        if save_often:
            patch.setattr(task, "_SAVE_SECONDS", 0.0)
        execute(final, Observer(), worker_in_this_process)
    execute(replace(final, files=open_files("undisturbed.zarr")), Observer(), client)

    assert len(states) >= 16 and results(states[0]) != results("undisturbed.zarr")
    for state in states:
        files = open_files(state)
        if header := find_header(files):
            assert not [problem for finding in verify(files, header) for problem in finding.problems]
        if earlier is GROWN_FROM:
            for ds in (xr.open_zarr(state), hs.open_results(state)):
                xr.testing.assert_equal(
                    ds.sel(P=kept.P, strategy=kept.strategy, realization=kept.realization), kept
                )
        execute(replace(final, files=files), Observer(), client)
        assert results(state) == results("undisturbed.zarr"), state
        assert not [problem for finding in verify(files, find_header(files)) for problem in finding.problems]
