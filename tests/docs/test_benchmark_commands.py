"""The benchmarks' command lines that a release has offered. They are parsed, and nothing is timed."""

import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    ("script", "flags"), [("study.py", ["--repeats", "--workers"]), ("scale.py", ["--sizes", "--repeats"])]
)
def test_a_script_starts_from_any_folder_and_keeps_its_flags(tmp_path, script, flags):
    command = [sys.executable, ROOT / "benchmarks" / script, "--help"]
    usage = subprocess.check_output(command, cwd=tmp_path, text=True)
    assert all(f"[{flag} " in usage for flag in flags)
