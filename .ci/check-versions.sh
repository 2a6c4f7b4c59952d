#!/usr/bin/env bash
# Run tests in a new environment, with every dependency at its lower bound in pyproject.toml, or at its newest.
#   .ci/check-versions.sh 3.11 lowest         a cross-section
#   .ci/check-versions.sh 3.13 newest tests   further arguments are pytest's, and replace the cross-section
set -euo pipefail
cd "$(dirname "$0")/.."

# It touches every dependency, and all that has differed between versions.
cross_section=(
    tests/versions
    tests/analysis/test_{exports,sample}.py
    tests/channels/test_{containers,files,meanings,tables,text}.py
    tests/cluster/test_{remote,tls}.py
    tests/solvers/test_{carriers,reference}.py
    tests/store/test_{lost_chunks,refusals,released,urls}.py
    tests/strategies/test_fingerprints.py
    tests/study/test_algorithms.py::test_a_script_needs_no_main_guard
)

if [[ ! ${1:-} =~ ^3\.[0-9]+$ || ! ${2:-} =~ ^(lowest|newest)$ ]]; then
    echo "usage: $0 3.X lowest|newest [arguments of pytest]" >&2
    exit 2
fi
version=$1 libraries=$2
shift 2
(($#)) || set -- "${cross_section[@]}"

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
venv=$scratch/venv
unset PYTHONPATH

# The name may be a shim of pyenv's that leads nowhere, or Debian's Python without its venv package.
if ! "python$version" -m venv "$venv" &>/dev/null; then
    if ! command -v micromamba >/dev/null; then
        echo "$0: needs a python$version that can make a venv, or micromamba to fetch one; found neither" >&2
        exit 1
    fi
    micromamba create --quiet --yes --prefix "$scratch/python" --override-channels --channel conda-forge \
        "python=$version"
    "$scratch/python/bin/python" -m venv --clear "$venv"
fi

# Prints NAME==BOUND for all that users install. The tools of the tests stay as new as these allow.
"$venv/bin/python" - >"$scratch/lowest.txt" <<'PYTHON'
import re, sys, tomllib

with open("pyproject.toml", "rb") as file:
    project = tomllib.load(file)["project"]
extras = [texts for name, texts in project["optional-dependencies"].items() if name not in ("test", "docs", "dev")]
for text in sum(extras, project["dependencies"]):
    found = re.match(r"([\w-]+)>=([\d.]+)(,|$)", text) or sys.exit(f"pyproject.toml: {text} needs a lower bound")
    print(f"{found[1]}=={found[2]}")
PYTHON

# Exact pins, as a resolver that is asked for the lowest passes over a bound that cannot be met.
pins=()
[[ $libraries == newest ]] || pins=(--constraints "$scratch/lowest.txt")
"$venv/bin/pip" install --quiet --disable-pip-version-check uv
"$venv/bin/uv" pip install --quiet --python "$venv" "${pins[@]}" --editable '.[test]'

"$venv/bin/python" - "$libraries" "$scratch/lowest.txt" <<'PYTHON'
import importlib.metadata, platform, sys
from packaging.version import Version

print("Python", platform.python_version(), end="")
for name, bound in (line.strip().split("==") for line in open(sys.argv[2])):
    installed = importlib.metadata.version(name)
    print(",", name, installed, end="")
    if sys.argv[1] == "lowest" and Version(installed) != Version(bound):
        sys.exit(f"\n{name} is not at its lower bound, {bound}")
print()
PYTHON

# Stores are passed to and from the environment that make builds, if there is one.
if [[ -x .venv/bin/hierra-sim ]]; then
    export HIERRA_SIM_TEST_OTHER_PYTHON=${HIERRA_SIM_TEST_OTHER_PYTHON:-$PWD/.venv/bin/python}
fi
PATH=$venv/bin:$PATH pytest "$@"
