"""From keys to a study: the grid, the hash and the tiles. Nothing here is solved."""

from math import ceil

import numpy as np
import pytest

import hierra_sim as hs
from hierra_sim.study.config.compose import Composer, to_study_config
from hierra_sim.study.config.plan import plan
from hierra_sim.study.config.tiling import misfit
from hierra_sim.study.config.values import parse_grid
from tests.support import SMALL, assert_same_results


def planned(*keys):
    return plan(to_study_config(Composer().compose(keys)))


def test_the_default_is_the_papers_study(folder):
    study = planned()
    assert study.header.layout.shape("power") == (1000, 51, 3, 4)
    assert study.header.labels == ["tp", "htee95", "gee"]
    assert study.header.definition["power_dbm"] == list(range(-20, 31))
    # A change of this name would orphan every store that users have.
    assert study.files.url == str(folder / "results/multicell-bcc040902b.zarr")
    assert planned("solver=paper").options.rtol == 0.01
    assert planned("solver=plain").options.method == "plain"


@pytest.mark.parametrize(
    ("given", "grid"),
    [
        (23, [23]),
        ([23, -10], [23, -10]),
        ("0:0.1:0.3", [0, 0.1, 0.2, 0.3]),
        ("0:4:10", [0, 4, 8]),
        ("10:-5:0", [10, 5, 0]),
        ("−5:5:5", [-5, 0, 5]),
    ],
)
def test_grids(given, grid):
    assert parse_grid(given) == grid


def test_the_hash_covers_what_defines_the_results_and_nothing_else(folder):
    same = ["realizations=7", "precision=0.1", "task.memory=1GB", "task.seconds=5", "task.realizations=3"]
    same += [
        "task.nodes=2e6",
        "cluster=slurm",
        "omega=[0.95]",
        "network.mu=[4,4,4,4]",
        "scenario.cell_size=500",
    ]
    same += ["power_dbm=-20.0:1.0:30.5", "strategies=[tp,htee95,gee]"]
    assert {planned(key).files.url for key in same} == {planned().files.url}

    other = ["seed=0", "seed=1", "omega=0.9", "omega=[0.9,0.95]", "power_dbm=23", "strategies=[tp,gee]"]
    other += ["solver=paper", "solver.rtol=1e-3", "solver.atol=1", "scenario=rayleigh", "scenario.cells=9"]
    other += ["scenario.shadowing_db=6", "network.min_rate=1", "network.weights=[1,1,1,2]", "network.mu=2"]
    other += ["network.p_static=1", "network.bandwidth=1e6", "network.self_interference=1"]
    assert len({planned(key).files.url for key in other}) == len(other)


@pytest.mark.parametrize("keys", [(), ("solver=paper",), ("scenario.cells=16",), ("omega=[0.5,0.8,0.9,1]",)])
def test_default_tiles_keep_a_million_realizations_under_100000_files(folder, keys):
    layout = planned("realizations=1e6", *keys).header.layout
    tiles = ceil(10**6 / layout.tile_realizations) * ceil(51 / layout.tile_powers)
    assert tiles >= 2000 and 11 * tiles + 100 < 100_000


def test_the_papers_store_can_grow_to_a_million_realizations_within_that_too(folder):
    layout = planned().header.layout
    assert layout.tile_powers == 51 and 11 * 10**6 / layout.tile_realizations + 100 < 100_000


def test_python_values_mean_what_the_command_lines_do(client, small_store, tmp_path):
    keys = {"realizations": np.int64(10), "power_dbm": np.array([-10, 10, 23]), "omega": (0.95,)}
    keys |= {"scenario": {"name": "multicell", "cells": 4}, "network.mu": 4, "strategies": "[tp,htee,gee]"}
    assert_same_results(hs.run(**keys, store=tmp_path, client=client), small_store)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"realisations": 3}, "Did you mean realizations"),
        ({"scenario": {"side": 3}}, "is a key of scenario=d2d"),
        ({"omega": 1.5}, "omega must be between 0 and 1"),
        ({"omega": {0.9, 0.95}}, "a set has no order"),
        ({"power_dbm": range(0)}, "power_dbm is empty"),
        ({"power_dbm": [0, np.nan]}, "power_dbm must be"),
        ({"seed": object()}, "seed"),
        ({"strategies": []}, "strategies must be a list"),
        ({"strategies": ["tp", print, 3]}, "3"),
        ({"client": "tcp://127.0.0.1:1"}, "client must be"),
    ],
)
def test_bad_python_values_raise_value_error(folder, keys, message):
    with pytest.raises(ValueError, match=message):
        hs.run(*SMALL, **keys)
    assert not list(folder.iterdir())


def test_an_escaped_interpolation_stays_text(folder):
    config = planned("cluster=slurm", r"cluster.setup=['export A=\${HOME}']", "store='s${seed}'").config
    assert (config.cluster.setup, config.store) == (["export A=${HOME}"], "s0")


def test_tiles_that_do_not_suit_the_study_get_advice(folder):
    assert misfit(planned("realizations=1e6").header.layout, workers=1000) is None
    assert "110,000 files" in misfit(planned("realizations=1e4", "task.realizations=1").header.layout, 1)
    assert "100 workers share 4 tile(s)" in misfit(planned().header.layout, workers=100)


@pytest.mark.parametrize(
    ("keys", "least", "most"),
    [
        ("strategies=[tp,wmmse]", 1, 1),
        ("strategies=[tp,wmmse] task.nodes=2e6", 1, 1),
        ("strategies=[tp,wmmse] task.seconds=10", 1, 1),
        ("strategies=[tp,wmmse] task.nodes=1e4", 2, 10),
        ("strategies=[tp,wmmse] task.seconds=0.1", 2, 3),
        ("strategies=[htee] task.seconds=0.1", 1, 1),
        ("strategies=[schedule]", 1, 1),
        ("strategies=[greedy]", 50, 100),
    ],
)
def test_the_tiles_of_a_large_network_follow_its_caps(folder, keys, least, most):
    large = "scenario=d2d", "scenario.users=50", "realizations=1000", "task.nodes=null"
    layout = planned(*large, *keys.split()).header.layout
    assert least <= layout.tile_realizations <= most


def test_a_batched_algorithm_gets_larger_tiles(folder):
    (folder / "mine.py").write_text(
        "import hierra_sim as hs\ndef one(net): return net.p_max\nmany = hs.batched(lambda net: net.p_max)"
    )
    one, many = (planned(f"strategies=[mine.{name}]", "realizations=1e4") for name in ("one", "many"))
    assert many.header.layout.tile_realizations > 5 * one.header.layout.tile_realizations


def test_a_scenario_brings_its_defaults_and_the_users_keys_override_them(folder):
    config = planned("scenario=d2d").config
    assert (config.power_dbm, config.network.bandwidth, config.network.mu) == (40, 5e6, 4)
    (folder / "mine.yaml").write_text("power_dbm: 3\nscenario: cell_free")
    config = to_study_config(Composer(name="mine").compose([]))
    assert (config.power_dbm, config.network.bandwidth) == (3, 20e6)


@pytest.mark.parametrize("scenario", ["rayleigh", "cell_free"])
def test_drawn_networks_are_those_that_a_study_solves(folder, client, scenario):
    keys = {
        "scenario": {"name": scenario, "users": 3},
        "seed": 5,
        "realizations": 7,
        "power_dbm": "0:10:20",
    }
    keys |= {"network": {"weights": [1, 2, 3], "self_interference": 2, "mu": 3}, "strategies": ["tp"]}
    nets = hs.draw_networks(**keys, store="unused.zarr", cluster="slurm")
    assert nets.shape == (7, 3) and not list(folder.iterdir())
    ds = hs.run(**keys, task={"realizations": 2}, client=client).isel(strategy=0).load()
    np.testing.assert_array_equal(nets.gain[:, 2], ds.gain)
    np.testing.assert_array_equal(hs.max_throughput(nets).power, ds.power)
    np.testing.assert_allclose(nets.gee(ds.power.values), ds.gee, rtol=1e-12)


def test_drawing_takes_all_of_a_file_and_refuses_what_memory_cannot_hold(folder):
    gain = np.random.default_rng(0).uniform(1, 9, (5, 3, 3))
    np.save("kanäle.npy", gain)
    nets = hs.draw_networks("scenario=file", "scenario.path=kanäle.npy", "scenario.noise=0.5", power_dbm=30)
    np.testing.assert_array_equal(nets.gain, 2 * gain[:, None])
    with pytest.raises(hs.InputError, match="draw them in parts"):
        hs.draw_networks(scenario={"name": "rayleigh", "users": 256}, realizations=1e8)


def test_task_nodes_caps_each_solve(folder):
    assert planned("task.nodes=2e6").options.max_nodes == 2_000_000 and planned().options.max_nodes is None


@pytest.mark.parametrize("scenario", ["d2d", "cell_free"])
@pytest.mark.parametrize(
    ("keys", "realizations", "nodes", "has_default_cap"),
    [
        ("", 20, 2_000_000, True),
        ("realizations=1000", 1000, 2_000_000, True),
        ("precision=0.1", 1000, 2_000_000, True),
        ("task.nodes=5e6", 20, 5_000_000, False),
        ("task.nodes=null", 20, None, False),
        ("task.seconds=600", 20, None, False),
        ("scenario.users=19", 1000, None, False),
        ("strategies=[wmmse,binary,fairness,schedule]", 1000, None, False),
    ],
)
def test_only_a_large_study_is_cut_down_and_the_users_keys_win(
    folder, scenario, keys, realizations, nodes, has_default_cap
):
    study = planned(f"scenario={scenario}", *keys.split())
    assert (study.header.layout.realizations, study.options.max_nodes) == (realizations, nodes)
    assert study.has_default_cap == has_default_cap == ("task.nodes=2000000" in study.note)
    assert ("realizations=20" in study.note) == (realizations == 20)


@pytest.mark.parametrize(("scenario", "digest"), [("d2d", "2a17b19ac3"), ("cell_free", "42a31e4d37")])
def test_the_default_size_changes_neither_the_store_nor_the_networks_drawn(folder, scenario, digest):
    assert planned(f"scenario={scenario}").files.url.endswith(f"{scenario}-{digest}.zarr")
    assert hs.draw_networks(scenario=scenario).shape == (1000, 1)
