"""Stores at fsspec URLs, with a real S3 server on loopback."""

import os
import pickle
import socket
import subprocess
import sys

import pytest

import hierra_sim as hs
from hierra_sim.study.config.compose import Composer, to_study_config
from hierra_sim.study.config.plan import plan
from hierra_sim.study.driver.execute import Observer, execute
from tests.support import PATIENCE, SMALL, assert_same_results, cli, without_proofs


def s3_environment(port):
    """With these, the client talks to that port alone, and never looks for real credentials."""
    return {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": "test",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "AWS_MAX_ATTEMPTS": "1",
        "no_proxy": "127.0.0.1",
    }


@pytest.fixture(scope="module")
def s3():
    import s3fs
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
    server.start()
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
            patch.delenv(name)
        for name, value in s3_environment(server.get_host_and_port()[1]).items():
            patch.setenv(name, value)
        filesystem = s3fs.S3FileSystem()
        filesystem.mkdir("bucket")
        yield filesystem
    s3fs.S3FileSystem.clear_instance_cache()
    server.stop()


def read_with_plain_xarray(url):
    """In a process of its own, since xarray opens a client that nothing closes."""
    script = (
        "import pickle, sys, xarray\n"
        "sys.modules['hierra_sim'] = None\n"
        "ds = xarray.open_zarr(sys.argv[1], chunks=None).load()\n"
        "pickle.dump(xarray.Dataset(ds.data_vars, ds.coords), sys.stdout.buffer)"
    )
    command = [sys.executable, "-c", script, url]
    return pickle.loads(subprocess.check_output(command, timeout=PATIENCE))


@pytest.mark.slow
def test_a_study_on_s3_is_run_extended_verified_and_reported(s3, command, folder, small_store):
    url = "s3://bucket/studies/a.zarr"
    hs.run(*SMALL, "cluster.workers=1", realizations=5, store=url)
    done = command("run", *SMALL, "cluster.workers=1", f"store={url}")
    assert done.returncode == 0, done.stderr
    assert "45 of 90 solves are in the store already" in done.stdout and f"Results: {url}" in done.stdout
    assert (folder / "a-report/throughput.pdf").is_file()
    assert_same_results(read_with_plain_xarray(url), small_store)
    assert without_proofs(command("verify", url).stdout) == "90 solves are in order.\n"

    s3.copy("bucket/studies/a.zarr/", "bucket/grown.zarr/", recursive=True)
    hs.run(*SMALL, "cluster.workers=1", "strategies=[tp,htee,gee,wmmse]", store="s3://bucket/grown.zarr")
    grown = read_with_plain_xarray("s3://bucket/grown.zarr")
    assert_same_results(grown.drop_sel(strategy="wmmse"), small_store)
    assert without_proofs(command("verify", "s3://bucket/grown.zarr").stdout) == "120 solves are in order.\n"

    s3.rm_file("bucket/studies/a.zarr/gee/c.2.0.0")
    assert "tile 2.0" in command("verify", url).stdout
    assert "78 of 90 solves are done" in command("status", url).stdout
    assert hs.open_results(url)["throughput"].count() == 78


@pytest.mark.slow
@pytest.mark.parametrize("place", ["folder", "s3"])
def test_a_script_that_only_reads_may_fork_and_leaves_no_client_open(s3, small_store, place):
    store = small_store
    if place == "s3":
        store = "s3://bucket/forked.zarr"
        s3.put(str(small_store), store, recursive=True)
    script = """
import gc, multiprocessing, sys, hierra_sim as hs
def mean():
    gc.collect()
    return float(hs.open_results(sys.argv[1]).throughput.mean())
first = mean()
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.apply_async(mean).get(120) == first > 0
"""
    command = [sys.executable, "-c", script, store]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.filterwarnings("ignore:Consolidated")
def test_a_copy_on_s3_is_read_and_travels_to_other_processes(s3, small_store, tmp_path):
    hs.open_results(small_store).to_zarr(tmp_path / "copy.zarr")
    s3.put(str(tmp_path / "copy.zarr"), "bucket/copy.zarr", recursive=True)
    copy = hs.open_results("s3://bucket/copy.zarr")
    assert_same_results(pickle.loads(pickle.dumps(copy)), small_store)


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("s3://no-such-bucket/a.zarr", "cannot write to the store .* does not exist"),
        ("s3://bucket/papers", "not a hierra_sim store"),
        ("s3://bucket/papers/thesis.tex", "it is a file"),
    ],
)
def test_a_bad_place_on_s3_is_refused(s3, url, message):
    s3.pipe_file("bucket/papers/thesis.tex", b"mine")
    with pytest.raises(ValueError, match=message):
        hs.run(*SMALL, store=url)
    s3.invalidate_cache()
    assert s3.find("bucket/papers") == ["bucket/papers/thesis.tex"]


def test_a_server_that_does_not_answer_gets_one_message(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        done = cli("status", "s3://bucket/a.zarr", cwd=tmp_path, env=s3_environment(closed.getsockname()[1]))
    assert done.returncode == 2
    assert done.stderr.startswith("error: cannot read the store") and done.stderr.count("\n") == 1


def test_a_file_url_is_a_path(client, small_store, tmp_path):
    hs.run(*SMALL, store=f"file://{tmp_path}/a.zarr", client=client)
    assert_same_results(tmp_path / "a.zarr", small_store)


def test_a_file_system_without_atomic_writes_gets_renames(client, small_store, tmp_path):
    config = Composer().compose([*SMALL, f"store='dir://a.zarr::file://{tmp_path}'"])
    execute(plan(to_study_config(config)), Observer(), client)
    assert_same_results(tmp_path / "a.zarr", small_store)


@pytest.mark.parametrize("cache", ["simplecache", "filecache", "blockcache"])
def test_a_run_does_not_write_through_a_cache(folder, cache):
    with pytest.raises(ValueError, match="cannot write through a cache"):
        hs.run(*SMALL, store=f"{cache}::file://{folder}/a.zarr")


def test_a_store_that_the_workers_cannot_see_is_refused_and_removed(client):
    import fsspec

    with pytest.raises(ValueError, match="cannot see the store"):
        hs.run(*SMALL, store="memory://only-here.zarr", client=client)
    assert not fsspec.filesystem("memory").find("only-here.zarr")
