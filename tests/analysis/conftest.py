import numpy as np
import pytest

import hierra_sim as hs
from hierra_sim.analysis import reading


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(reading, "_VALUES_PER_BLOCK", 222)


@pytest.fixture(scope="session")
def store(tmp_path_factory, client):
    """A small real study, in several tiles, with optimal, infeasible and heuristic solves. Read only."""
    folder = tmp_path_factory.mktemp("study")
    np.save(
        folder / "gains.npy", np.random.default_rng(0).exponential(size=(11, 3, 3)) * (1e2 + 1e4 * np.eye(3))
    )
    hs.run(
        scenario={"name": "file", "path": folder / "gains.npy"},
        power_dbm=[-10, 5, 23, 30],
        omega=[0.8, 0.95],
        strategies=["tp", "htee", "gee", "weighted_sum:1e-6:5", "full_power"],
        network={"min_rate": 6e4},
        task={"realizations": 4, "powers": 3},
        store=folder / "study.zarr",
        client=client,
    )
    return folder / "study.zarr"
