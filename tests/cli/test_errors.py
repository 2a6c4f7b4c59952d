"""Bad input gets one message and exit code 2, before anything is written or numba is loaded."""

import os
import subprocess
import sys

import numpy as np
import pytest

from tests.support import cli


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ("realisations=3", "unknown key realisations. Did you mean realizations?"),
        ("+realisations=3", "unknown key realisations"),
        ("rtol=0.1", "Did you mean solver.rtol?"),
        ("scenario.side=3", "scenario.side is a key of scenario=d2d"),
        ("scenario=urban", "choose one of: cell_free, d2d, downlink, file, miso, multicell, rayleigh"),
        ("--realizations=5", "Keys are written without dashes"),
        ("realizations 5", "expected key=value"),
        ("realizations=0", "realizations must be a whole number from 1"),
        ("seed=-1", "seed must be zero or positive"),
        ("omega=1.5", "omega must be between 0 and 1, got 1.5"),
        ("omega=[0.9,0.9]", "htee90"),
        ("omega=0.9,0.95", "add -m to run them. For one study with a list, write omega=[0.9,0.95]"),
        ("omega=[0.9, 0.95]", "put no spaces inside it"),
        ("power_dbm=range(-20,31,5)", "write power_dbm=-20:5:30"),
        ("power_dbm=[]", "power_dbm is empty"),
        ("power_dbm=30:1:0", "power_dbm=30:1:0 is empty"),
        ("power_dbm=-20:30:1", "did you mean -20:1:30"),
        ("power_dbm=0:0:1", "step of zero"),
        ("power_dbm=[3,3]", "holds 3 more than once"),
        ("strategies=[tp,htea]", "htea"),
        ("strategies=[absent.allocate]", "absent"),
        ("strategies=[profile:rates@1@2]", "profile:rates@1@2"),
        ("strategies=[profile:rates] solver=paper", "paper"),
        ("network.min_rate=[1,2]", "one for each of the 4 users; got 2"),
        ("network.self_interference=-1", "network.self_interference must be zero or positive"),
        ("solver.rtol=-1", "solver.rtol"),
        ("precision=5", "0.01 means ±1 %"),
        ("unservable=0", "unservable must be exclude or zero"),
        ("task.nodes=0", "task.nodes must be"),
        ("task.memory=lots", "task.memory must be"),
        ("task.seconds=none", "For no value, write null"),
        ("task.realizations=100000000", "lower task.realizations"),
        ("store=a,b.zarr", "\"store='a,b.zarr'\""),
        ("network={muu:2}", "Did you mean network.mu?"),
        ("task={seconds:1m}", "Write 60"),
        ("scenario={side:3}", "scenario.side is a key of scenario=d2d"),
        ("scenario=[rayleigh,file]", "scenario takes one of"),
        ("+seed=1", "write it without the +"),
        ("~seed", "seed has no value"),
        ("mine.yaml", "write --config-name mine.yaml"),
        ("seed=1:3", "add -m"),
        ("-m seed=range(0,1000000000)", "more than 10,000 studies"),
        ("-m seed=1:101 scenario.cell_size=range(1,101)", "more than 10,000 studies"),
        ("cluster.workers=0", "cluster.workers"),
        ("store=nowhere://a.zarr", "Protocol not known"),
        ("store=/dev/null/a.zarr", "cannot be a store"),
        ("-m omega=0.9,1.5", "omega must be between 0 and 1"),
        ("-m seed=1,2 store=a.zarr", "would share the store"),
        ("--config-name absent", "absent"),
    ],
)
def test_bad_keys(command, folder, args, message):
    done = command("run", *args.split())
    assert done.returncode == 2
    assert done.stderr.startswith("error: ") and done.stderr.count("\n") == 1 and message in done.stderr
    assert not list(folder.iterdir())


def test_a_nan_gain_is_reported_with_its_index(command, folder):
    gain = np.ones((300, 2, 2))
    gain[299, 1, 0] = np.nan
    np.save("h.npy", gain)
    done = command("run", "scenario=file", "scenario.path=h.npy")
    assert done.returncode == 2 and "NaN" in done.stderr and "realization 299, receiver 1" in done.stderr
    assert os.listdir() == ["h.npy"]


def test_an_unwritable_store(command, folder):
    (folder / "locked").mkdir(0o555)
    # Permissions do not stop root, but nobody can create a folder in /proc.
    store = "/proc/a.zarr" if os.geteuid() == 0 else "locked/a.zarr"
    done = command("run", f"store={store}")
    assert done.returncode == 2 and done.stderr.startswith("error: cannot write to the store")


@pytest.mark.parametrize("name", ["status", "verify"])
def test_a_missing_store(command, name):
    done = command(name, "absent.zarr")
    assert done.returncode == 2 and "there is no store at" in done.stderr


def test_help_and_config_errors_load_neither_numba_nor_dask(tmp_path):
    script = """
import sys
from hierra_sim.cli import main

for args in sys.argv[1:]:
    try:
        code = main(args.split())
    except SystemExit as exit:
        code = exit.code
    print("=>", code, *{"numba", "distributed", "xarray"} & set(sys.modules))
"""
    good = ["--help", *(f"{name} --help" for name in ("run", "report", "status", "verify", "export"))]
    good += ["--version", "run --cfg job"]
    bad = ["", "walk", "run omega=1.5", "run omgea=1", "run strategies=[wmmse,oops]", "run solver.rtol=-1"]
    bad += ["run cluster.workers=0", "run store=/dev/null/a.zarr"]
    done = subprocess.run([sys.executable, "-c", script, *good, *bad], cwd=tmp_path, capture_output=True)
    endings = [line for line in done.stdout.decode().splitlines() if line.startswith("=>")]
    assert endings == ["=> 0"] * len(good) + ["=> 2"] * len(bad)


def test_messages_survive_an_ascii_locale(tmp_path):
    done = cli("run", "precision=5", cwd=tmp_path, env={"PYTHONIOENCODING": "ascii"})
    assert done.returncode == 2 and "precision must lie between" in done.stderr


def test_a_run_without_numbas_compiler_is_refused_at_once(command, folder, monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    done = command("run", "realizations=2")
    assert (done.returncode, done.stdout, list(folder.iterdir())) == (2, "", [])
    assert done.stderr.startswith("error: NUMBA_DISABLE_JIT is set") and done.stderr.count("\n") == 1


def test_a_solve_without_numbas_compiler_names_the_variable():
    code = "import hierra_sim as hs; hs.max_throughput(hs.Network([[1.0]], 1))"
    env = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True)
    assert "InputError: NUMBA_DISABLE_JIT is set" in done.stderr.splitlines()[-1]
