"""A user's own algorithms on the workers: however they are given, and whatever they do."""

import subprocess
import sys
import threading

import numpy as np
import pytest

import hierra_sim as hs
from hierra_sim.status import Status
from tests.support import PATIENCE, numbered_channels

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


def test_a_script_needs_no_main_guard(tmp_path):
    (tmp_path / "study.py").write_text(SCRIPT)
    command = [sys.executable, "study.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=PATIENCE)
    assert (done.stdout, done.stderr) == ("top level\n[1.0, 1.0, 1.0]\n", "")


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
        "import threading\n"
        "if threading.current_thread() is not threading.main_thread(): import gpu_library\n"
        "def allocate(net): return net.p_max\n"
    )
    with pytest.raises(ValueError, match=r"cannot load the strategies.*gpu_library"):
        hs.run(strategies="picky.allocate", realizations=1, client=client)
    assert not (folder / "results").exists()
