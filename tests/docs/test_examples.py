"""The docs' examples run, each page in a fresh process and an empty folder."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

import hierra_sim as hs
from tests.docs.run_page import blocks
from tests.support import PATIENCE

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(DOCS.glob("*.md"))]
# Every other page with Python on it is run as it is, so a new or renamed one cannot be left out.
WITH_OWN_TEST = {f"howto-{name}.md" for name in ("benchmark", "matlab", "labels", "satellite", "relay")}
# Pages whose commands run too, and a table of figures that each must leave, with its first column.
JOBS = {
    "tutorial.md": ("figures/throughput.dat", "users", [2, 4, 6, 8]),
    "howto-sweep.md": ("starts/gap_throughput.dat", "starts", [1, 2, 4, 8, 16]),
    "howto-model.md": ("elements/throughput.dat", "elements", [4, 8, 16, 32, 64]),
    "howto-estimate.md": ("loss/gap_throughput.dat", "estimate_error_db", [0, 1, 2, 4, 6]),
    "howto-rivals.md": ("rivals-report/gap_power.dat", "P", [23]),
    "beamforming.md": ("classic/throughput.dat", "P", list(range(-10, 31, 5))),
    "howto-figure.md": ("paper/throughput.dat", "P", list(range(-10, 31, 5))),
}
WITH_OWN_TEST |= JOBS.keys()
NEEDS_A_CLUSTER = {"clusters.md"}


def has_python(page):
    return any(language == "python" for language, _ in blocks(page))


def run_page(page, folder, languages=("python", "bash"), fails=False):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        [sys.executable, HERE / "run_page.py", page, *languages],
        cwd=folder,
        env=os.environ | {"PATH": path, "MPLBACKEND": "agg"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=PATIENCE,
    )
    assert bool(done.returncode) == fails, done.stdout
    return done.stdout


def test_the_pages_that_are_set_apart_exist():
    assert {page.name for page in PAGES if has_python(page)} > WITH_OWN_TEST | NEEDS_A_CLUSTER


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if has_python(page) and page.name not in WITH_OWN_TEST | NEEDS_A_CLUSTER],
    ids=lambda page: page.name,
)
def test_python_examples(page, tmp_path):
    assert "Warning" not in run_page(page, tmp_path, ["python"])


@pytest.mark.slow
@pytest.mark.parametrize("name", JOBS)
def test_a_job_ends_with_its_figure(name, tmp_path):
    assert "warning" not in run_page(DOCS / name, tmp_path).lower()
    file, key, values = JOBS[name]
    table = pd.read_csv(tmp_path / file, sep=r"\s+")
    assert table[key].tolist() == values and table.notna().all(axis=None)
    assert (tmp_path / file).with_suffix(".pdf").exists()


def test_a_broken_example_fails_with_its_line(tmp_path):
    (tmp_path / "a.md").write_text("```python\nx = 0\n```\n\n- In a list:\n  ```python\n  1 / x\n  ```\n")
    output = run_page(tmp_path / "a.md", tmp_path, fails=True)
    assert 'a.md", line 7' in output
    assert "ZeroDivisionError" in output


@pytest.mark.slow
def test_benchmark_my_algorithm(tmp_path):
    output = run_page(DOCS / "howto-benchmark.md", tmp_path)
    assert (tmp_path / "mine-report" / "gap_throughput_cdf.pdf").exists()
    at = hs.open_results(tmp_path / "mine.zarr")["throughput"].sel(P=23)
    gap = (1 - at.sel(strategy="my_module.allocate") / at.sel(strategy="tp")).values
    mean, _, worst = map(float, re.search(r"my_module.allocate +23 +(\S+) +(\S+) +(\S+)", output).groups())
    assert (mean, worst) == pytest.approx((100 * gap.mean(), 100 * gap.max()), abs=0.01)


@pytest.mark.slow
def test_use_my_matlab_channels(tmp_path):
    # GNU Octave wrote this file from the page's first block.
    shutil.copy(HERE / "channels.mat", tmp_path)
    output = run_page(DOCS / "howto-matlab.md", tmp_path)
    [shown] = (code for language, code in blocks(DOCS / "howto-matlab.md") if language == "text")
    assert shown.strip() in output.replace(f"{tmp_path.resolve()}/", ".../")
    results, h = loadmat(tmp_path / "results.mat"), loadmat(HERE / "channels.mat")["H"]
    np.testing.assert_allclose(results["gain"], abs(h.transpose(2, 0, 1)) ** 2 / 1e-14)
    assert results["power"].shape == (20, 4, 3, 3)
    assert (results["status"] == 1).all()


@pytest.mark.slow
def test_make_training_labels(tmp_path):
    output = run_page(DOCS / "howto-labels.md", tmp_path)
    assert 50 < float(re.search(r"(\S+)% of the optimal throughput", output)[1]) < 100
    with np.load(tmp_path / "train.npz") as data:
        net = hs.Network(data["gain"], p_max=data["p_max"][1])
        labelled = net.throughput(data["power"][:, 1, 0])
    assert (labelled >= net.throughput(net.p_max) * (1 - 1e-6)).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["howto-satellite.md", "howto-relay.md"])
def test_a_model_agrees_with_its_signals_and_prints_what_its_page_shows(name, tmp_path):
    [shown] = (code for language, code in blocks(DOCS / name) if language == "text")
    output, number = run_page(DOCS / name, tmp_path), r"\d+\.?(\d*)"
    assert re.sub(number, "", output).split() == re.sub(number, "", shown).split()
    # Within the solver's tolerance, a last digit may round either way.
    for ours, theirs in zip(re.finditer(number, output), re.finditer(number, shown), strict=True):
        assert float(ours[0]) == pytest.approx(float(theirs[0]), abs=1.01 * 10 ** -len(theirs[1]))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!\w+:|#)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
