"""Channel files through a whole run."""

import numpy as np
import pytest

import hierra_sim as hs
from hierra_sim.analysis.exports import export
from tests.channels.support import assert_reads
from tests.channels.test_files import DRAWS_LAST, GAIN, WRITERS, H
from tests.support import assert_same_results, cli

STUDY = {"power_dbm": [10, 30], "task": {"realizations": 3}}


def run(path, client, store, **keys):
    return hs.run(scenario={"name": "file", "path": path, **keys}, store=store, client=client, **STUDY)


@pytest.mark.slow
def test_every_format_gives_the_same_results(tmp_path, client):
    rows = [";".join(map(repr, row)).replace(".", ",") for row in GAIN.reshape(7, 9).tolist()]
    (tmp_path / "a.csv").write_text("\r\n".join(["Kanäle", *rows]), encoding="utf-16")
    expected = run(tmp_path / "a.csv", client, tmp_path / "csv.zarr")
    np.testing.assert_array_equal(expected["gain"], GAIN)
    best = hs.max_throughput(hs.Network(GAIN, p_max=1.0, bandwidth=180e3))
    np.testing.assert_allclose(expected["power"].sel(P=30, strategy="tp"), best.power)

    for name in ("a.npy", "a.npz", "a.h5", "v5.mat", "v73.mat"):
        matlab = name.endswith(".mat")
        WRITERS[name](tmp_path / name, H=H.transpose(1, 2, 0) if matlab else GAIN)
        keys = {"axes": DRAWS_LAST} if matlab else {}
        assert_same_results(run(tmp_path / name, client, tmp_path / f"{name}.zarr", **keys), expected)


def test_a_changed_file_is_another_study(tmp_path, client):
    np.save(tmp_path / "a.npy", GAIN)
    run(tmp_path / "a.npy", client, tmp_path / "a.zarr")
    np.save(tmp_path / "a.npy", 2 * GAIN)
    with pytest.raises(ValueError, match=r"another study(.|\n)*scenario.sha256"):
        run(tmp_path / "a.npy", client, tmp_path / "a.zarr")


@pytest.mark.slow
def test_the_run_says_how_it_read_the_file(tmp_path):
    np.save(tmp_path / "a.npy", H)
    keys = "scenario=file scenario.path=a.npy power_dbm=0 strategies=[full_power] cluster.workers=1"
    done = cli("run", *keys.split(), cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "shape (7, 3, 3) read as [realization,receiver,transmitter]" in done.stdout
    assert "Means of 7 realizations" in done.stdout


def test_a_nan_is_one_message_and_nothing_is_written(tmp_path):
    np.save(tmp_path / "a.npy", np.where(GAIN[6, 0, 1] == GAIN, np.nan, GAIN))
    done = cli("run", "scenario=file", "scenario.path=a.npy", cwd=tmp_path)
    assert done.returncode == 2
    [message] = done.stderr.splitlines()
    assert "NaN or no value at index [6, 0, 1]" in message
    assert [path.name for path in tmp_path.iterdir()] == ["a.npy"]


def test_a_store_and_its_exports_give_their_channels_back(tmp_path, client):
    np.save(tmp_path / "a.npy", GAIN)
    results = run(tmp_path / "a.npy", client, tmp_path / "a.zarr")
    for name in ("b.nc", "b.npz", "b.mat"):
        export(results, tmp_path / name)
        np.testing.assert_array_equal(hs.load_channels(tmp_path / name), GAIN)
    assert_same_results(run(tmp_path / "a.zarr", client, tmp_path / "again.zarr"), results)


@pytest.mark.slow
def test_chosen_columns_and_stations_on_the_command_line(tmp_path):
    np.savetxt(tmp_path / "a.txt", [[9, 1, 0.5], [8, 2, 0.5], [1, 7, 0.5], [2, 6, 0.5]])
    keys = "scenario=file scenario.path=a.txt scenario.columns=1:2 power_dbm=30 strategies=[full_power]"
    for n, stations in enumerate(["strongest", "[1,1,2,2]"]):
        done = cli("run", *keys.split(), f"scenario.stations={stations}", f"store={n}.zarr", cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        results = hs.open_results(tmp_path / f"{n}.zarr")
        np.testing.assert_array_equal(results["gain"][0, 1], [8, 8, 2, 2])
        # Two users share each station's watt.
        np.testing.assert_allclose(results["power"], 0.5)


@pytest.mark.parametrize("shape", [(7, 2, 3, 3), (2, 2, 3, 3), (3, 1, 2, 2)])
def test_carriers_go_from_a_file_through_a_store_and_its_exports(tmp_path, client, shape):
    gain = np.random.default_rng(0).exponential(size=shape)
    np.save(tmp_path / "a.npy", gain.transpose(2, 3, 1, 0))
    axes = ["receiver", "transmitter", "carrier", "realization"]
    scenario = {"name": "file", "path": tmp_path / "a.npy", "axes": axes}
    keys = {"strategies": ["full_power"], "store": tmp_path / "a.zarr", **STUDY}
    results = hs.run(scenario=scenario, client=client, **keys)
    np.testing.assert_array_equal(results["gain"], gain)
    for name in ("b.nc", "b.npz", "b.mat"):
        export(results, tmp_path / name)
    for name in ("a.zarr", "b.nc", "b.npz", "b.mat"):
        assert_reads(tmp_path / name, gain)


def test_the_downlink_brings_its_groups_and_its_highest_sinr():
    net = hs.draw_networks("scenario=downlink", realizations=1)[0, 0]
    np.testing.assert_array_equal(net.budget_weights, np.repeat(np.eye(3), 2, axis=1))
    np.testing.assert_allclose(net.budget_limits, 10**0.8)
    np.testing.assert_allclose(net.max_sinr, 1000)
    plain = hs.draw_networks("scenario=downlink", "network.groups=1:6", "network.max_sinr_db=null")[0, 0]
    assert plain.is_feasible(plain.p_max)
    assert np.isinf(plain.max_sinr).all()
