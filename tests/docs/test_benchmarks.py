"""The benchmarks reach into the package, and the docs' figures can be measured only while they run."""

import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "row"),
    [
        ("dispatch --only many --scale 0.0001", "| 1 | 10,000 |"),
        ("beams --only speed --share 0.02", "| 16 x 64 |"),
        ("solvers --only overheads --share 0.01", "| `threads=2` against 1"),
        ("solvers --only objectives --share 0.01", "| fast |"),
    ],
)
def test_a_benchmark_prints_its_table(command, row):
    module, *options = command.split()
    words = [sys.executable, "-m", f"benchmarks.{module}", *options]
    assert row in subprocess.check_output(words, cwd=Path(__file__).parents[2], text=True)
