"""Shared budgets, a highest SINR, carriers and the objectives beyond the paper's, from keys to `verify`."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr

import hierra_sim as hs
from hierra_sim.store.files import open_files
from hierra_sim.store.header import read_header
from hierra_sim.store.schema import Tile
from hierra_sim.store.tiles import read_tile, write_tile
from hierra_sim.study.config.keywords import config_from
from hierra_sim.study.config.plan import plan
from tests.support import assert_same_results, without_proofs

KEYS = (
    "scenario=rayleigh",
    "scenario.users=3",
    "realizations=2",
    "power_dbm=[0,20]",
    "network.groups=[1,1,2]",
    "network.max_sinr_db=[10,10,3]",
    "network.p_circuit=[0.1,0.2,0.3]",
    "network.bandwidth=1",
    "solver.rtol=0.01",
    "task.realizations=2",
)
SOLVERS = {
    "tp": hs.max_throughput,
    "htee95": lambda net, **options: hs.htee(net, 0.95, **options),
    "proportional": hs.max_proportional_fairness,
    "wsee": hs.max_wsee,
    "fairness": hs.max_min_rate,
    "hierarchy:proportional@0.9:power": lambda net, **options: hs.hierarchy(
        net, [("proportional", 0.9), "power"], **options
    ),
    "profile:wsee@1:proportional@0.2": lambda net, **options: hs.utility_profile(
        net, {"wsee": 1, "proportional": 0.2}, **options
    ),
}
LABELS = [*SOLVERS, "even"]


def even(net):
    return np.broadcast_to(net.p_max / 2, net.gain.shape[:-1]) / (len(net.gain) if net.carriers else 1)


def planned(*keys):
    return plan(*config_from(keys, {}))


@pytest.fixture(scope="module", params=[None, 2], ids=["band", "carriers"])
def study(request, client, tmp_path_factory):
    """The number of carriers, and a store that is not to be changed."""
    store = tmp_path_factory.mktemp("limits") / "a.zarr"
    hs.run(
        *KEYS, scenario={"carriers": request.param}, strategies=[*SOLVERS, even], store=store, client=client
    )
    return request.param, store


@pytest.fixture
def store(study, folder):
    return shutil.copytree(study[1], folder / "a.zarr")


def test_a_study_solves_the_networks_that_its_keys_describe(command, study):
    carriers, store = study
    ds = hs.open_results(store).load()
    xr.testing.assert_identical(ds, xr.open_zarr(store).load())
    axis = ("carrier",) if carriers else ()
    assert ds.gain.dims == ("realization", *axis, "receiver", "transmitter")
    assert ds.power.dims == ("realization", "P", "strategy", *axis, "user")
    watts = np.array([[0.001], [0.1]])
    net = hs.Network(
        ds.gain.values[:, None],
        watts,
        budget_weights=[[1, 1, 0], [0, 0, 1]],
        budget_limits=watts,
        max_sinr=[10, 10, 10**0.3],
        p_circuit=[0.1, 0.2, 0.3],
        carriers=bool(carriers),
    )
    drawn = hs.draw_networks(*KEYS, scenario={"carriers": carriers})
    for name in ("gain", "p_max", "budget_weights", "budget_limits", "max_sinr", "p_circuit"):
        np.testing.assert_allclose(getattr(drawn, name), getattr(net, name), rtol=1e-15)
    for label, solve in SOLVERS.items():
        own, expected = ds.sel(strategy=label), solve(drawn, rtol=0.01)
        assert (own.status == 1).all()
        np.testing.assert_array_equal(own.power, expected.power)
        np.testing.assert_array_equal(own.bound, expected.bound)
        np.testing.assert_allclose(own.gee, net.gee(expected.power))
    np.testing.assert_allclose(ds.total_power, ds.power.sum((*axis, "user")))
    np.testing.assert_array_equal(
        ds.power.sel(strategy="even"), [[even(drawn[n, p]) for p in range(2)] for n in range(2)]
    )
    assert without_proofs(command("verify", store).stdout) == "32 solves are in order.\n"
    assert ("3 users on 2 carriers" if carriers else "3 users\n") in command("status", store).stdout


@pytest.mark.slow
def test_it_resumes_and_extends_to_what_other_tiles_give(command, client, folder):
    def run(store, *more):
        keys = *KEYS, "scenario.carriers=2", *more
        return hs.run(*keys, strategies=["tp", "htee", even], store=store, client=client).load()

    run("a.zarr", "realizations=3")
    (folder / "a.zarr/power/c.0.0.0.0.0").unlink()
    assert hs.open_results("a.zarr").power[:2].isnull().all()
    assert "Erased 1 damaged tile" in command("verify", "--redo", "a.zarr").stdout
    extended = run("a.zarr", "realizations=4")
    assert_same_results(extended, run("b.zarr", "realizations=4", "task.realizations=3", "task.powers=1"))
    with pytest.raises(ValueError, match=r"network.groups: \[0, 0, 1\] there, \[0, 1, 1\] here"):
        run("a.zarr", "network.groups=[0,1,1]")


def rewrite(store, label, change):
    """Change realization 1 at 20 dBm, as a faulty solver would: the checksums fit."""
    files, tile = open_files(store), Tile(0, 0)
    layout = read_header(files).layout
    data, _ = read_tile(files, layout, tile)
    at = 1, 1, LABELS.index(label)
    for name, value in change({name: data.arrays[name][at] for name in ("power", "rate", "bound")}).items():
        data.arrays[name][at] = value
    write_tile(files.write, layout, tile, data, replaced=data.fresh)


def worse(own):
    """Hardly any power, and a bound to match."""
    return {"power": own["power"] / 1000, "bound": own["bound"] / 100}


@pytest.mark.parametrize(
    ("label", "change", "message"),
    [
        ("even", lambda own: {"power": own["power"] * 1.001}, "a group sends more than its shared budget"),
        ("tp", lambda own: {"rate": own["rate"] + [0, 0, 0.1]}, "rate does not follow from the powers"),
        ("wsee", lambda own: {"bound": own["bound"] * 0.98}, "the value lies beyond its bound"),
        ("proportional", lambda own: {"bound": own["bound"] * 1.02}, "the gap exceeds the tolerance"),
        ("fairness", lambda own: {"power": own["power"] / 100}, "the gap exceeds the tolerance"),
        *(
            (label, worse, "another strategy's allocation beats its bound")
            for label in ("proportional", "wsee", "fairness")
        ),
        (LABELS[5], lambda own: {"power": own["power"] / 2}, "it does not keep its share of the best"),
    ],
)
def test_verify_finds_wrong_numbers(command, store, monkeypatch, label, change, message):
    monkeypatch.setattr("hierra_sim.cli.verify._PROBLEMS_SHOWN", 20)
    rewrite(store, label, change)
    found = command("verify", store)
    assert found.returncode == 1 and f"{label}: {message}" in found.stdout
    assert "realization 1 at 20 dBm" in found.stdout and "has changed" not in found.stdout


def test_verify_finds_rates_that_ignore_the_highest_sinr(command, client, folder):
    hs.run(*KEYS, "network.max_sinr_db=null", strategies=[even], store="a.zarr", client=client)
    root = json.loads((folder / "a.zarr/zarr.json").read_text())
    definition = json.loads(root["attributes"]["definition"]) | {"network.max_sinr_db": -10}
    root["attributes"]["definition"] = json.dumps(definition)
    (folder / "a.zarr/zarr.json").write_text(json.dumps(root))
    assert "even: rate does not follow from the powers" in command("verify", "a.zarr").stdout


def test_other_gains_on_one_carrier_are_refused(client, folder):
    keys = {"scenario": {"carriers": 4}, "strategies": [even], "store": "a.zarr", "client": client}
    hs.run(*KEYS, **keys)
    files = open_files("a.zarr")
    layout = read_header(files).layout
    data, _ = read_tile(files, layout, Tile(0, 0))
    data.arrays["gain"][1, 3, 0, 2] *= 2
    write_tile(files.write, layout, Tile(0, 0), data, replaced=data.fresh)
    with pytest.raises(
        ValueError, match="realization 1, the gain from transmitter 2 to receiver 0 on carrier 3"
    ):
        hs.run(*KEYS, **keys)


def test_a_function_that_is_called_like_an_objective_stays_a_heuristic(command, client, folder):
    def wsee(net):
        return net.p_max / 2

    keys = {"realizations": 2, "power_dbm": 0, "client": client}
    ds = hs.run(**keys, strategies=["tp", wsee], store="a.zarr")
    assert ds.status.sel(strategy="wsee").values.tolist() == [[6], [6]]
    assert without_proofs(command("verify", "a.zarr").stdout) == "4 solves are in order.\n"
    assert plan(*config_from((), {"strategies": [wsee, "wsee"]})).header.labels == ["own_wsee", "wsee"]


def test_keys_that_are_not_set_leave_the_name_of_the_store_alone():
    names = {key.rpartition(".")[2] for key in planned().header.definition}
    assert not {"groups", "max_sinr_db", "p_circuit", "carriers"} & names


def test_the_same_groups_give_the_same_store():
    assert planned("network.groups=[1,1,2,2]").files.url == planned("network.groups=[0 0 1 1]").files.url
    assert planned("network.groups=[3,2,1,0]").files.url == planned().files.url


def test_the_keys_win_over_the_scenario():
    keys = "scenario=downlink", "scenario.cells=2", "realizations=1"
    own = hs.draw_networks(*keys)[0, 0]
    assert own.budget_weights.tolist() == [[1, 1, 0, 0], [0, 0, 1, 1]] and (own.max_sinr == 1000).all()
    other = hs.draw_networks(*keys, "network.groups=[0,0,0,0]", "network.max_sinr_db=null")[0, 0]
    assert other.budget_weights.tolist() == [[1, 1, 1, 1]] and np.isinf(other.max_sinr).all()


@pytest.mark.parametrize(("carriers", "users"), [(64, 4), (4096, 4), (32768, 4), (4096, 16)])
@pytest.mark.parametrize("strategies", ["[tp,htee,gee]", "[full_power]"])
def test_a_tile_stays_small_with_many_carriers(carriers, users, strategies):
    sizes = f"scenario.carriers={carriers}", f"scenario.users={users}", "realizations=100000"
    layout = planned("scenario=rayleigh", *sizes, f"strategies={strategies}").header.layout
    values = sum(np.prod(layout.chunks(name)) for name in layout.variables)
    assert 8 * (values - carriers * users**2) < 70e6


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("network.groups=[0,0,1]", "network.groups must give the group of each of the 4 users"),
        ("network.groups=2", "network.groups must give the group of each"),
        ("network.groups=[0,0,-1,1]", "network.groups must hold whole numbers.*got -1"),
        ("network.groups=[0,0,0.5,1]", "network.groups must hold whole numbers.*got 0.5"),
        ("network.groups=[0,0,2,2]", "network.groups leaves group 1 empty"),
        ("network.groups=[1,2,2,1e99]", "network.groups leaves group 3 empty"),
        ("network.groups=[[0,1],[2,3]]", "network.groups must be a list with the number of each user's"),
        ("network.max_sinr_db=1000", "network.max_sinr_db must lie between -200 and 200 dB"),
        ("network.max_sinr_db=inf", "network.max_sinr_db must be.*write null"),
        ("network.max_sinr_db=[1,2]", "network.max_sinr_db must be one number, or one for each"),
        ("network.p_circuit=[1,1,0,1]", "network.p_circuit must be positive, got 0"),
        ("solver=paper network.groups=[0,0,0,0]", "solver=paper does not cover shared budgets"),
        ("solver=paper network.max_sinr_db=9", "solver=paper does not cover a highest SINR"),
        ("solver=paper scenario.carriers=2", "solver=paper does not cover several carriers"),
        ("solver=paper strategies=[wsee]", "solver=paper covers.*not 'wsee'"),
        ("strategies=[schedule] scenario.carriers=2", "schedule.*several carriers"),
        ("strategies=[binary] scenario.carriers=2", "binary.*carriers"),
        ("strategies=[wsee:power]", "wsee takes no arguments"),
    ],
)
def test_bad_keys_are_refused_before_anything_is_written(folder, keys, message):
    with pytest.raises(hs.InputError, match=message):
        hs.run(*keys.split())
    assert not list(folder.iterdir())
