"""Time the writing and checking of proofs, and write the table of docs/proofs.md."""

import io
import time
from pathlib import Path

import numpy as np

import hierra_sim as hs

from .solvers.tables import duration, markdown, replace_table

COLUMNS = ["networks", "strategy", "proved", "mean time", "longest", "largest file"]
_D2D = "scenario=d2d scenario.users=50 scenario.side=1000"
# The keys, the draws, the tolerance and the strategies.
WORKS = {
    "the paper's study": ("power_dbm=-20:5:30", 20, 1e-4, "tp gee htee95"),
    "6 cells": ("scenario.users=6 power_dbm=23", 10, 1e-4, "wsee hierarchy:throughput@0.9:gee@0.9:power"),
    "12 cells": ("scenario.users=12 power_dbm=23", 5, 1e-4, "tp gee htee95"),
    "12 cell-free users": ("scenario=cell_free scenario.users=12", 3, 1e-4, "tp htee95"),
    "50 device-to-device links, at 1 %": (_D2D, 3, 0.01, "tp gee"),
    "the same, with minimum rates, at 2 %": (f"{_D2D} network.min_rate=1e6", 3, 0.02, "tp"),
    "50 device-to-device links": (_D2D, 3, 1e-4, "schedule"),
    "4 cells on 16 carriers": ("scenario.carriers=16 power_dbm=23", 5, 1e-4, "tp htee95 fairness"),
    "beams, 4 × 4": ("scenario=miso power_dbm=[10,20]", 5, 1e-4, "tp gee htee95"),
}


def main() -> None:
    table = []
    for name, (keys, draws, rtol, labels) in WORKS.items():
        nets = hs.draw_networks(*keys.split(), realizations=draws)
        for label in labels.split():
            # Compiling is not measured.
            hs.prove(nets[0, 0], label, proof_seconds=0.2, max_nodes=30_000)
            seconds, sizes, proved = [], [], 0
            for index in np.ndindex(nets.shape):
                began = time.process_time()
                proof = hs.prove(nets[index], label, rtol=rtol, max_nodes=1_000_000)
                np.savez_compressed(content := io.BytesIO(), **proof.arrays)
                seconds.append(time.process_time() - began)
                sizes.append(content.tell())
                proved += proof.status == "proved"
            times = duration(np.mean(seconds)), duration(max(seconds))
            table.append(
                [name, f"`{label}`", f"{proved} of {len(sizes)}", *times, f"{max(sizes) / 1e3:,.0f} kB"]
            )
            print(*table[-1], sep=" | ", flush=True)
    replace_table(Path(__file__).parents[1] / "docs" / "proofs.md", "times", markdown(COLUMNS, table))


if __name__ == "__main__":
    main()
