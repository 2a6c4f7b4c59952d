"""A disk that fills up ends the run with a message, and costs nothing that was written."""

import errno
import os
import resource
import shutil
import subprocess
from pathlib import Path

import pytest

import hierra_sim as hs
from tests.support import SMALL, assert_part_of, assert_same_results, files_of

SIZE, PAGE = 2**24, resource.getpagesize()


@pytest.fixture
def disk(tmp_path):
    """A small tmpfs in a mount namespace of its own, which vanishes with its one process."""
    if not shutil.which("unshare"):
        pytest.skip("needs Linux's unshare")
    (place := tmp_path / "disk").mkdir()
    script = f'mount -t tmpfs -o size={SIZE} tmpfs "$0" && echo mounted && read -r _'
    command = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, place]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        if not holder.stdout.readline():
            pytest.skip("mounting a tmpfs is not permitted here")
        yield Path(f"/proc/{holder.pid}/root{place}")


def leave_free(disk, pages):
    (disk / "filler").unlink(missing_ok=True)
    (disk / "filler").write_bytes(bytes(shutil.disk_usage(disk).free - pages * PAGE))


def test_a_disk_that_fills_up_again_and_again(client, command, disk, small_store):
    store, solved = disk / "a.zarr", 0
    leave_free(disk, 0)
    with pytest.raises(ValueError, match=r"cannot write to the store .* No space left"):
        hs.run(*SMALL, store=store, client=client)
    assert not store.exists()

    # While creating, in the first tiles, while extending, and in the later tiles.
    for realizations, pages in [(6, 10), (6, 30), (6, 20), (10, 2), (10, 12)]:
        leave_free(disk, pages)
        with pytest.raises(OSError, match="No space left"):
            hs.run(*SMALL, realizations=realizations, store=store, client=client)
        if (store / "zarr.json").exists():
            before, solved = solved, assert_part_of(store, small_store)
            assert solved >= before
    assert 0 < solved < 90

    leave_free(disk, 4)
    done = command("run", *SMALL, f"store={store}")
    assert done.returncode == 1
    assert "No space left on device" in done.stderr and "the same command resumes" in done.stderr

    (disk / "filler").unlink()
    assert_same_results(hs.run(*SMALL, store=store, client=client), small_store)
    assert files_of(store).keys() == files_of(small_store).keys()


def test_writes_that_fail_half_way(client, small_store, tmp_path):
    """Needs no mount: the system cuts the workers' files short."""
    kind = resource.RLIMIT_FSIZE
    usual = resource.getrlimit(kind)
    hs.run(*SMALL, realizations=2, store=tmp_path, client=client)
    client.run(resource.setrlimit, kind, (300, usual[1]))
    try:
        with pytest.raises(OSError, match=os.strerror(errno.EFBIG)):
            hs.run(*SMALL, store=tmp_path, client=client)
    finally:
        client.run(resource.setrlimit, kind, usual)
    assert 18 <= assert_part_of(tmp_path, small_store) < 90
    assert_same_results(hs.run(*SMALL, store=tmp_path, client=client), small_store)
