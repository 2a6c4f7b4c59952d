"""A store holds the results of one version of an algorithm, on one set of channels."""

import argparse
import importlib
import logging
import sys
from dataclasses import replace

import numpy as np
import pytest

import hierra_sim as hs
from hierra_sim.channels.source import Channels
from hierra_sim.study.config.compose import Composer, to_study_config
from hierra_sim.study.config.plan import plan
from hierra_sim.study.driver.execute import Observer, execute
from tests.support import files_of, numbered_channels

MODULE = "SHARE = 0.25\ndef allocate(net): return SHARE * net.p_max\n"


@pytest.fixture
def shares(client, folder):
    """Runs an algorithm with budgets of 1 W, and gives the powers in its store."""

    def run(algorithm, realizations=2, **keys):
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


def test_what_cannot_be_fingerprinted_runs_with_a_warning_and_is_not_resumed(shares, folder, caplog):
    imported(folder, "import mmap\nMODEL = mmap.mmap(-1, 8)\ndef allocate(net): return MODEL[0] * net.p_max")
    assert shares("mine.allocate", store="a.zarr") == {0.0}
    assert "uses MODEL (a mmap.mmap), which cannot be fingerprinted" in caplog.text
    with pytest.raises(ValueError, match="strategies"):
        shares("mine.allocate", store="a.zarr")


class Transposed:
    """A source as a faulty reader gives it."""

    def __init__(self, source):
        self.source, self.description, self.shape = source, source.description, source.shape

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
