"""A report is made again exactly when it could differ."""

import shutil
import subprocess
import sys

import numpy as np
import pytest
import zarr

import hierra_sim as hs
from hierra_sim.analysis import stamp
from hierra_sim.analysis.figures import rendering
from hierra_sim.cli import main
from hierra_sim.cli.report import is_up_to_date

KEYS = {"power_dbm": 23, "strategies": ["full_power"], "task.realizations": 2}


@pytest.fixture
def reported(tmp_path, client, monkeypatch, capsys):
    """A store with its report, without the slow part of it, and what was printed."""
    monkeypatch.setattr(
        rendering, "rendered", lambda chart, styles, formats: {f"{chart.name}.png": b"picture"}
    )
    hs.run(realizations=3, store=tmp_path / "a.zarr", client=client, **KEYS)
    assert not is_up_to_date([str(tmp_path / "a.zarr")], None)
    assert main(["report", str(tmp_path / "a.zarr")]) == 0
    assert is_up_to_date([str(tmp_path / "a.zarr")], None)
    return tmp_path / "a.zarr", capsys.readouterr().out


def test_a_report_of_a_store_with_tiles_needs_no_xarray(store):
    program = (
        "import sys; from hierra_sim.analysis.report import summarize_stores;"
        f"from hierra_sim.cli.table import tables; tables(summarize_stores([{str(store)!r}], map)[0]);"
        "assert not {'xarray', 'pandas', 'dask', 'zarr'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_the_same_is_printed_with_nothing_written_and_nothing_heavy_imported(reported, client):
    store, printed = reported
    hs.run(realizations=3, store=store, client=client, **KEYS)
    times = {path: path.stat().st_mtime_ns for path in store.with_name("a-report").iterdir()}
    program = (
        f"import sys; from hierra_sim.cli import main; main(['report', {str(store)!r}]);"
        "assert not {'matplotlib', 'xarray', 'pandas', 'dask', 'scipy'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-X", "utf8", "-c", program], capture_output=True, encoding="utf8")
    assert (done.stderr, done.stdout) == ("", printed)
    assert {path: path.stat().st_mtime_ns for path in store.with_name("a-report").iterdir()} == times


@pytest.mark.parametrize("change", ["extended", "lost chunk", "lost record", "edited values", "other seed"])
def test_other_results_get_their_own_table(reported, change, client, capsys):
    store, before = reported
    if change == "extended":
        hs.run(realizations=4, store=store, client=client, **KEYS)
    elif change == "edited values":
        zarr.open_array(store / "throughput")[0] = np.array([[1e9]])
    elif change == "other seed":
        shutil.rmtree(store)
        hs.run(realizations=3, seed=1, store=store, client=client, **KEYS)
    else:
        (store / ("nodes/c.1.0.0" if change == "lost chunk" else "_ledger/1.0.json")).unlink()
    assert main(["report", str(store)]) == 0
    after = capsys.readouterr().out
    assert main(["report", str(store), "--out", str(store.with_name("fresh"))]) == 0
    assert before != after == capsys.readouterr().out.replace("/fresh\n", "/a-report\n")


@pytest.mark.parametrize("change", ["lost figure", "edited .dat", "edited stamp", "empty stamp", "our code"])
def test_a_report_that_is_not_whole_or_not_ours_is_made_again(reported, change, monkeypatch, capsys):
    store, printed = reported
    folder = store.with_name("a-report")
    files = {path: path.read_bytes() for path in folder.glob("[!.]*")}
    if change == "lost figure":
        (folder / "gee.png").unlink()
    elif change == "our code":
        monkeypatch.setattr(stamp, "code_hash", lambda: "another")
    else:
        path = folder / ("gee.dat" if change == "edited .dat" else ".stamp")
        path.write_text(path.read_text().replace("23", "24") * (change != "empty stamp"))
    assert not is_up_to_date([str(store)], None)
    assert main(["report", str(store)]) == 0
    assert capsys.readouterr().out == printed
    assert {path: path.read_bytes() for path in files} == files
    assert is_up_to_date([str(store)], None)


def test_a_chunk_that_is_damaged_after_the_report_is_noticed(reported, capsys):
    store, _ = reported
    chunk = store / "gee/c.0.0.0"
    chunk.write_bytes(chunk.read_bytes()[::-1])
    assert main(["report", str(store)]) == 2
    assert "hierra-sim verify" in capsys.readouterr().err
