"""What is not this study's store is never written to."""

import json
import shutil

import pytest
import zarr

import hierra_sim as hs
from tests.support import SMALL, assert_same_results, files_of


def refused(store, message, *keys):
    before = files_of(store), sorted(store.rglob("*"))
    with pytest.raises(ValueError, match=message) as caught:
        hs.run(*SMALL, *keys, store=store)
    assert (files_of(store), sorted(store.rglob("*"))) == before
    return str(caught.value)


@pytest.fixture
def store(small_store, tmp_path):
    return shutil.copytree(small_store, tmp_path / "a.zarr")


@pytest.mark.parametrize(
    ("keys", "differences"),
    [
        (["seed=1"], ["seed: 0 there, 1 here"]),
        (["omega=0.9", "network.p_static=1"], ["network.p_static: 0.4 there, 1.0 here"]),
        (
            ["solver.rtol=0.01", "network.mu=2"],
            ["network.mu: 4.0 there, 2.0 here", "solver.rtol: 0.0001 there, 0.01 here"],
        ),
    ],
)
def test_another_definition_is_refused_with_the_keys_that_differ(store, keys, differences):
    message = refused(store, "holds another study", *keys)
    assert [line.strip() for line in message.splitlines()[1:]] == differences


@pytest.mark.parametrize("name", ["thesis.tex", "power/notes.txt", ".hidden", "zarr.json", "x.partial"])
def test_a_folder_with_other_files_is_refused(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    refused(tmp_path, "not a hierra_sim store")


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_somebody_elses_zarr_store_is_refused(tmp_path, zarr_format):
    zarr.create_group(tmp_path, zarr_format=zarr_format).create_array("power", shape=(3,), dtype="f8")
    refused(tmp_path, "not a hierra_sim store")


def test_a_later_format_is_refused(store):
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"]["format_version"] = 4
    (store / "zarr.json").write_text(json.dumps(root))
    refused(store, "format version 4")


def test_results_that_have_lost_their_header_are_not_taken_for_a_new_store(store):
    (store / "zarr.json").unlink()
    refused(store, "has lost its zarr.json", "seed=1")


def test_a_truncated_header_is_called_damaged(store):
    (store / "zarr.json").write_bytes((store / "zarr.json").read_bytes()[:500])
    refused(store, "is damaged")


def test_an_empty_folder_becomes_a_store(client, small_store, tmp_path):
    assert_same_results(hs.run(*SMALL, store=tmp_path, client=client), small_store)


@pytest.mark.parametrize("name", ["my results/a b.zarr", "Größe[1].zarr", "100%#?.zarr", "${seed}.zarr"])
def test_odd_names_are_taken_as_they_are(client, command, small_store, tmp_path, name):
    results = hs.run(*SMALL, store=tmp_path / name, client=client)
    assert_same_results(results, small_store)
    assert results.encoding["source"] == str(tmp_path / name)
    assert command("verify", tmp_path / name).returncode == 0
    assert (tmp_path / name / "zarr.json").is_file()
