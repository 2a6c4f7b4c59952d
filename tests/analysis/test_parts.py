"""Stores that are summed up in parts, against the same stores read through xarray in one go."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import hierra_sim as hs
from hierra_sim.analysis import parts
from hierra_sim.analysis.report import studies_of_stores
from hierra_sim.analysis.summary import on_threads
from hierra_sim.analysis.view import View
from hierra_sim.cli.report import sum_up
from hierra_sim.store.files import open_files
from hierra_sim.store.header import read_header
from hierra_sim.store.metadata import write_metadata
from hierra_sim.store.reader import Reader

RATES = ["rate_p5", "rate_median", "rate_percentile"]


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr(parts, "_SOLVES_PER_PART", 1)
    monkeypatch.setattr(parts, "_PARTS_OF_A_LARGE_STORE", 2)


def summary(stores, map=on_threads):
    [study], _ = studies_of_stores([str(store) for store in stores], "exclude", map)
    return study.summary


def assert_as_in_one_go(*stores):
    found, expected = summary(stores), hs.summarize([hs.open_results(store).load() for store in stores])
    expected = expected.drop_vars("omega")
    assert found.attrs == expected.attrs
    xr.testing.assert_allclose(found.drop_vars(RATES), expected.drop_vars(RATES), rtol=1e-11, atol=1e-15)
    xr.testing.assert_allclose(found[RATES].sel(P=23), expected[RATES].sel(P=23), rtol=1e-11, atol=0)
    return found


def test_outage_gaps_and_tiles_that_split_the_budgets(store):
    assert_as_in_one_go(store)


@pytest.mark.parametrize("lost", [["nodes/c.1.0.0"], ["status/c.0.0.0", "status/c.0.1.0"]])
def test_lost_tiles_are_pending(store, tmp_path, lost):
    copy = shutil.copytree(store, tmp_path / "a.zarr")
    for name in lost:
        (copy / name).unlink()
    assert assert_as_in_one_go(copy)["solves"].sel(status="pending").sum() == 6 * 4 * (2 + len(lost))


def test_pooled_seeds_with_carriers_and_repeated_channels(tmp_path, client):
    keys = {"scenario.users": 2, "scenario.carriers": 2, "task.realizations": 2, "power_dbm": [0, 23]}
    keys |= {"strategies": ["full_power"], "realizations": 5, "client": client}
    for seed in (1, 2):
        ds = hs.run("scenario=rayleigh", seed=seed, store=tmp_path / str(seed), **keys)
    assert assert_as_in_one_go(tmp_path / "1", tmp_path / "2").attrs["realizations"] == 10
    shutil.copytree(tmp_path / "2", tmp_path / "again")
    assert studies_of_stores([str(tmp_path / name) for name in ("1", "2", "again")], "exclude")[1] == 5
    np.testing.assert_allclose(summary([tmp_path / "2"])["gee"], ds["gee"].mean("realization"), rtol=1e-12)


def test_no_bit_depends_on_who_sums_up_or_when(store, client):
    def backwards(function, items):
        return [function(item) for item in items[::-1]][::-1]

    def on_workers(function, items):
        assert len(items) > 1
        return client.gather(client.map(function, items, pure=False))

    with ThreadPoolExecutor(3) as threads:
        for other in (backwards, on_threads, on_workers, threads.map):
            xr.testing.assert_identical(summary([store], other), summary([store], map))


def test_a_runs_workers_give_the_same_summary_and_may_fail(store, client):
    def gone(function, items):
        raise OSError("the workers are gone")

    reader = Reader(str(store), read_header(open_files(store)))
    assert sum_up(reader, "exclude", View(), gone) is None
    [study] = sum_up(
        reader, "exclude", View(), lambda f, items: client.gather(client.map(f, items, pure=False))
    )
    xr.testing.assert_identical(study.summary, summary([store]))


def test_only_what_has_begun_is_read(store, tmp_path, monkeypatch):
    files = open_files(shutil.copytree(store, tmp_path / "a.zarr"))
    header, tiles, read = read_header(files), [], Reader.read
    write_metadata(files, replace(header, layout=replace(header.layout, realizations=10**6)))
    monkeypatch.setattr(Reader, "read", lambda *args: tiles.append(args[1]) or read(*args))
    found = summary([files.url])
    assert len(tiles) == 8 and (found["unfinished"] == 10**6 - 11).all()
    xr.testing.assert_allclose(found["throughput"], summary([store])["throughput"])
