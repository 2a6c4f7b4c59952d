#!/usr/bin/env bash
# Install the committed project from a wheel and from a git URL, and run a study far from the checkout.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd -P)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
unset PYTHONPATH

# Only the declared dependencies are installed, so a missing one shows.
python3 -m venv "$scratch/venv"
bin=$scratch/venv/bin

run_a_study() {
    mkdir "$scratch/a folder for $1"
    cd "$scratch/a folder for $1"
    "$bin/hierra-sim" run realizations=4 'power_dbm=[-10,23]'
    "$bin/hierra-sim" verify results/*.zarr
    "$bin/hierra-sim" run cluster=slurm --job-script | grep '^#SBATCH --time'
    test "$(find results -name '*.pdf' | wc -l)" -ge 4
    "$bin/python" -c '
import pathlib, sys
import hierra_sim as hs
assert hs.__file__.startswith(sys.prefix), hs.__file__
assert pathlib.Path(hs.__file__).with_name("py.typed").is_file()
assert (hs.run(realizations=2, power_dbm=0, seed=1).throughput > 0).all()
'
    echo "Installed from $1: works."
}

git clone --quiet "$checkout" "$scratch/source"
"$bin/pip" wheel --quiet --no-deps --wheel-dir "$scratch/dist" "$scratch/source"
"$bin/pip" install --quiet "$scratch"/dist/*.whl
run_a_study "a wheel"

"$bin/pip" uninstall --quiet --yes hierra-sim
"$bin/pip" install --quiet "git+file://$scratch/source"
run_a_study "a git URL"
