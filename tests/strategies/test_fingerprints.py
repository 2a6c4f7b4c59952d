"""An algorithm's digest changes with all that decides its answers, and with nothing else."""

import os
import subprocess
import sys
import types
from pathlib import Path

import pytest

from hierra_sim.strategies import batched, parse_strategies, reads
from tests.strategies.algorithms import MISSED_BY_FORMAT_1, SEEN_BY_FORMAT_1

ALGORITHMS = SEEN_BY_FORMAT_1 | MISSED_BY_FORMAT_1
# As they stand in format-1 stores that were written under Python 3.11.
FORMAT_1_DIGESTS = {
    "constant": "ea06aba25692",
    "global": "1be8f56b0dc1",
    "array": "e9a97a47958d",
    "dict": "f90721a579e9",
    "helper": "2281ee114ba7",
    "closure": "922cbf8902a8",
    "partial": "2578adc5040d",
    "dataclass": "74778943b44f",
    "method": "4cc13b7adee4",
    "cached": "fbb63a4d7431",
    "decorated": "eeb9e0bed85b",
    "logger": "1bc82d88692c",
    "solver": "0a494d5b99d0",
    "scipy": "773b87680dde",
    "numba": "a14ae991f4e2",
}


@pytest.fixture(autouse=True)
def restored(monkeypatch):
    monkeypatch.setitem(sys.modules, "mine", None)
    monkeypatch.setenv("MY_SHARE", "")


def load(source):
    module = sys.modules["mine"] = types.ModuleType("mine")
    exec(source, vars(module))
    return module.allocate


def identity(algorithm):
    return parse_strategies([load(algorithm) if isinstance(algorithm, str) else algorithm], [])[0].identity


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="a digest is of bytecode")
@pytest.mark.parametrize("name", SEEN_BY_FORMAT_1)
def test_what_format_1_saw_in_full_keeps_its_digest(name):
    assert identity(SEEN_BY_FORMAT_1[name]).digest == FORMAT_1_DIGESTS[name]


@pytest.mark.parametrize("name", ALGORITHMS)
def test_the_digest_follows_a_setting_wherever_it_is_kept(name):
    source = ALGORITHMS[name]
    first = identity(source)
    assert not first.opaque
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


@pytest.mark.parametrize(
    "source",
    [
        "S = (share for share in [0.25])\ndef allocate(net): return next(S)",
        "import mmap\nS = {'weights': mmap.mmap(-1, 8)}\ndef allocate(net): return S['weights'][0]",
        "import importlib\ndef allocate(net): return importlib.import_module(str(net.users)).POWER",
    ],
)
def test_what_cannot_be_read_never_counts_as_unchanged(source):
    algorithm = load(source)
    first, second = identity(algorithm), identity(algorithm)
    assert first.opaque and first.digest != second.digest


@pytest.mark.parametrize("declared", ["model/weights.txt", "model"])
def test_a_declared_file_counts_by_its_contents(folder, declared):
    (folder / "model").mkdir()
    source = f"""
from hierra_sim.strategies import reads
@reads({declared!r})
def weights(): return float(open("model/weights.txt").read())
def allocate(net): return weights() * net.p_max"""
    found = []
    for text in ("0.25", "0.75", "0.25"):
        (folder / "model/weights.txt").write_text(text)
        found.append(identity(source))
    assert found[0].digest == found[2].digest != found[1].digest
    assert not found[0].undeclared


@pytest.mark.parametrize("path", ["'weights.txt'", "PATH"])
def test_a_file_that_is_named_but_not_declared_is_noticed(folder, path):
    (folder / "weights.txt").touch()
    source = f"import pathlib\nPATH = pathlib.Path('weights.txt')\ndef allocate(net): return open({path})"
    assert identity(source).undeclared == ("weights.txt",)


def test_bad_declarations_are_named(folder):
    with pytest.raises(ValueError, match=r"reads absent\.pt: No such file"):
        identity(reads("absent.pt")(lambda net: net.p_max))
    with pytest.raises(ValueError, match=r"as in @hs\.reads\("):
        reads(lambda net: net.p_max)


def test_taking_batches_is_part_of_the_digest():
    source = SEEN_BY_FORMAT_1["method"]
    assert identity(batched(load(source))).digest != identity(source).digest
