"""Studies with antennas, from keys and files to stores, `verify` and exports."""

import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr
import zarr

import hierra_sim as hs
from benchmarks.soundness.beams import measure, normal
from tests.support import without_proofs

MISO = "scenario=miso", "scenario.users=3", "realizations=6", "power_dbm=[0,20]"
H = normal(np.random.default_rng(0), 5, 2, 4)


def matched(net):
    return net.channel.conj().T * np.sqrt(net.p_max) / np.linalg.norm(net.channel)


def greedy(net):
    return 2 * matched(net)


def transposed(net):
    return matched(net).T


def model(rng, antennas=3):
    return {"channel": 30 * rng.normal(size=(2, antennas, 2)) @ [1, 1j], "weights": rng.uniform(1, 2, 2)}


def assert_follows(ds, nets):
    for label in ds["strategy"].values:
        own = ds.sel(strategy=label)
        plain = measure(nets, own["power"].values, own["beams"].values)
        assert plain["holds"].all()
        np.testing.assert_allclose(own["throughput"], plain["throughput"], rtol=1e-9)


@pytest.mark.slow
def test_a_study_from_keys_to_exports(client, folder, command):
    names = [
        "tp",
        "htee",
        "gee",
        "fairness",
        "wmmse",
        "rzf",
        "zf",
        "mr",
        "tp:beams@rzf",
        "backoff95",
        matched,
    ]
    ds = hs.run(*MISO, strategies=names, store="a.zarr", client=client).load()
    nets = hs.draw_networks(*MISO)
    assert ds["beams"].dims == ("realization", "P", "strategy", "antenna", "user") and "gain" not in ds
    np.testing.assert_allclose(ds["channel"], nets.channel[:, 0])
    assert_follows(ds, nets)
    rates = ds["throughput"].to_dataset("strategy")
    np.testing.assert_allclose(rates["tp"], hs.max_throughput(nets).value)
    np.testing.assert_allclose(rates["matched"], rates["mr"])
    np.testing.assert_allclose(rates["backoff95"], 0.95 * rates["tp"])
    assert (rates["rzf"] < rates["tp:beams@rzf"]).all() and (
        rates["tp:beams@rzf"] < 1.0001 * rates["tp"]
    ).all()
    assert hs.summarize(ds)["gap_mean"].sel(heuristic="mr", P=20, objective="throughput") > 0.2
    assert without_proofs(command("verify", "a.zarr").stdout) == "132 solves are in order.\n"
    assert "4 antennas" in command("status", "a.zarr").stdout
    for name in ("a.nc", "a.npz", "a.mat", "a.csv"):
        assert command("export", "a.zarr", name).returncode == 0
    for exported in (xr.load_dataset("a.nc", engine="h5netcdf"), np.load("a.npz"), scipy.io.loadmat("a.mat")):
        np.testing.assert_array_equal(exported["beams"], ds["beams"])
        np.testing.assert_array_equal(exported["channel"], ds["channel"])
    assert len(pd.read_csv("a.csv")) == 132
    again = hs.load_channels("a.zarr", variable="channel", axes=["realization", "user", "antenna"])
    np.testing.assert_array_equal(again, ds["channel"])

    beams = zarr.open_array("a.zarr/beams")
    beams[0, 0, 0] = beams[0, 0, 0].conj()
    assert "tp: rate does not follow" in command("verify", "a.zarr").stdout


@pytest.mark.slow
def test_a_grown_store_equals_a_fresh_one(client, folder):
    hs.run(*MISO, "realizations=3", "power_dbm=20", strategies=["tp", matched], store="a.zarr", client=client)
    names = ["tp", "htee", "wmmse", matched]
    grown, fresh = (hs.run(*MISO, strategies=names, store=f"{s}.zarr", client=client) for s in "ab")
    xr.testing.assert_equal(grown.drop_vars("seconds"), fresh.drop_vars("seconds"))


@pytest.mark.slow
def test_other_beams_with_the_same_powers_are_another_answer(client, folder):
    def from_file(net):
        with open(path, encoding="utf-8") as file:
            return np.roll(np.eye(4, 3), int(file.read()), axis=0) * np.sqrt(net.p_max / 3)

    path, found = str(folder / "shift"), []
    for shift in "01":
        (folder / "shift").write_text(shift, encoding="utf-8")
        found.append(hs.run(*MISO, strategies=[from_file], client=client)["beams"].values)
    np.testing.assert_array_equal(np.roll(found[0], 1, axis=-2), found[1])


@pytest.mark.parametrize(
    ("keys", "kind"),
    [
        (("scenario.antennas=2",), hs.Uplink),
        (
            ("scenario=downlink", "scenario.cells=2", "scenario.users_per_cell=1", "scenario.antennas=2"),
            hs.Downlink,
        ),
    ],
)
def test_stations_serve_their_own_users(keys, kind, client, folder, command):
    keys += "realizations=3", "power_dbm=20"
    nets = hs.draw_networks(*keys)
    assert isinstance(nets, kind) and (nets.serves == np.repeat(np.eye(nets.users), 2, axis=1)).all()
    assert_follows(hs.run(*keys, "strategies=[tp,htee,wmmse,zf]", store="a.zarr", client=client), nets)
    assert without_proofs(command("verify", "a.zarr").stdout) == "12 solves are in order.\n"


@pytest.mark.parametrize("scenario", ["multicell", "downlink"])
def test_antennas_fade_around_the_gains_of_the_model(scenario):
    keys = f"scenario={scenario}", "realizations=1500", "power_dbm=0"
    gain = hs.draw_networks(*keys, "scenario.fading=false").gain[:, 0]
    channel = hs.draw_networks(*keys, "scenario.antennas=2").channel[:, 0]
    by_station = gain.swapaxes(1, 2) if scenario == "multicell" else gain[..., ::2]
    # The mean logarithm of an exponential variable is minus Euler's constant.
    ours, theirs = np.log(abs(channel[..., ::2]) ** 2) + np.euler_gamma, np.log(by_station)
    np.testing.assert_allclose(ours.mean(axis=0), theirs.mean(axis=0), atol=0.45)


def test_miso_has_the_power_over_noise_and_keeps_its_draws():
    nets = hs.draw_networks(*MISO, "realizations=2000")[:, 1]
    assert np.mean(abs(nets.channel) ** 2 * nets.p_max[:, None, None]) == pytest.approx(100, rel=0.03)
    assert abs(np.mean(nets.channel**2)) < 0.03 * np.mean(abs(nets.channel) ** 2)
    np.testing.assert_array_equal(
        hs.draw_networks(*MISO, "scenario.antennas=9").channel[:, 0, :, :4], nets.channel[:6]
    )


def test_minimum_rates_give_outage(client, folder, command):
    keys = *MISO, "network.bandwidth=1", "network.min_rate=2"
    summary = hs.summarize(hs.run(*keys, "strategies=[tp,mr]", store="a.zarr", client=client))
    assert command("verify", "a.zarr").returncode == 0
    assert summary["outage"].sel(P=20).values.tolist() == [0, 1] and summary["used"].values.tolist() == [0, 6]


@pytest.mark.slow
def test_a_model_and_arrays(client, folder):
    keys = {"realizations": 4, "power_dbm": 10, "network": {"direction": "uplink"}}
    nets = hs.draw_networks(scenario=model, **keys)
    assert isinstance(nets, hs.Uplink) and np.ptp(nets.weights) > 0
    assert_follows(hs.run(scenario=model, strategies=["tp", "rzf"], client=client, **keys), nets)
    ds = hs.run(scenario={"channel": H, "noise": 0.01}, power_dbm=20, strategies=["tp"], client=client)
    np.testing.assert_allclose(
        ds["throughput"][:, 0, 0], 18e4 * hs.max_throughput(hs.Downlink(H, 10)).value, rtol=1e-4
    )


@pytest.mark.slow
def test_wrong_answers_are_named(client, folder, command):
    with pytest.warns(UserWarning, match="failed"):
        ds = hs.run(*MISO, strategies=[greedy, transposed], store="a.zarr", client=client)
    assert (ds["status"] == 7).all() and ds["beams"].isnull().all()
    assert "(3, 4), not (4, 3)" in command("status", "a.zarr").stdout
    assert command("verify", "a.zarr").returncode == 0


@pytest.mark.parametrize(
    ("array", "keys"),
    [
        (H, {"axes": ["realization", "user", "antenna"]}),
        (H.T, {"axes": ["antenna", "user", "realization"]}),
        (np.stack([H.real, H.imag], 1), {"axes": ["realization", "real_imag", "user", "antenna"]}),
        (H.reshape(5, 2, 1, 2, 2, 1, 1), {"axes": ["sionna"]}),
        (H.swapaxes(1, 2).reshape(5, 2, 2, 2, 1, 1, 1), {"axes": ["sionna"]}),
        (H.reshape(10, 1, 4, 1), {"axes": ["deepmimo"], "users": 2}),
        (H.reshape(5, 2, 1, 4, 1), {"axes": ["deepmimo"]}),
    ],
)
@pytest.mark.parametrize("name", ["h.npy", "h.mat"])
def test_layouts_of_files(array, keys, name, folder):
    np.save("h.npy", array)
    scipy.io.savemat("h.mat", {"H": array})
    np.testing.assert_array_equal(hs.load_channels(name, noise=4, **keys), H / 2)
    nets = hs.draw_networks(scenario={"name": "file", "path": name, **keys}, power_dbm=0)
    assert isinstance(nets, hs.Uplink if array.shape[:3] == (5, 2, 2) and array.ndim == 7 else hs.Downlink)


@pytest.mark.parametrize(
    ("shape", "axes", "message"),
    [
        ((5, 2, 2, 1, 4, 1, 1), "sionna", "one antenna and one stream"),
        ((5, 1, 4, 12), "deepmimo", "one band"),
        ((500, 1, 4, 1), "deepmimo", "scenario.users=K"),
        ((5, 2, 4), "user,antenna", "does not fit"),
        ((5, 2, 4), None, r"scenario.axes=\[realization,user,antenna\]"),
    ],
)
def test_files_that_are_refused(shape, axes, message, folder):
    np.save("h.npy", np.ones(shape, complex))
    with pytest.raises(hs.InputError, match=message):
        hs.load_channels("h.npy", axes=axes)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ((*MISO, "scenario.carriers=4"), "one band"),
        ((*MISO, "strategies=[tp,full_power]"), "does not cover the beams"),
        ((*MISO, "strategies=[random]"), "does not cover the beams"),
        ((*MISO, "strategies=[proportional]"), "beamforming does not cover"),
        ((*MISO, "strategies=[tp:beams@best]"), "beams@rzf"),
        ((*MISO, "network.groups=[0,1,2]"), "3 stations"),
        ((*MISO, "network.self_interference=1"), "does not go with"),
        ((*MISO, "network.estimate_error_db=1"), "no antennas"),
        ((*MISO, "network.direction=up"), "downlink or uplink"),
        ((*MISO, "network.mu=[1,2,3]"), "one mu"),
        (("strategies=[tp:beams@zf]",), "needs channels with antennas"),
        (("network.direction=uplink",), "with antennas"),
    ],
)
def test_keys_that_are_refused(keys, message, client, folder):
    with pytest.raises(hs.InputError, match=message):
        hs.run(*keys, client=client)
