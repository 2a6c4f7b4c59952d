"""A user's own algorithms on the workers: however they are given, and whatever they do."""

import ctypes
import importlib.util
import os
import subprocess
import sys
import threading

import numpy as np
import psutil
import pytest

import hierra_sim as hs
from hierra_sim.status import Status
from tests.support import (
    PATIENCE,
    assert_same_results,
    cli,
    has_ended,
    numbered_channels,
    start_cli,
    wait_until,
)

SCRIPT = """
import os
import hierra_sim as hs

print("top level")
SHARE, DRIVER = 0.25, os.getpid()

def quarter(net):
    assert os.getpid() != DRIVER
    return SHARE * net.p_max

ds = hs.run(realizations=3, power_dbm=30, strategies=["tp", quarter], cluster={"workers": 1})
print(ds.total_power.sel(strategy=ds.strategy[1]).values.ravel().tolist())
"""


def test_a_module_in_the_working_folder_is_run_and_reported(command, folder):
    (folder / "helper.py").write_text("SHARE = 0.5\n")
    (folder / "mine.py").write_text("from helper import SHARE\ndef allocate(net): return SHARE * net.p_max\n")
    done = command("run", "strategies=[tp,mine.allocate]", "realizations=5", "power_dbm=20", "store=a.zarr")
    assert done.returncode == 0 and "mine.allocate" in done.stdout
    ds = hs.open_results("a.zarr").sel(strategy="mine.allocate", P=20).load()
    assert (ds.status == Status.HEURISTIC).all() and ds.bound.isnull().all()
    np.testing.assert_allclose(ds.power, 0.05)
    np.testing.assert_allclose(ds.throughput, hs.Network(ds.gain, 0.1, bandwidth=180e3).throughput(0.05))


@pytest.mark.parametrize(
    "start",
    ["share = lambda: {}", "from helper import share", "import helper\nshare = lambda: helper.share()"],
)
def test_an_edited_algorithm_does_not_get_the_old_ones_results(client, folder, start):
    for share in (0.5, 0.25):
        (folder / "helper.py").write_text(f"def share(): return {share}\n")
        (folder / "mine.py").write_text(
            f"{start.format(share)}\ndef allocate(net): return share() * net.p_max\n"
        )
        for module in ("mine", "helper"):
            sys.modules.pop(module, None)
        ds = hs.run(strategies="mine.allocate", realizations=1, power_dbm=30, client=client)
        assert (ds.power == share).all()


@pytest.mark.slow
def test_a_script_needs_no_main_guard(tmp_path):
    (tmp_path / "study.py").write_text(SCRIPT)
    command = [sys.executable, "study.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=PATIENCE)
    assert (done.stdout, done.stderr) == ("top level\n[1.0, 1.0, 1.0]\n", "")


@pytest.mark.slow
def test_a_notebook_runs_a_study_with_a_function_from_its_cell(tmp_path, monkeypatch):
    from jupyter_client.manager import start_new_kernel

    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    manager, kernel = start_new_kernel(startup_timeout=PATIENCE, cwd=tmp_path)
    shown = []
    try:
        # Twice, as one does.
        for _ in range(2):
            reply = kernel.execute_interactive(SCRIPT, timeout=PATIENCE, output_hook=shown.append)
            assert reply["content"]["status"] == "ok", reply["content"]
    finally:
        kernel.stop_channels()
        manager.shutdown_kernel(now=True)
    printed = "".join(message["content"].get("text", "") for message in shown)
    assert printed == "top level\n[1.0, 1.0, 1.0]\n" * 2
    assert len(list(tmp_path.glob("results/*.zarr"))) == 1


def test_bad_answers_and_exceptions_mark_their_instances_alone(client, folder):
    def moody(net):
        match int(net.gain[0, 0]) - 1000:
            case 1:
                raise RuntimeError("no convergence")
            case 2:
                return 2 * net.p_max
            case 3:
                return [0.1, 0.2, 0.3]
            case 4:
                sys.exit(5)
        return net.p_max

    keys = *numbered_channels(folder, 7), "power_dbm=0", "task.realizations=7"
    with pytest.warns(UserWarning, match="4 solves failed") as caught:
        ds = hs.run(*keys, strategies=["tp", moody], client=client).isel(P=0).load()
    message = str(caught.pop(UserWarning).message)
    assert "RuntimeError: no convergence (1 solve, first realization 1 at 0 dBm)" in message
    assert ds.status.values.T.tolist() == [[1] * 7, [6, 7, 7, 7, 7, 6, 6]]
    assert ds.throughput.isnull().equals(ds.status == Status.ERROR)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("deed", "cause"), [("os.kill(os.getpid(), 9)", "SIGKILL"), ("os._exit(7)", "exit code 7")]
)
def test_an_instance_that_keeps_killing_its_worker_is_marked_and_the_rest_finish(
    command, folder, deed, cause
):
    (folder / "poison.py").write_text(
        "import os\n"
        "def allocate(net):\n"
        f"    if net.gain[0, 0] == 1002 and not os.path.exists({str(folder / 'cured')!r}): {deed}\n"
        "    return net.p_max\n"
    )
    keys = *numbered_channels(folder, 8), "strategies=[tp,poison.allocate]", "power_dbm=0", "store=a.zarr"
    keys += "task.realizations=4", "cluster.workers=1"
    done = command("run", *keys)
    assert done.returncode == 3
    for report in (done.stderr, command("status", "a.zarr").stdout):
        assert f"poison.allocate: it killed its worker process ({cause}" in report
        assert "first realization 2 at 0 dBm" in report
    assert hs.open_results("a.zarr").status.values[:, 0].T.tolist() == [[1] * 8, [6, 6, 7, 6, 6, 6, 6, 6]]

    (folder / "cured").touch()
    assert hs.run(*keys).status.values[:, 0].T.tolist() == [[1] * 8, [6] * 8]
    assert command("verify", "a.zarr").returncode == 0


def test_a_callable_that_cannot_travel_is_refused_and_leaves_nothing(client, folder):
    lock = threading.Lock()

    def locked(net):
        with lock:
            return net.p_max

    with pytest.raises(ValueError, match="pickle"):
        hs.run(strategies=[locked], realizations=1, client=client)
    assert not list(folder.iterdir())


def test_a_module_that_the_workers_cannot_import_gets_one_message(client, folder):
    (folder / "picky.py").write_text(
        f"import os\nif os.getpid() != {os.getpid()}: import gpu_library\n"
        "def allocate(net): return net.p_max\n"
    )
    with pytest.raises(ValueError, match=r"cannot load strategy 'picky.allocate'.*gpu_library"):
        hs.run(strategies="picky.allocate", realizations=1, client=client)
    assert not (folder / "results").exists()


def test_nothing_that_it_does_to_its_input_reaches_anything_else(client, folder):
    def vandal(net):
        for array in (net.gain, net.p_max, net.weights):
            ctypes.memset(array.ctypes.data, 0, array.nbytes)
        return np.full(net.users, 1e-3)

    keys = {"realizations": 3, "power_dbm": [0, 20], "client": client}
    ds = hs.run(strategies=[vandal, lambda net: net.p_max, "tp", "full_power"], **keys).load()
    assert_same_results(ds.sel(strategy=["tp"]), hs.run(strategies=["tp"], **keys))
    np.testing.assert_array_equal(ds.power[:, :, 1], ds.power[:, :, 3])
    np.testing.assert_allclose(ds.rate[:, 0, 0], ds.rate[:, 0, 3])


def test_a_miss_keeps_its_allocation_and_is_never_tried_again(client, command):
    def lucky(net):
        return net.p_max * np.random.default_rng().random(net.users)

    keys = {"realizations": 40, "power_dbm": 23, "network.min_rate": 2e4, "store": "a.zarr", "client": client}
    first = hs.run(strategies=[lucky], **keys).load()
    missed = first.status == Status.INFEASIBLE
    assert 0 < missed.sum() < 40 and first.power.notnull().all()
    assert (first.rate.min("user") < 2e4).equals(missed) and first.throughput.isnull().equals(missed)
    assert_same_results(hs.run(strategies=[lucky], **keys), first)
    assert command("verify", "a.zarr").returncode == 0


RANDOM = """
import random
import numpy as np
np.random.seed(0)
AT_IMPORT = np.random.default_rng(0)
def given(net, rng): return net.p_max * rng.random(net.users)
def at_import(net): return net.p_max * AT_IMPORT.random(net.users)
def legacy(net): return net.p_max * np.random.random(net.users)
def python(net): return net.p_max * [random.random() for _ in range(net.users)]
"""


def test_random_numbers_follow_the_seed_and_the_instance_and_never_repeat(client, folder):
    (folder / "drawing.py").write_text(RANDOM)
    names = [f"drawing.{name}" for name in ("given", "at_import", "legacy", "python")]

    def shares(strategies, **keys):
        ds = hs.run(strategies=strategies, client=client, **{"realizations": 6, "power_dbm": [0, 30]} | keys)
        return (ds.power / 10 ** (ds.P / 10 - 3)).load()

    first = shares(names, task={"realizations": 2})
    both = np.array([first, shares(names, seed=1)])
    assert np.unique(both.round(12)).size == both.size
    other = shares(["full_power", *names[::-1]], realizations=4, power_dbm=30)
    assert other.sel(strategy=names).equals(first.sel(P=[30], realization=range(4)))


TORCH = """
import torch
torch.manual_seed(0)
WEIGHT = torch.nn.Parameter(torch.zeros(4, dtype=torch.float64))
def in_place(net):
    features = torch.from_numpy(net.gain)
    features /= features.max()
    return net.p_max / 2
def gradient(net): return torch.tensor(net.p_max) * WEIGHT.sigmoid()
def brain(net): return (torch.tensor(net.p_max) / 2).bfloat16()
def half(net): return torch.tensor(net.p_max).half()
def noisy(net): return torch.tensor(net.p_max) * torch.rand(4)
"""


@pytest.mark.slow
@pytest.mark.parametrize("on_path", [False, True])
def test_pytorch(client, folder, on_path):
    if not (spec := importlib.util.find_spec("torch")):
        pytest.skip("needs PyTorch")
    (folder / "modules").mkdir()
    # As an environment module provides it, outside any site-packages.
    (folder / "modules/torch").symlink_to(spec.submodule_search_locations[0])
    (folder / "nets.py").write_text(TORCH)
    names = [f"nets.{name}" for name in ("in_place", "gradient", "brain", "half", "noisy")]
    keys, env = ("realizations=4", "power_dbm=23"), {"PYTHONPATH": str(folder / "modules")} if on_path else {}
    done = cli("run", *keys, f"strategies=[{','.join(names)},tp]", "store=a.zarr", cwd=folder, env=env)
    assert done.returncode == 0, done.stderr
    ds = hs.open_results("a.zarr").load()
    assert_same_results(ds.sel(strategy=["tp"]), hs.run(*keys, strategies=["tp"], client=client))
    share = ds.power.values[:, 0] / 10**-0.7
    np.testing.assert_allclose(share[:, :4].mean(axis=(0, 2)), [0.5, 0.5, 0.5, 1], rtol=4e-3)
    assert np.unique(share[:, 4]).size == 16


SLOW = """
import pathlib, subprocess
def allocate(net):
    if net.gain[0, 0] == 1003:
        solver = subprocess.Popen(["sleep", "1000"])
        pathlib.Path("new").write_text(str(solver.pid))
        pathlib.Path("new").rename("child")
        solver.wait()
    return net.p_max
"""


@pytest.mark.parametrize("ending", ["terminate", pytest.param("kill", marks=pytest.mark.slow)])
def test_no_child_outlives_the_run_and_what_precedes_a_long_solve_is_saved(folder, ending):
    (folder / "slow.py").write_text(SLOW)
    keys = *numbered_channels(folder, 4), "strategies=[slow.allocate]", "power_dbm=0", "task.realizations=4"
    with start_cli("run", *keys, "store=a.zarr", cwd=folder) as run:
        try:
            wait_until((folder / "child").exists, run)
            child = psutil.Process(int((folder / "child").read_text()))
            if ending == "kill":
                wait_until((folder / "a.zarr/status/c.0.0.0").exists, run)
                assert hs.open_results("a.zarr").status.values.ravel()[0] == Status.HEURISTIC
        finally:
            getattr(run, ending)()
    wait_until(lambda: has_ended(child))
