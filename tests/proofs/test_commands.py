"""`hierra-sim prove`, and the sample that `verify` proves."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import hierra_sim as hs
from hierra_sim.proofs.sampling import Sample, prove_stored
from hierra_sim.store.files import open_files
from hierra_sim.store.header import read_header
from hierra_sim.store.reader import Reader


@pytest.fixture
def store(small_store, folder):
    return shutil.copytree(small_store, folder / "a.zarr")


def reader_of(store):
    files = open_files(str(store))
    return Reader(files.url, read_header(files))


def test_prove_writes_a_sample_that_the_copied_checker_accepts(command, store):
    done = command("prove", store, "--sample", "7", "--out", "my proofs", "cluster.workers=1")
    assert done.returncode == 0
    assert "Proved 7 of 7 solves" in done.stdout
    files = sorted(Path("my proofs").glob("*.npz"))
    checked = subprocess.run([sys.executable, "my proofs/check.py", *files], capture_output=True, text=True)
    assert (checked.returncode, checked.stdout.splitlines()[-1]) == (0, "7 of 7 proved")
    ds = hs.open_results(store).load()
    for file in files:
        _, label, realization, dbm = file.stem.split("-", 3)
        stored = ds.sel(strategy=label, realization=int(realization[1:]), P=float(dbm[1:]))
        with np.load(file) as proof:
            np.testing.assert_array_equal(proof["power"], stored.power)
            np.testing.assert_array_equal(proof["gain"], stored.gain)
            assert proof["bound"] == pytest.approx(stored.bound.item(), rel=1e-3)


def test_a_sample_that_is_cut_short_favours_no_realization(store):
    samples = [Sample(reader_of(store), 12, seed) for seed in range(20)]
    assert len({str(solve) for solve in samples[0]}) == 12
    firsts = [next(iter(sample)).realization for sample in samples]
    assert max(firsts) > np.median([solve.realization for solve in Sample(reader_of(store), None)])


def test_prove_refuses_bad_input_and_a_foreign_checker(command, store):
    for arguments in (["--sample", "0"], ["seed=1"], ["cluster.workers=-1"], ["--seconds", "nan"]):
        assert command("prove", store, *arguments).returncode == 2
    Path("own").mkdir()
    Path("own/check.py").write_text("mine")
    assert "not our checker" in command("prove", store, "--out", "own").stderr
    assert Path("own/check.py").read_text() == "mine"


def test_verify_proves_a_sample_and_finds_a_false_optimum_that_is_consistent(command, store):
    from hierra_sim.store.schema import Tile
    from hierra_sim.store.tiles import read_tile, write_tile

    assert "Proved 5 of a sample of 5 bounds." in command("verify", store, "--sample", "5").stdout
    hs.run(realizations=2, power_dbm=23, strategies=["tp"], store="b.zarr", cluster={"workers": 1})
    reader = reader_of("b.zarr")
    layout, net = reader.header.layout, hs.draw_networks(realizations=2, power_dbm=23)[0, 0]
    data, power = read_tile(reader.files, layout, Tile(0, 0))[0], 0.01 * net.p_max
    values = {"power": power, "rate": net.rate(power), "total_power": power.sum(), "gee": net.gee(power)}
    for name, value in (values | dict.fromkeys(("throughput", "bound"), net.throughput(power))).items():
        data.arrays[name][0, 0, 0] = value
    write_tile(reader.files.write, layout, Tile(0, 0), data, data.fresh)
    assert command("verify", "b.zarr", "--sample", "0").returncode == 0
    done = command("verify", "b.zarr")
    assert done.returncode == 1
    assert "the bound of tp, realization 0 at 23 dBm is false" in done.stdout


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*stopped at the node limit")
@pytest.mark.parametrize(
    "keys",
    [
        ["strategies=[htee,wmmse,hierarchy:gee@0.9:fairness@0.9:power]", "network.min_rate=3e5"],
        ["strategies=[tp,htee]", "task.nodes=3"],
        ["strategies=[gee,schedule,profile:throughput@1e6:power@0.1]", "scenario=downlink"],
        ["strategies=[tp,htee]", "scenario.carriers=3"],
        ["strategies=[tp,zf,tp:beams@zf]", "scenario=miso"],
    ],
)
def test_every_stored_solve_with_a_bound_is_proved(client, folder, keys):
    hs.run(*keys, realizations=2, power_dbm=[10, 20], store="a.zarr", client=client)
    solves = list(Sample(reader_of("a.zarr"), None))
    assert len(solves) >= 4
    assert {outcome.text for outcome in prove_stored(solves, 30.0) if outcome.status != "proved"} == set()
