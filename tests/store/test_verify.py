"""`hierra-sim verify` finds damage, names its tile, and has it solved again."""

import shutil

import numpy as np
import pytest
import zarr

import hierra_sim as hs
from hierra_sim.status import Status
from hierra_sim.store.files import open_files
from hierra_sim.store.header import read_header
from hierra_sim.store.schema import Tile
from hierra_sim.store.tiles import read_tile, write_tile
from tests.support import SMALL, assert_same_results, files_of, without_proofs

TILE = "tile 1.1 (realizations 4 to 7, 23 to 23 dBm)"


@pytest.fixture
def store(small_store, folder):
    return shutil.copytree(small_store, folder / "a.zarr")


def change(name):
    def damage(store):
        array = zarr.open_array(store / name)
        array[5, 2, 1] = np.nextafter(array[5, 2, 1], np.inf) if name != "status" else 2

    return damage


def cut(key, keep):
    return lambda store: (store / key).write_bytes((store / key).read_bytes()[:keep])


def remove(key):
    return lambda store: (store / key).unlink()


def test_an_intact_store_passes_and_is_not_touched(command, store):
    before = files_of(store)
    done = command("verify", "--redo", store)
    assert (done.returncode, without_proofs(done.stdout)) == (0, "90 solves are in order.\n")
    assert files_of(store) == before


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (change("power"), "power has changed"),
        (change("nodes"), "nodes has changed"),
        (change("status"), "status has changed"),
        (remove("rate/c.1.1.0.0"), "rate/c.1.1.0.0 is missing"),
        (remove("status/c.1.1.0"), "status/c.1.1.0 is missing"),
        (remove("_ledger/1.1.json"), "1.1.json is missing"),
        (cut("bound/c.1.1.0", -5), "bound/c.1.1.0 is truncated"),
        (cut("gee/c.1.1.0", 0), "gee/c.1.1.0 is truncated"),
        (cut("status/c.1.1.0", 9), "status/c.1.1.0 is truncated"),
    ],
)
def test_damage_is_found_named_and_redone(command, client, store, small_store, damage, message):
    damage(store)
    found = command("verify", store)
    assert found.returncode == 1
    assert found.stdout.startswith(TILE) and message in found.stdout
    assert "1 damaged tile. To redo: hierra-sim verify --redo" in found.stdout
    assert command("verify", "--redo", store).returncode == 0
    assert_same_results(hs.run(*SMALL, store=store, client=client), small_store)
    assert command("verify", store).returncode == 0


def test_changed_gains_are_redone_with_all_the_tiles_that_share_them(command, client, store, small_store):
    zarr.open_array(store / "gain")[5, 0, 1] = 1.0
    found = command("verify", "--redo", store).stdout
    assert "tile 1.0" in found and "tile 1.1" in found and "Erased 2 damaged tiles" in found
    assert_same_results(hs.run(*SMALL, store=store, client=client), small_store)


def rewrite_gains(store, tile, change):
    """As a worker does that has other gains than those before it."""
    files = open_files(store)
    layout = read_header(files).layout
    data, _ = read_tile(files, layout, tile)
    data.arrays["gain"] = change(data.arrays["gain"])
    write_tile(files.write, layout, tile, data, data.fresh)


def test_a_row_may_be_solved_on_cpus_that_round_its_gains_differently(command, client, folder):
    keys = *SMALL, "strategies=[tp]", "store=a.zarr"
    with pytest.warns(UserWarning, match="limit"):
        first = hs.run(*keys, "task.nodes=12", client=client).load()
    rewrite_gains("a.zarr", Tile(1, 1), lambda gain: np.nextafter(gain, np.inf))
    assert without_proofs(command("verify", "a.zarr").stdout) == "30 solves are in order.\n"

    # A higher cap keeps the optima that the other tile of the row has. No two attempts take the same time.
    tile = {"realization": slice(4, 8), "P": slice(2)}
    optimal = (first.status == Status.OPTIMAL)[tile].values
    assert optimal.any() and not optimal.all()
    second = hs.run(*keys, client=client).load()
    assert (second.seconds[tile].values == first.seconds[tile].values)[optimal].all()
    assert command("verify", "a.zarr").returncode == 0


def test_a_neighbour_that_wrote_other_gains_is_no_excuse(command, store):
    rewrite_gains(store, Tile(1, 1), lambda gain: gain * (1 + 1e-6))
    found = command("verify", store)
    assert found.returncode == 1 and "tile 1.0" in found.stdout and "does not follow" in found.stdout


@pytest.mark.parametrize(
    ("name", "strategy", "factor", "message"),
    [
        ("throughput", 0, 1 + 1e-6, "tp: throughput does not follow from the powers"),
        ("power", 0, 1.01, "tp: the allocation is infeasible"),
        ("power", 1, 0.9, "htee95: the allocation is infeasible"),
        ("power", 2, np.nan, "gee: the allocation is missing"),
        ("bound", 0, 0.999, "tp: the value lies beyond its bound"),
        ("bound", 1, 1.001, "htee95: the value lies beyond its bound"),
        ("bound", 2, 1.001, "gee: the gap exceeds the tolerance"),
        ("bound", 2, np.nan, "gee: the bound is missing"),
    ],
)
def test_wrong_numbers_are_found_though_their_checksums_fit(command, store, name, strategy, factor, message):
    files, tile = open_files(store), Tile(1, 1)
    layout = read_header(files).layout
    data, _ = read_tile(files, layout, tile)
    data.arrays[name][1, 0, strategy] *= factor
    write_tile(files.write, layout, tile, data, replaced=data.fresh)
    found = command("verify", store)
    assert found.returncode == 1
    assert f"{message}: realization 5 at 23 dBm" in found.stdout and "has changed" not in found.stdout


@pytest.mark.parametrize(
    ("bound", "kept", "message"),
    [
        (1.3, 1.0, None),
        (np.inf, 1.0, None),
        (0.999, 1.0, "tp: the value lies beyond its bound"),
        (0.9, 1.0, "tp: another strategy's allocation beats its bound"),
        (1.3, 0.9, "htee95: the allocation is infeasible"),
    ],
)
def test_a_capped_solve_may_have_any_gap_but_no_false_bound(command, store, bound, kept, message):
    files, tile = open_files(store), Tile(1, 1)
    layout = read_header(files).layout
    data, _ = read_tile(files, layout, tile)
    data.arrays["status"][1, 0, 0] = Status.NODE_LIMIT
    data.arrays["bound"][1, 0, 0] *= bound
    data.arrays["power"][1, 0, 1] *= kept
    write_tile(files.write, layout, tile, data, replaced=data.fresh)
    found = command("verify", store)
    assert found.returncode == bool(message)
    assert (message or "90 solves are in order") in found.stdout


@pytest.mark.parametrize("damage", [remove("P/c.0"), cut("strategy/c.0", 7), remove("rate/zarr.json")])
def test_a_run_restores_damaged_metadata(command, store, small_store, damage):
    damage(store)
    found = command("verify", store)
    assert found.returncode == 1 and "Missing or changed" in found.stdout
    hs.run(*SMALL, store=store)
    assert files_of(store) == files_of(small_store)


def test_a_run_notices_a_missing_chunk_by_itself(command, client, store, small_store):
    remove("rate/c.1.1.0.0")(store)
    assert "1 damaged tile(s) count as pending" in command("status", store).stdout
    assert_same_results(hs.run(*SMALL, store=store, client=client), small_store)
