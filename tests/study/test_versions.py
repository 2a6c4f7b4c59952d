"""A store holds the results of one version of an algorithm, on one set of channels."""

import argparse
import importlib
import logging
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import hierra_sim as hs
from hierra_sim.channels.source import Channels, ChannelSource
from hierra_sim.study.config.compose import Composer, to_study_config
from hierra_sim.study.config.plan import plan
from hierra_sim.study.driver.execute import Observer, execute
from tests.support import files_of, numbered_channels

MODULE = "SHARE = 0.25\ndef allocate(net): return SHARE * net.p_max\n"


@pytest.fixture
def shares(client, folder):
    """Runs an algorithm with budgets of 1 W, and gives the powers in its store."""

    def run(algorithm, realizations=2, client=client, **keys):
        ds = hs.run(strategies=[algorithm], realizations=realizations, power_dbm=30, client=client, **keys)
        return set(ds.power.values.ravel().tolist())

    return run


def imported(folder, source):
    (folder / "mine.py").write_text(source)
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    return importlib.import_module("mine")


def test_a_sweep_over_a_setting_gets_a_store_for_each_value(shares, folder, caplog):
    caplog.set_level(logging.INFO, "hierra_sim")
    settings = argparse.Namespace()
    for settings.share in (0.25, 0.75, 0.25):
        assert shares(lambda net: settings.share * net.p_max) == {settings.share}
    assert len(list(folder.glob("results/*.zarr"))) == 2
    assert caplog.text.count("has another fingerprint of lambda") == 1


def test_workers_run_a_constant_that_the_script_has_set(shares, folder):
    mine = imported(folder, MODULE)
    mine.SHARE = 0.75
    assert shares(mine.allocate) == {0.75}


def test_a_module_that_is_edited_under_a_notebook_leaves_one_version_in_the_store(shares, folder, caplog):
    imported(folder, MODULE)
    shares("mine.allocate")
    assert not caplog.text
    (folder / "mine.py").write_text(MODULE.replace("0.25", "0.125"))
    assert shares("mine.allocate", realizations=4) == {0.25}
    assert "the version that this process has loaded" in caplog.text


def test_a_version_that_cannot_be_sent_is_refused(shares, folder):
    mine = imported(folder, f"import threading\nLOCK = threading.Lock()\n{MODULE[:-1]} if LOCK else 0\n")
    mine.SHARE = 0.75
    with pytest.raises(ValueError, match="other code or data when it imports mine, and ours cannot be sent"):
        shares(mine.allocate)
    assert not (folder / "results").exists()


def test_a_retrained_model_gets_a_new_store(shares, folder):
    model = folder / "model.npy"
    for share in (0.25, 0.75):
        np.save(model, share)
        assert shares(hs.reads(model)(lambda net: np.load(model) * net.p_max)) == {share}


def test_a_model_that_is_retrained_during_a_run_ends_it(shares, folder):
    model = folder / "model.npy"
    np.save(model, 0.25)

    @hs.reads(model)
    def retrained(net):
        np.save(model, 0.75)
        return np.load(model) * net.p_max

    with pytest.raises(ValueError, match=r"other contents in .*model\.npy"):
        shares(retrained, realizations=1)
    assert not list(folder.glob("results/*/power/c.*"))


@pytest.mark.slow
def test_a_model_in_an_undeclared_file_gets_a_store_for_each_version(shares, folder, caplog):
    def allocate(net):
        return np.load("model.npy") * net.p_max

    stores = []
    for share in (0.25, 0.75, 0.25, 0.75):
        np.save("model.npy", share)
        assert shares(allocate) == {share}
        stores.append(files_of(folder / "results"))
    assert stores[0].items() < stores[1].items() == stores[3].items()
    assert caplog.text.count("a power that was 0.25 W is now 0.75 W") == 1


def test_a_named_store_keeps_each_version_and_shows_the_one_that_is_asked_for(shares, folder):
    def allocate(net):
        return np.load("model.npy") * net.p_max

    np.save("model.npy", 0.25)
    shares(allocate, store="a.zarr")
    first = hs.open_results("a.zarr").seconds.values
    np.save("model.npy", 0.75)
    assert shares(allocate, realizations=4, store="a.zarr") == {0.75}
    new, old = hs.open_results("a.zarr").power.isel(realization=0, P=0, user=0)
    assert (new.strategy, new, old) == ("allocate", 0.75, 0.25) and old.strategy.item().startswith(
        "allocate#"
    )
    np.save("model.npy", 0.25)
    assert shares(allocate, store="a.zarr") == {0.25}
    np.testing.assert_array_equal(hs.open_results("a.zarr").seconds.sel(strategy=["allocate"])[:2], first)


@pytest.mark.slow
def test_an_upgraded_package_gets_a_new_store(shares, folder):
    (folder / "site-packages").mkdir()
    sys.path.append(str(folder / "site-packages"))

    def allocate(net):
        import installed

        return installed.SHARE * net.p_max

    for share in (0.25, 0.125):
        (folder / "site-packages/installed.py").write_text(f"SHARE = {share}")
        assert shares(allocate, client=None) == {share}


def test_each_folder_runs_its_own_module(shares, folder, monkeypatch):
    for share in (0.25, 0.75):
        (folder / str(share)).mkdir()
        monkeypatch.chdir(folder / str(share))
        Path("of_the_folder.py").write_text(MODULE.replace("0.25", str(share)))
        assert shares("of_the_folder.allocate") == {share}


@pytest.mark.slow
def test_an_algorithm_that_differs_from_itself_resumes_until_it_clearly_changes(shares, folder, caplog):
    def allocate(net):
        return (np.load("model.npy") + 0.1 * np.random.default_rng().random(net.users)) * net.p_max

    np.save("model.npy", 0.25)
    first = shares(allocate, realizations=8, store="a.zarr")
    assert first < shares(allocate, realizations=10, store="a.zarr")
    assert "gives other answers in each call" in caplog.text
    np.save("model.npy", 0.75)
    assert min(shares(allocate, realizations=12, store="a.zarr")) >= 0.75 and "another version" in caplog.text


class Transposed(ChannelSource):
    """A source as a faulty reader gives it."""

    def __init__(self, source):
        self.source, self.description, self.users = source, source.description, source.users

    def read(self, start, stop):
        return Channels(self.source.gains(start, stop).swapaxes(1, 2))


@pytest.mark.parametrize("realizations", [4, 6])
def test_a_store_of_misread_channels_is_neither_reused_nor_extended(client, folder, realizations):
    keys = *numbered_channels(folder, 6), "strategies=[full_power]", "power_dbm=0", "store=a.zarr"
    study = plan(to_study_config(Composer().compose([*keys, "realizations=4"])))
    execute(replace(study, channels=Transposed(study.channels)), Observer(), client)
    before = files_of("a.zarr")
    with pytest.raises(ValueError, match=r"other channels.*realization 0, the gain from transmitter 1 to"):
        hs.run(*keys, realizations=realizations, client=client)
    assert files_of("a.zarr") == before
