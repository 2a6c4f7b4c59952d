"""An algorithm's digest changes with all that decides its answers, and with nothing else."""

import os
import subprocess
import sys
import types
from pathlib import Path

import pytest

from hierra_sim import batched, reads
from hierra_sim.user_code import UserFunction
from tests.strategies.algorithms import ALGORITHMS


@pytest.fixture(autouse=True)
def restored(monkeypatch):
    monkeypatch.setitem(sys.modules, "mine", None)
    monkeypatch.setenv("MY_SHARE", "")


def load(source):
    module = sys.modules["mine"] = types.ModuleType("mine")
    exec(source, vars(module))
    return module.allocate


def identity(algorithm):
    return UserFunction.of("it", load(algorithm) if isinstance(algorithm, str) else algorithm).fingerprint


@pytest.mark.parametrize("name", ALGORITHMS)
def test_the_digest_follows_a_setting_wherever_it_is_kept(name):
    source = ALGORITHMS[name]
    first = identity(source)
    assert identity(f"# A comment.\n{source}").digest == first.digest
    assert identity(source.replace("0.25", "0.75")).digest != first.digest


def test_another_process_gets_the_same_digests():
    code = f"import {__name__} as t; print(*(t.identity(s).digest for s in t.ALGORITHMS.values()))"
    root, env = Path(__file__).parents[2], os.environ | {"PYTHONHASHSEED": "7"}
    theirs = subprocess.check_output([sys.executable, "-c", code], text=True, cwd=root, env=env).split()
    assert dict(zip(ALGORITHMS, theirs, strict=True)) == {
        n: identity(s).digest for n, s in ALGORITHMS.items()
    }


def test_a_setting_that_is_not_read_has_no_say():
    source = "import argparse\nS = argparse.Namespace(share=1, plot={})\ndef allocate(net): return S.share"
    assert identity(source.format(True)).digest == identity(source.format(False)).digest


@pytest.mark.parametrize("declared", ["model/weights.txt", "model"])
def test_a_declared_file_counts_by_its_contents(folder, declared):
    (folder / "model").mkdir()
    source = f"""
from hierra_sim import reads
@reads({declared!r})
def weights(): return float(open("model/weights.txt").read())
def allocate(net): return weights() * net.p_max"""
    found = []
    for text in ("0.25", "0.75", "0.25"):
        (folder / "model/weights.txt").write_text(text)
        found.append(identity(source))
    assert found[0].digest == found[2].digest != found[1].digest


def test_bad_declarations_are_named(folder):
    with pytest.raises(ValueError, match=r"reads absent\.pt: No such file"):
        identity(reads("absent.pt")(lambda net: net.p_max))
    with pytest.raises(ValueError, match=r"as in @hs\.reads\("):
        reads(lambda net: net.p_max)


def test_taking_batches_is_part_of_the_digest():
    source = ALGORITHMS["method"]
    assert identity(batched(load(source))).digest != identity(source).digest
