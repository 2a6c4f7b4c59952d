"""`hierra-sim run`, `status` and `report`, as a user types them."""

import json
import os
import pty
import re
import shutil
import subprocess
import sys
import warnings
from contextlib import suppress

import pytest
import xarray as xr

from hierra_sim.cli import sweep
from hierra_sim.cli.study import StudyResult
from tests.support import (
    PATIENCE,
    SMALL,
    assert_same_results,
    cli,
    gated_study,
    start_cli,
    wait_until,
    without_proofs,
)

FIGURES = "throughput", "gee", "relative_power", "relative_power_over_throughput", "rate_cdf"


def config_of(store):
    return json.loads(xr.open_zarr(store).attrs["config"])


def test_the_papers_study_on_a_terminal(command, folder):
    ours, theirs = pty.openpty()
    terminal = {"TERM": "xterm", "COLUMNS": "100", "TTY_INTERACTIVE": "1"}
    output = b""
    with start_cli("run", cwd=folder, env=terminal, stdout=theirs, stderr=theirs) as run, suppress(OSError):
        os.close(theirs)
        while more := os.read(ours, 65536):
            output += more
    os.close(ours)
    text = re.sub(r"\x1b\[[0-9;?]*[A-Za-z]", "", output.decode())
    assert run.returncode == 0, text
    assert re.search(r"━+ +100% 153,000/153,000 solves", text)
    assert text.index("153,000/153,000") < text.index("P = 23 dBm") < text.index("P = -10 dBm")

    assert os.listdir(folder) == ["results"]
    (store,) = folder.glob("results/*.zarr")
    assert text.rstrip().endswith(f"Results: {store}")
    report = store.with_name(f"{store.stem}-report")
    figures = {f"{name}.{kind}" for name in FIGURES for kind in ("pdf", "png", "dat")}
    assert set(os.listdir(report)) == figures | {"table.tex"}
    assert (xr.open_zarr(store).status == 1).all()
    assert without_proofs(command("verify", store).stdout) == "153,000 solves are in order.\n"


@pytest.mark.slow
def test_a_run_with_nothing_to_do_loads_no_solver_and_yet_notices_a_lost_chunk(folder, small_store):
    script = """
import sys
from hierra_sim.cli import main
code = main(sys.argv[1:])
slow = {"numba", "distributed", "clevercsv"}
print("=>", code, *slow & set(sys.modules))
"""

    def run():
        command = [sys.executable, "-c", script, "run", *SMALL, "store=a.zarr"]
        return subprocess.check_output(command, text=True, timeout=PATIENCE)

    shutil.copytree(small_store, "a.zarr")
    first, again = run(), run()
    assert again.endswith("=> 0\n") and again.partition("=>")[0] == first.partition("=>")[0]
    (folder / "a.zarr/rate/c.1.0.0.0").unlink()
    assert "66 of 90 solves are in the store already" in run()
    assert_same_results("a.zarr", small_store)


@pytest.mark.slow
def test_a_first_run_compiles_only_what_it_asks_for_and_says_so_once(folder):
    keys = "run", *SMALL, "strategies=[full_power,binary]", "cluster.workers=2"
    first = cli(*keys, cwd=folder, env={"NUMBA_CACHE_DIR": str(folder / "cache")})
    assert first.returncode == 0 and first.stderr.count("is compiling") == 1
    assert {path.name.partition(".")[0] for path in folder.glob("cache/**/*.nbi")} == {"full_power", "binary"}


@pytest.mark.slow
def test_a_multirun_gives_each_study_its_store(command, folder):
    keys = "realizations=2", "power_dbm=23", "cluster.workers=1"
    done = command("run", "-m", "seed=1,2", "omega=0.9,0.95", *keys)
    assert done.returncode == 0, done.stderr
    configs = [config_of(store) for store in folder.glob("results/*.zarr")]
    assert sorted((c["seed"], c["omega"]) for c in configs) == [(1, 0.9), (1, 0.95), (2, 0.9), (2, 0.95)]
    assert "seed=2 omega=0.9: complete" in done.stdout
    assert "Means of 4 realizations from 2 seeds at P = 23 dBm" in done.stdout
    assert os.listdir(folder) == ["results"]


@pytest.mark.slow
def test_hydra_runs_the_jobs_that_need_a_folder_each(command, folder):
    done = command("run", "-m", "seed=1,2", "realizations=2", "power_dbm=23", "hydra.job.chdir=true")
    assert done.returncode == 0 and done.stdout.count("[HYDRA]") == 3
    assert "Means of 4 realizations from 2 seeds" in done.stdout
    # Two sweeps of the same second differ in the process number.
    assert len(list(folder.glob(f"multirun/*/*-{os.getpid()}/*/results/*.zarr"))) == 2


def test_a_sweep_over_a_range_with_a_store_for_each_shows_a_warning_once(command, folder, monkeypatch):
    seen = []

    def note(studies):
        for study in studies:
            seen.append((study.config.seed, study.config.store))
            warnings.warn("the file may\nbe in \x1b[1mdB", stacklevel=2)
        return [StudyResult(0, study.files.url) for study in studies], []

    monkeypatch.setattr(sweep, "_run_together", note)
    done = command("run", "-m", "seed=1:2", "store=größe-${seed}.zarr")
    assert done.returncode == 0 and seen == [(1, "größe-1.zarr"), (2, "größe-2.zarr")]
    assert done.stderr == "warning: the file may be in \\x1b[1mdB\n"


def test_the_printed_config_runs_as_a_users_own(command, folder, small_store):
    printed = command("run", "--cfg", "job", *SMALL)
    assert printed.returncode == 0 and not os.listdir(folder)
    (folder / "mine").mkdir()
    (folder / "mine/small.yaml").write_text(printed.stdout)
    done = command("run", "--config-dir", "mine", "--config-name", "small", "store=a.zarr")
    assert done.returncode == 0, done.stderr
    assert_same_results("a.zarr", small_store)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_an_unquoted_range_in_a_users_file_is_not_read_in_base_60(command, folder, encoding):
    (folder / "mine.yaml").write_text("power_dbm: -20:1:30\r\nseed: 7\r\n", encoding=encoding)
    printed = command("run", "--config-name", "mine", "--cfg", "job", "seed=8").stdout
    assert re.search(r"^power_dbm: '?-20:1:30'?$", printed, re.MULTILINE) and "seed: 8" in printed


def test_a_config_folder_adds_choices_to_a_group(command, folder):
    (folder / "mine/scenario").mkdir(parents=True)
    (folder / "mine/scenario/nine.yaml").write_text("defaults: [multicell]\ncells: 9\n")
    assert "cells: 9" in command("run", "--config-dir", "mine", "scenario=nine", "--cfg", "job").stdout


@pytest.mark.slow
def test_status_report_and_verify_work_on_a_run_in_progress_and_a_second_run_is_refused(command, folder):
    keys = gated_study(folder)
    with start_cli("run", *keys, cwd=folder) as run:
        try:
            wait_until(lambda: (folder / "waiting").exists(), run)
            wait_until(lambda: len(list(folder.glob("gated.zarr/status/c.*"))) == 2, run)
            status, report, verify = (command(name, "gated.zarr") for name in ("status", "report", "verify"))
            second = command("run", *keys)
        finally:
            (folder / "go").touch()
        output = run.communicate()[0]
    assert (status.returncode, report.returncode, verify.returncode, second.returncode) == (0, 0, 0, 2)
    assert "8 of 12 solves are done" in status.stdout and f"Claimed by process {run.pid}" in status.stdout
    assert re.search(r"^tp +4 +0 +0 +2$", status.stdout, re.MULTILINE)
    assert "pending" in report.stdout and (folder / "gated-report/throughput.pdf").exists()
    assert without_proofs(verify.stdout) == "8 solves are in order; 4 are pending.\n"
    assert f"in use by another run: process {run.pid}" in second.stderr
    # Without a terminal, progress comes in plain lines.
    assert run.returncode == 0 and "100%  12/12 solves" in output and "\x1b" not in output
    assert "12 of 12 solves are done" in command("status", "gated.zarr").stdout


@pytest.mark.parametrize(("setting", "threshold"), [("", 50_000), ("gc.set_threshold(1234)", 1234)])
def test_garbage_is_collected_more_often_after_the_imports_unless_a_user_has_chosen(setting, threshold):
    script = (
        "import contextlib, gc, hierra_sim.cli\n"
        "with contextlib.suppress(SystemExit): hierra_sim.cli.main()\n"
        f"{setting}\n"
        "gc.collect()\n"
        "print(gc.get_threshold()[0])"
    )
    done = subprocess.run([sys.executable, "-c", script, "--version"], capture_output=True, text=True)
    assert done.stdout.splitlines()[-1] == str(threshold), done.stderr
