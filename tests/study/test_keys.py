"""Keys as people type them. They mean the same on the command line, in a YAML file and in `hs.run`."""

import re
import shutil
from functools import reduce
from pathlib import Path

import numpy as np
import pytest

import hierra_sim as hs
from hierra_sim.study.config.compose import CONF, Composer, to_study_config
from hierra_sim.study.config.keys import KEYS
from hierra_sim.study.config.keywords import config_from
from hierra_sim.study.config.overrides import read_override
from hierra_sim.study.config.values import as_floats, parse_grid

INTERNALS = re.compile(r"Optional|Union|typing|type hint|Config\b|Scenario|Error|full_key|object_type|<class")


def from_file(text, *overrides):
    Path("keys.yaml").write_text(text, encoding="utf-8")
    return to_study_config(Composer(name="keys").compose(overrides))


def typed(keys):
    return to_study_config(Composer().compose([f"{key}={text}" for key, text in keys.items()]))


def written(keys):
    return from_file("".join(f"{key}: {text}\n" for key, text in keys.items()))


def passed(keys):
    return config_from([], keys)[0]


every_way = pytest.mark.parametrize("way", [typed, written, passed])


@every_way
@pytest.mark.parametrize(
    ("text", "grid"),
    [
        ("[1:30]", range(1, 31)),
        ("-10:30", range(-10, 31)),
        ("[-10:5:30]", range(-10, 31, 5)),
        ("[-10:5:0,23]", [-10, -5, 0, 23]),
        ("[0 10; 20:21]", [0, 10, 20, 21]),
        ("[−5,010]", [-5, 10]),
    ],
)
def test_matlabs_ranges(folder, way, text, grid):
    assert parse_grid(way({"power_dbm": text}).power_dbm) == list(grid)


@every_way
def test_values_are_read_by_their_keys(folder, monkeypatch, way):
    monkeypatch.setenv("HOME", "/home/zoë")
    expected = {
        "seed": ("010", 10),
        "realizations": ("1e6", 10**6),
        "omega": ("[0.9,1]", [0.9, 1]),
        "strategies": ("[tp,hierarchy:gee@0.9:power]", ["tp", "hierarchy:gee@0.9:power"]),
        "network.bandwidth": ("180.000", 180.0),
        "scenario.path": ("~/Bob's kanäle (1).npz", "/home/zoë/Bob's kanäle (1).npz"),
        "scenario.variable": ("007", "007"),
        "cluster.walltime": ("10:00", "10:00"),
        "cluster.partition": ("no", "no"),
        "cluster.dashboard": ("off", False),
        "cluster.directives": ("[--qos=long,'--comment=a,b']", ["--qos=long", "--comment=a,b"]),
        "store": ("s-${seed}.zarr", "s-10.zarr"),
    }
    config = way({"scenario": "file", "cluster": "slurm"} | {key: v[0] for key, v in expected.items()})
    for key, (_, value) in expected.items():
        got = reduce(getattr, key.split("."), config)
        assert got == value and type(got) is type(value), key


@every_way
@pytest.mark.parametrize(
    ("key", "text", "message"),
    [
        ("task.seconds", "1m", "(in seconds), got '1m'. Write 60"),
        ("task.seconds", "1:30", "(in seconds), got '1:30'"),
        ("network.bandwidth", "180kHz", "(in Hz), got '180kHz'. Write 180000"),
        ("network.p_static", "400mW", "Write 0.4"),
        ("power_dbm", "23dBm", "Write 23"),
        ("precision", "1%", "Write 0.01"),
        ("realizations", "1k", "Write 1000"),
        ("realizations", "1.000", "Write 1000 or 1, whichever you mean"),
        ("realizations", "1,000", "1000"),
        ("realizations", "2.5", "a whole number"),
        ("omega", "0,95", "0.95"),
        ("omega", "0.9:0.95", "its step is 1"),
        ("power_dbm", "0:1e-9:1", "more than 10,000 values"),
        ("power_dbm", "[0:9999,-1]", "more than 10,000 values"),
        pytest.param("power_dbm", str(list(range(10_001))), "more than 10,000 values", id="long list"),
        pytest.param("store", "a" * 10_001, "the limit is 10,000", id="long text"),
        ("seed", "[1,2]", "a whole number"),
        ("seed", "1e999999999", "a whole number"),
        ("seed", "${sead}", "the key 'sead' not found"),
        ("seed", "${strategies}", "a whole number"),
        ("scenario.fading", "maybe", "true or false"),
        ("scenario", "3", "scenario takes one of multicell, rayleigh"),
        ("network", "3", "network takes keys of its own"),
    ],
)
def test_refusals_say_what_to_write(folder, way, key, text, message):
    with pytest.raises(hs.InputError) as refusal:
        way({key: text})
    said = str(refusal.value)
    assert key in said and message in said and len(said) < 250 and not INTERNALS.search(said)


def test_no_value_of_any_key_shows_a_librarys_internals():
    refused = 0
    for key in KEYS:
        for text in ("", "null", "x y", "[a", "[[1]]", "{a:1}", "'", "1:", "nan", "true", "int(x)", "\\"):
            try:
                read_override(f"{key}={text}", sweep=False)
            except hs.InputError as error:
                refused += 1
                assert not INTERNALS.search(str(error))
    assert refused > 4 * len(KEYS)


@pytest.mark.parametrize(
    "value", ["a'b\"c", "ends in \\", "\\'", " padded ", "null", "1e3", "a,b", "[a]", "x=(y)", "ü"]
)
def test_quoted_text_arrives_unchanged(value):
    quoted = "'" + re.sub(r"(\\*)('|$)", lambda m: m[1] * 2 + ("\\'" if m[2] else ""), value) + "'"
    config = typed({"cluster": "slurm", "cluster.account": quoted, "cluster.setup": f"[a,{quoted}]"})
    assert (config.cluster.account, config.cluster.setup) == (value, ["a", value])


def test_the_longest_list_is_read(folder):
    grid = [i / 100 for i in range(10_000)]
    assert typed({"power_dbm": grid}).power_dbm == grid


def test_ranges_serve_every_key_that_takes_numbers():
    assert as_floats(KEYS["omega"], "0.8:0.1:1") == [0.8, 0.9, 1]
    assert hs.draw_networks("network.weights=1:4", realizations=1).weights[0, 0].tolist() == [1, 2, 3, 4]
    assert read_override(f"seed={2**127}:{2**127 + 1}", sweep=True) == f"seed={2**127},{2**127 + 1}"


@pytest.mark.parametrize("values", [range(10**12), np.broadcast_to(1.0, 10**12), iter(int, 1)])
def test_endless_python_values_are_refused(values):
    with pytest.raises(hs.InputError, match="more than 10,000 values"):
        passed({"power_dbm": values})


@pytest.mark.parametrize(
    ("config_dir", "name"),
    [
        (None, "conf/mine.yml"),
        (None, "./conf/mine"),
        (None, "~/conf/mine.yml"),
        ("~/conf", "mine"),
        (None, "conf/config.yaml"),
    ],
)
def test_a_config_is_found_by_its_path(folder, monkeypatch, config_dir, name):
    monkeypatch.setenv("HOME", str(folder))
    (folder / "conf/scenario").mkdir(parents=True)
    (folder / "conf/scenario/nine.yml").write_text("defaults: [multicell]\ncells: 09\n")
    for file in ("mine.yml", "config.yaml"):
        (folder / "conf" / file).write_text("seed: 3\nrealizations: '5'\nscenario: nine\n")
    config = to_study_config(Composer(config_dir, name).compose([]))
    assert (config.seed, config.realizations, config.scenario.cells) == (3, 5, 9)


@pytest.mark.parametrize(
    "text",
    [
        "scenario: rayleigh\nscenario.users: 6",
        "scenario: {name: rayleigh, users: 6}\nnetwork:\n",
        "scenario.name: rayleigh\nscenario: {users: 6}",
        "defaults: [config, override scenario: rayleigh, _self_]\nscenario: {users: 6}",
        "defaults: [scenario: rayleigh]\nscenario: {<<: {users: 6}}",
        "defaults: [other]",
    ],
)
def test_every_way_to_choose_a_scenario_in_a_file(folder, text):
    (folder / "other.yaml").write_text("scenario: rayleigh\nscenario.users: 6")
    assert from_file(text) == typed({"scenario": "rayleigh", "scenario.users": 6})


def test_the_command_line_overrides_a_file_and_a_copy_of_the_defaults_is_one(folder):
    assert from_file("scenario: rayleigh\nseed: 1", "scenario=multicell", "seed=0") == typed({})
    shutil.copy(CONF / "config.yaml", "keys.yaml")
    assert to_study_config(Composer(name="keys.yaml").compose([])) == typed({})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed: 1\nseed: 2", "seed is set twice, the second time in line 2"),
        ("scenario.cells: 9\nscenario: {cells: 4}", "scenario.cells is set twice"),
        ("network: {muu: 1}", "Did you mean network.mu?"),
        ("seed=1", "must hold keys and values"),
        ("seed: 1\n  omega: 2", "not valid YAML at line 2"),
        ("# ä\nnetwork:\n\tmu: 2", "line 3, column 1: a tab"),
        ("defaults: [3]", "defaults must list"),
        ("defaults: [absent]", "there is no config absent.yaml"),
        ("a: &a [*a]", "more than 50,000 values"),
        pytest.param("a: " + "[" * 100, "nested more than 30 deep", id="deep"),
        pytest.param("#" * 1_000_001, "larger than 1 MB", id="large"),
    ],
)
def test_bad_files(folder, text, message):
    with pytest.raises(hs.InputError, match=re.escape(message)):
        from_file(text)
