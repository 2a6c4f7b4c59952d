"""The benchmark of Matthiesen, Hellings, Jorswieck and Utschick, which is not part of this project.

Its folder holds chan.h5 from github.com/bmatthiesen/mixed-monotonic (GPL-2.0), and published.csv with their
results in the columns problem (tp or gee), users, channel, value and iterations.
"""

from pathlib import Path

import h5py
import pandas as pd

import hierra_sim as hs

ATOL = 0.01


class Published:
    def __init__(self, folder: Path) -> None:
        with h5py.File(folder / "chan.h5") as file:
            self._channels = file["channels"][:]
        self._folder = folder

    def network(self, problem: str, users: int) -> hs.Network:
        gain = self._channels[:, :users, :users]
        return (
            hs.Network(gain, 1.0, noise=0.01) if problem == "tp" else hs.Network(gain, 1.0, mu=15, p_static=1)
        )

    def solve(self, problem: str, users: int, **settings) -> hs.Solution:
        solver = hs.max_throughput if problem == "tp" else hs.max_gee
        return solver(self.network(problem, users), rtol=0, atol=ATOL, **settings)

    def table(self, problem: str, users: int) -> pd.DataFrame:
        table = pd.read_csv(self._folder / "published.csv")
        return table[(table.problem == problem) & (table.users == users)].sort_values("channel")
