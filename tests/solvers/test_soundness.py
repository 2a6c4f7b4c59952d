"""A small soundness campaign, and the proof that it can fail. .ci/run also runs a larger one."""

import re

import pytest

from benchmarks.soundness import campaign
from benchmarks.soundness.variants import run_variant

SMALL = ["--networks=3000", "--scip=0", "--steps=15"]


def test_nothing_fools_the_search():
    # 48 batches are every kind of problem at every size.
    tally = campaign.run(48 * campaign.BATCH["plain"], seed=1, scip_sample=4, steps=5)
    assert tally.faults == []
    assert len(tally.solves) == 9
    assert min(tally.close[rival] for rival in ("paper", "local search", "SCIP")) > 0


def test_nothing_fools_the_bound_in_logarithms():
    finished = run_variant("in-logs", SMALL)
    assert finished.returncode == 0, finished.stdout + finished.stderr
    assert finished.stdout.endswith("\n0 faults\n")


@pytest.mark.parametrize("variant", ["weak-bound", "weak-in-logs", "weak-stationarity"])
def test_a_bound_that_is_wrong_by_a_thousandth_is_caught(variant):
    finished = run_variant(variant, SMALL)
    assert finished.returncode == 1
    assert re.search("beats the bound", finished.stdout), finished.stdout + finished.stderr
