"""A channel model that is a user's function, and channels from memory."""

import json
import os

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hierra_sim as hs
from tests.support import assert_same_results

MODULE = """
def draw(rng, users=3, elements=16, spread=2.0, fading="rician", heights=(1, 2)):
    assert isinstance(spread, float) and isinstance(elements, int) and fading in ("rician", "none")
    return elements * rng.exponential(size=(users, users)) * (spread + sum(heights))
"""
KEYS = {"realizations": 6, "power_dbm": [10, 30], "strategies": ["tp", "wmmse"]}


def plain(rng, users=3):
    return 1e3 * rng.exponential(size=(users, users))


def rich(rng):
    gain, each = 1e-9 * rng.exponential(size=(3, 3)) * (1 + 20 * np.eye(3)), rng.uniform(0.5, 2, (7, 3))
    scales = {
        "noise": 1e-12,
        "weights": 1,
        "min_rate": 3e4,
        "mu": 4,
        "max_sinr": 30,
        "p_circuit": 0.1,
        "p_max": 0.3,
    }
    return {
        "gain": gain,
        "self_interference": 1e-11,
        **{n: s * v for (n, s), v in zip(scales.items(), each, strict=True)},
    }


def generator(seed, number):
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,)))


@pytest.mark.slow
def test_a_realization_depends_on_the_seed_and_its_number_alone(client, folder):
    def with_global_numbers(rng):
        return plain(rng) * np.random.uniform(1, 2)

    ds = hs.run(**KEYS, scenario=plain, seed=5, client=client)
    np.testing.assert_array_equal(ds.gain, [plain(generator(5, n)) for n in range(6)])
    runs = [
        hs.run(
            **KEYS,
            scenario=with_global_numbers,
            task={"realizations": rows, "powers": 1},
            store=str(rows),
            client=client,
        )
        for rows in (1, 4)
    ]
    assert_same_results(*runs)
    np.testing.assert_array_equal(
        hs.draw_networks(**KEYS, scenario=with_global_numbers).gain[:, 0], runs[0].gain
    )


@pytest.mark.slow
def test_it_runs_in_a_child_of_a_worker_and_once_for_each_realization(client, folder):
    def logged(rng):
        with open("calls", "a") as file:
            print(os.getpid(), os.getppid(), file=file)
        return plain(rng)

    hs.run(**KEYS, scenario=logged, client=client)
    pids, parents = np.loadtxt("calls", int).T
    assert os.getpid() not in pids
    assert np.isin(parents, list(client.run(os.getpid).values())).sum() == 6


@pytest.mark.slow
def test_arguments_that_vary_are_stored_solved_verified_summed_up_and_exported(client, command):
    names = ["tp", "wsee", "proportional", "profile:rates", "full_power", "sca"]
    ds = hs.run(**KEYS | {"strategies": names}, scenario=rich, store="a.zarr", client=client).load()
    drawn = [rich(generator(0, n)) for n in range(6)]
    given = {
        name: np.array([np.broadcast_to(each[name], (3, 3) if name == "gain" else 3) for each in drawn])
        for name in drawn[0]
    }
    for name in ("weights", "min_rate", "mu", "max_sinr", "p_circuit", "p_max"):
        np.testing.assert_array_equal(ds[name], given[name])
    net, at = hs.Network(**given | {"p_max": np.minimum(given["p_max"], 1)}, bandwidth=180e3), ds.sel(P=30)
    np.testing.assert_allclose(at.throughput.sel(strategy="tp"), hs.max_throughput(net).value, rtol=2e-4)
    wsee = hs.max_wsee(net).value
    summary = hs.summarize(ds).sel(P=30)
    assert summary.wsee.sel(strategy="wsee") == pytest.approx(np.nanmean(wsee), rel=2e-4)
    servable = np.isfinite(wsee)
    assert summary.missed.sel(strategy="full_power") == (servable & ~net.is_feasible(net.p_max)).sum()
    assert command("verify", "a.zarr").returncode == 0
    assert f"{np.nanmean(wsee) / 1e6:.4g}"[:-1] in command("report", "a.zarr", "--budgets", "30").stdout
    for suffix in ("csv", "npz", "nc", "mat"):
        assert command("export", "a.zarr", f"a.{suffix}").returncode == 0
    table = pd.read_csv("a.csv").groupby("realization").first()
    np.testing.assert_allclose(table["min_rate_1_bit_per_s"], given["min_rate"][:, 1])
    np.testing.assert_array_equal(np.load("a.npz")["p_max"], given["p_max"])


@pytest.mark.slow
def test_its_keywords_are_keys_on_the_command_line_in_a_file_and_in_python(client, command, folder):
    (folder / "model.py").write_text(MODULE)
    typed = "scenario.elements=8.0", "scenario.spread=3", "scenario.fading=none", "scenario.heights=[1,3]"
    printed = command(
        "run", "--cfg", "job", "scenario=model.draw", *typed, "realizations=2", "power_dbm=0"
    ).stdout
    assert "users: 3" in printed
    (folder / "keys.yaml").write_text(printed)
    assert command("run", "--config-name", "keys", "scenario.users=2", "cluster.workers=1").returncode == 0
    keys = {
        "name": "model.draw",
        "elements": 8,
        "spread": 3.0,
        "fading": "none",
        "heights": [1, 3],
        "users": 2,
    }
    ds = hs.run(scenario=keys, realizations=2, power_dbm=0, client=client)
    assert len(list(folder.glob("results/*.zarr"))) == 1
    np.testing.assert_allclose(ds.gain[1], 56 * generator(0, 1).exponential(size=(2, 2)))
    assert json.loads(ds.definition)["scenario.elements"] == 8


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["scenario=model.draw", "scenario.element=3"], "has no parameter element; it takes users, elements"),
        (["scenario=model.draw", "scenario.spread=1km"], "spread of scenario 'model.draw' must be a number"),
        (["scenario=model.drew"], "has no attribute 'drew'"),
        (["scenario=modle.draw"], "No module named 'modle'"),
        (["scenario=model.needs"], "needs its parameter users: write scenario.users=..."),
        (["scenario=model.weighted", "network.weights=2"], "network.weights is set, but the scenario gives"),
    ],
)
def test_bad_keys_are_refused_before_anything_is_written(command, folder, keys, message):
    more = "def needs(rng, users): pass\ndef weighted(rng): return dict(gain=[[1]], weights=1)\n"
    (folder / "model.py").write_text(MODULE + more)
    done = command("run", *keys)
    assert done.returncode == 2 and message in done.stderr and not (folder / "results").exists()


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda gain: -gain, "gain must be zero or positive"),
        (lambda gain: gain * 1j, r"gain is complex"),
        (lambda gain: gain[:2, :2], r"it gives gain of shape \(2, 2\); but in realization 0"),
        (lambda gain: None, "there is no gain"),
        (lambda gain: {"gain": gain, "weight": 1}, "'weight' is none of"),
        (lambda gain: {"gain": gain, "mu": np.ones((2, 3))}, r"mu has shape \(2, 3\)"),
        (lambda gain: {"gain": gain, "estimate": gain[:2, :2]}, "estimate has shape"),
        (lambda gain: 1 / 0, "ZeroDivisionError"),
        (lambda gain: os._exit(7), r"it killed its process \(exit code 7\)"),
    ],
)
def test_a_bad_return_names_its_realization(fault, message):
    def faulty(rng):
        return fault(plain(rng)) if rng.bit_generator.seed_seq.spawn_key == (4,) else plain(rng)

    with pytest.raises(hs.InputError, match=f"scenario 'faulty', realization 4: {message}"):
        hs.draw_networks(scenario=faulty, realizations=6)


def test_a_bad_return_ends_a_run_and_what_is_solved_stays(command, folder):
    source = "def draw(rng): return [[-1.0 if rng.bit_generator.seed_seq.spawn_key == (4,) else 1.0]]"
    (folder / "model.py").write_text(source)
    done = command(
        "run", "scenario=model.draw", "realizations=6", "task.realizations=2", "cluster.workers=1", "store=a"
    )
    assert done.returncode == 2 and "realization 4: gain must be" in done.stderr
    assert (hs.open_results("a").status[:4] == 1).all()


def test_a_model_with_numbers_of_its_own_is_refused():
    with pytest.raises(hs.InputError, match="other channels in each call"):
        hs.draw_networks(scenario=lambda rng: plain(np.random.default_rng()))


@pytest.mark.slow
def test_a_changed_model_never_gets_the_old_results(client, folder):
    def from_a_file(rng):
        return np.load("scale.npy") * plain(rng)

    for scale in (1.0, 2.0, 1.0):
        np.save("scale.npy", scale)
        for model in (from_a_file, lambda rng, scale=scale: scale * plain(rng)):
            ds = hs.run(**KEYS, scenario=model, client=client)
            np.testing.assert_array_equal(ds.gain[0], scale * plain(generator(0, 0)))
            assert_same_results(ds, hs.run(**KEYS, scenario=ds.gain, store=str(scale), client=client))
    assert len(list(folder.glob("results/*.zarr"))) == 4
    hs.run(**KEYS, scenario=from_a_file, store="a", client=client)
    np.save("scale.npy", 3.0)
    with pytest.raises(ValueError, match="Your function has changed"):
        hs.run(**KEYS, scenario=from_a_file, store="a", client=client)


@pytest.mark.slow
def test_gains_from_memory_are_those_of_a_file(client, folder):
    gain = 1e3 * np.random.default_rng(0).exponential(size=(7, 3, 3))
    np.save("gain.npy", gain)
    keys = {"power_dbm": [0, 10], "task": {"realizations": 3}, "client": client}
    from_file = hs.run("scenario=file", "scenario.path=gain.npy", **keys)
    named = xr.DataArray(gain.transpose(2, 1, 0), dims=("tx", "rx", "realization"))
    for given in (gain, gain.tolist(), named, {"gain": gain * 2, "noise": 2}):
        assert_same_results(hs.run(scenario=given, **keys), from_file)
    assert len(list(folder.glob("results/array-*.zarr"))) == 1
    assert hs.run(scenario=gain[0], **keys).sizes["realization"] == 1
    assert hs.draw_networks(scenario=np.stack([gain, gain], axis=1)).gain.shape == (7, 51, 2, 3, 3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"scenario": np.ones((5, 2, 3))}, "gain must have shape"),
        ({"scenario": np.ones((0, 2, 2))}, "holds no realization"),
        ({"scenario": np.ones((5, 2, 2)), "realizations": 6}, "the array holds only 5"),
        ({"scenario": {"gain": np.ones((5, 2, 2)), "weights": np.ones((4, 2))}}, "weights has shape"),
    ],
)
def test_bad_arrays(keys, message):
    with pytest.raises(hs.InputError, match=message):
        hs.draw_networks(**keys)


def test_any_number_of_users_fills_the_papers_grid():
    def gains(key):
        return hs.draw_networks(key, realizations=300, power_dbm=0).gain[:, 0]

    np.testing.assert_array_equal(gains("scenario.users=9"), gains("scenario.cells=9"))
    # Cells 0, 1 and 2 are a row, and 3 and 4 lie above 0 and 1.
    level = np.median(np.log(gains("scenario.users=5")), axis=0)
    assert min(level[0, 1], level[0, 3], level[1, 4]) > max(level[0, 2], level[2, 3])
