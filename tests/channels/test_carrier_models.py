"""Carriers of the random models, and the hexagonal downlink, against simulations written apart from them."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from hierra_sim.channels import (
    CellFreeScenario,
    D2dScenario,
    DownlinkScenario,
    MulticellScenario,
    RayleighScenario,
)
from hierra_sim.channels.models.downlink import hexagonal_grid

FADING = [MulticellScenario(), D2dScenario(users=3, fading=True, shadowing_db=8), DownlinkScenario()]


def gains(scenario, count, **keys):
    return replace(scenario, **keys).open(0, 1e6).gains(0, count)


@pytest.mark.parametrize("scenario", FADING)
def test_carriers_share_all_but_their_fading(scenario):
    fading = gains(scenario, 300, carriers=8) / gains(scenario, 300, fading=False)[:, None]
    assert stats.kstest(fading[..., 0].ravel(), "expon").pvalue > 1e-3
    link = fading[:, :, 0, 0]
    for one, other in [(link[:, 1:], link[:, :-1]), (link[1:], link[:-1]), (link, fading[:, :, 1, 2])]:
        assert abs(np.corrcoef(one.ravel(), other.ravel())[0, 1]) < 0.08


@pytest.mark.parametrize("scenario", [*FADING, RayleighScenario()])
def test_more_carriers_start_with_the_gains_of_fewer(scenario):
    np.testing.assert_array_equal(gains(scenario, 3, carriers=9)[:, :2], gains(scenario, 3, carriers=2))


def test_rayleigh_carriers_are_exponential_over_noise():
    drawn = gains(RayleighScenario(noise=0.01), 50, carriers=16)
    assert drawn.shape == (50, 16, 4, 4)
    assert stats.kstest(0.01 * drawn.ravel(), "expon").pvalue > 1e-3


@pytest.mark.parametrize("scenario", [D2dScenario(users=3), CellFreeScenario(users=3)])
def test_without_fading_the_carriers_are_equal_and_the_run_says_so(scenario):
    one, several = scenario.open(0, 1e6), replace(scenario, carriers=4).open(0, 1e6)
    np.testing.assert_array_equal(several.gains(2, 7), np.stack([one.gains(2, 7)] * 4, axis=1))
    np.testing.assert_array_equal(several.read(2, 7).self_interference, one.read(2, 7).self_interference)
    assert "4 carriers, all equal" in several.description
    assert "carriers" not in one.definition
    assert several.definition == one.definition | {"carriers": 4}


@pytest.mark.parametrize("scenario", FADING)
def test_many_carriers_take_the_memory_of_what_is_read(scenario):
    source = replace(scenario, carriers=4096).open(0, 1e6)
    tracemalloc.start()
    gain = source.gains(5, 7)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * gain.nbytes


@pytest.mark.parametrize(("cells", "neighbours"), [(1, 0), (2, 1), (3, 3), (7, 12), (19, 42), (37, 90)])
def test_stations_are_a_compact_hexagonal_grid(cells, neighbours):
    points = hexagonal_grid(cells)
    apart = abs(points[:, None] - points)[np.triu_indices(cells, 1)]
    assert (apart > 1 - 1e-9).all()
    assert np.isclose(apart, 1).sum() == neighbours
    np.testing.assert_array_equal(hexagonal_grid(256)[:cells], points)


def test_downlink_gains_are_those_of_a_plain_simulation():
    rng = np.random.default_rng(1)
    # The middle cell is the set of points nearer to its station than to the six around it.
    stations = np.append(0, 800 * np.exp(1j * np.pi / 3 * np.arange(6)))
    points = rng.uniform(-500, 500, (30_000, 2)) @ [1, 1j]
    distance = abs(points[:, None] - stations)
    distance = distance[(distance.argmin(axis=1) == 0) & (distance[:, 0] >= 35)]
    mean_db = -128.1 - 37.6 * np.log10(distance / 1e3) + 114 + 30
    faded_db = mean_db + rng.normal(0, 10, mean_db.shape) + 10 * np.log10(rng.exponential(size=mean_db.shape))

    scenario = DownlinkScenario(cells=7)
    for keys, expected in [({"shadowing_db": 0, "fading": False}, mean_db), ({}, faded_db)]:
        ours = 10 * np.log10(gains(scenario, 4000, **keys))
        # User 1 is in the middle cell. User 2 is in the cell to its right, whose left neighbour that is.
        for statistic, theirs in [
            (ours[:, 1, 1], expected[:, 0]),
            (ours[:, 1, 4], expected[:, 2]),
            (ours[:, 1, 2] - ours[:, 1, 8], expected[:, 1] - expected[:, 4]),
            (ours[:, 2, 2] - ours[:, 2, 0], expected[:, 0] - expected[:, 4]),
        ]:
            assert stats.ks_2samp(statistic, theirs).pvalue > 1e-3


def test_downlink_users_are_in_their_own_cell_and_keep_their_distance():
    scenario = DownlinkScenario(cells=10, min_distance=200, shadowing_db=0, fading=False)
    gain = gains(scenario, 500)
    np.testing.assert_array_equal(gain.max(axis=2), np.einsum("nii->ni", gain))
    distance = 1e3 * 10 ** ((144 - 128.1 - 10 * np.log10(gain.max(axis=2))) / 37.6)
    assert 200 <= distance.min() < 201
    assert 450 < distance.max() <= 800 / np.sqrt(3)


@pytest.mark.parametrize("carriers", [None, 3])
def test_the_users_of_a_station_are_sent_to_over_one_channel(carriers):
    source = DownlinkScenario(cells=2, users_per_cell=3, carriers=carriers).open(0, 1e6)
    assert source.groups == (0, 0, 0, 1, 1, 1)
    gain = source.gains(0, 5)
    np.testing.assert_array_equal(gain, gain[..., [0, 0, 0, 3, 3, 3]])
    assert len(np.unique(gain)) == gain.size // 3
