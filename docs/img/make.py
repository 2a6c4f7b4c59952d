"""Draw the images of the studies that the docs describe."""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

HERE = Path(__file__).resolve().parent
PANELS = ("throughput", "gee", "relative_power", "relative_power_over_throughput")
# For each image: the run's keys, and the figure of its report.
STUDIES = {
    "outage": ("network.min_rate=1e5 strategies=[tp,full_power]", "outage"),
    "pareto": (
        "power_dbm=23 omega=[0.5,0.6,0.7,0.8,0.85,0.9,0.95,0.98,0.995] "
        "strategies=[tp,htee,gee,weighted_sum:1e-6:1,weighted_sum:1e-6:5]",
        "pareto_23dBm",
    ),
    "gap": (
        "realizations=200 power_dbm=-10:11:23 strategies=[tp,wmmse,binary,my_module.allocate]",
        "gap_throughput_cdf",
    ),
}


def report(folder: Path, name: str, keys: str) -> Path:
    command = [sys.executable, "-m", "hierra_sim", "run", *keys.split(), f"store={name}.zarr"]
    subprocess.run(command, cwd=folder, check=True)
    return folder / f"{name}-report"


def main(folder: Path) -> None:
    howto = (HERE.parent / "howto-benchmark.md").read_text(encoding="utf-8")
    (folder / "my_module.py").write_text(re.findall(r"```python\n(.*?)```", howto, re.DOTALL)[0])
    for name, (keys, figure) in STUDIES.items():
        shutil.copy(report(folder, name, keys) / f"{figure}.png", HERE / f"{name}.png")
    tutorial = (HERE.parent / "tutorial.md").read_text(encoding="utf-8")
    code, command = (
        re.findall(rf"```{name}\n(.*?)```", tutorial, re.DOTALL)[0] for name in ("python", "bash")
    )
    (folder / "mine.py").write_text(code)
    subprocess.run(["bash", "-c", command], cwd=folder, check=True)
    shutil.copy(folder / "figures/throughput.png", HERE / "tutorial.png")
    figures = report(folder, "study", "")
    panels = [plt.imread(figures / f"{name}.png") for name in PANELS]
    plt.imsave(HERE / "study.png", np.vstack([np.hstack(panels[:2]), np.hstack(panels[2:])]))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
