"""The tests of scheduling and of power levels can fail: each catches a bound that is wrong on purpose."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import hierra_sim

pytestmark = pytest.mark.slow

# Sound. Local search finds most optima, and would hide a tree search that loses them.
_NO_LOCAL_SEARCH = ("local_search.py", "chosen = _best_switch(b, first, held)", "chosen = held = -1")
_SCHEDULE = """
tests = runpy.run_path("test_schedule.py")
tests["test_interchangeable_links"]()
tests["test_hostile_budgets_and_caps"](8)
tests["test_links_that_differ_only_in_their_cap_or_budget"]()
for kind in tests["KINDS"]:
    tests["test_it_finds_what_enumeration_finds"](9, 300, kind)
    tests["test_it_finds_what_enumeration_finds"](14, 30, kind)
"""
_LEVELS = 'runpy.run_path("test_level_bound.py")["test_no_allocation_beats_the_bound"](7, 200)'
# The tests to run; a file in kernels/schedule, text, and what replaces it.
WEAKENED = {
    "suffix-bound": (_SCHEDULE, "suffix_bound.py", "lost / rise", "1.02 * lost / rise"),
    "dominance": (_SCHEDULE, "dominance.py", "d.least[j] * (1 - ROUNDING)", "d.least[j] * 1.05"),
    "chord-at-cap": (_SCHEDULE, "suffix_bound.py", "low < load_lanes(links.J, i)", "low < 0.0"),
    "level-bound": (_LEVELS, "levels/bound.py", "b.weight[at] * unpaid", "0.95 * b.weight[at] * unpaid"),
    "level-rate": (_LEVELS, "levels/tree.py", "alpha * beta / q", "0.25 * alpha * beta / q + 0.75 * q"),
}


def _run_changed(folder, tests, *changes):
    package = folder / "hierra_sim"
    shutil.copytree(Path(hierra_sim.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    for file, old, new in (_NO_LOCAL_SEARCH, *changes):
        path = package / "solvers" / "kernels" / "schedule" / file
        source = path.read_text(encoding="utf-8")
        assert source.count(old) == 1
        path.write_text(source.replace(old, new), encoding="utf-8")
    return subprocess.run(
        [sys.executable, "-P", "-c", f"import runpy\n{tests}"],
        cwd=Path(__file__).parent,
        env=os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), str(Path(__file__).parents[2])])},
        capture_output=True,
        text=True,
    )


def test_the_tree_search_alone_finds_every_best_schedule(tmp_path):
    finished = _run_changed(tmp_path, _SCHEDULE)
    assert finished.returncode == 0, finished.stderr


@pytest.mark.parametrize("name", WEAKENED)
def test_a_weakened_bound_is_caught(name, tmp_path):
    tests, *change = WEAKENED[name]
    finished = _run_changed(tmp_path, tests, change)
    assert "AssertionError: an allocation beats the bound" in finished.stderr, finished.stderr
