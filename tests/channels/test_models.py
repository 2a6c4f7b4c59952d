import pickle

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
from hierra_sim.channels.models.multicell import path_loss_db
from hierra_sim.errors import InputError

BANDWIDTH = 180e3
SCENARIOS = [MulticellScenario(), MulticellScenario(cells=16), RayleighScenario(users=3)]
SCENARIOS += [D2dScenario(users=3), CellFreeScenario(users=3), DownlinkScenario(users_per_cell=1)]
SCENARIOS += [MulticellScenario(carriers=3), RayleighScenario(carriers=1)]


def gains(scenario, count, seed=0, bandwidth=BANDWIDTH):
    return scenario.open(seed, bandwidth).gains(0, count)


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_a_realization_depends_on_seed_and_index_alone(scenario):
    whole = gains(scenario, 700, seed=5)
    source = pickle.loads(pickle.dumps(scenario.open(5, BANDWIDTH)))
    for start, stop in [(699, 700), (0, 1), (255, 257), (3, 600), (40, 40)]:
        np.testing.assert_array_equal(source.gains(start, stop), whole[start:stop])
    assert len(np.unique(whole)) == whole.size
    assert not np.isin(gains(scenario, 700, seed=6), whole).any()


def test_a_seed_keeps_its_channels_between_versions():
    np.testing.assert_allclose(
        gains(MulticellScenario(), 301)[300, 1, :2], [0.10505689578, 25964.546958], rtol=1e-9
    )
    np.testing.assert_allclose(
        gains(RayleighScenario(), 301)[300, 1, :2], [7964.4718142, 4026.8546949], rtol=1e-9
    )


def test_path_loss_is_hata_cost231():
    loss = path_loss_db(MulticellScenario(), np.array([1e3, 1e2]))
    np.testing.assert_allclose(loss, [136.99, 136.99 - 35.22], atol=0.01)


@pytest.mark.parametrize("cells", [1, 4, 9, 64])
def test_each_user_is_at_its_best_base_station(cells):
    best = gains(MulticellScenario(cells=cells), 20).argmax(axis=1)
    np.testing.assert_array_equal(best, np.broadcast_to(np.arange(cells), (20, cells)))


def test_distribution_is_that_of_discarding_whole_drops():
    rng, drops = np.random.default_rng(1), 100_000
    stations = np.array([250 + 250j, 750 + 250j, 250 + 750j, 750 + 750j])
    users = rng.uniform(0, 1e3, (drops, 1, 4)) + 1j * rng.uniform(0, 1e3, (drops, 1, 4))
    loss = 136.99 + 35.22 * np.log10(abs(users - stations[:, None]) / 1e3) + rng.normal(0, 8, (drops, 4, 4))
    drawn = 10 ** (-loss / 10) * rng.exponential(size=loss.shape) / (10 ** (-20.4 + 0.3) * BANDWIDTH)
    best = drawn.argmax(axis=1)
    kept = (np.sort(best) == np.arange(4)).all(axis=1)
    expected = np.take_along_axis(drawn[kept], best[kept].argsort()[:, None, :], axis=2)

    ours = gains(MulticellScenario(), 10_000)
    for statistic in (
        lambda g: g[:, 0, 0],
        lambda g: g[:, 1, 0],
        lambda g: g[:, 0, 3],
        lambda g: g[:, 2, 2] / g[:, 3, 2],
        lambda g: g[:, 2, 2] / g[:, 2, 3],
    ):
        assert stats.ks_2samp(statistic(ours), statistic(expected)).pvalue > 1e-3


@pytest.mark.parametrize(
    ("key", "value", "change_db"),
    [
        ("noise_figure_db", 9.0, -6.0),
        ("noise_density_dbm", -170.0, -4.0),
        ("city_correction_db", 3.0, -3.0),
        ("cell_size", 5000.0, -35.225),
        ("ue_height", 2.5, 2.907),
        ("carrier", 1.9e8, 33.81),
    ],
)
def test_constants_shift_the_gains(key, value, change_db):
    ratio = gains(MulticellScenario(**{key: value}), 5) / gains(MulticellScenario(), 5)
    np.testing.assert_allclose(10 * np.log10(ratio), change_db, atol=1e-3)


def test_noise_grows_with_bandwidth():
    wide = gains(MulticellScenario(), 5, bandwidth=2 * BANDWIDTH)
    np.testing.assert_allclose(2 * wide, gains(MulticellScenario(), 5))


def test_without_shadowing_and_fading_a_user_is_inside_its_cell():
    scenario = MulticellScenario(shadowing_db=0, fading=False, bs_height=50)
    direct_db = 10 * np.log10(np.einsum("nii->ni", gains(scenario, 5000)))
    corner_db = 148.447 - path_loss_db(scenario, np.array(250 * np.sqrt(2)))
    assert corner_db < direct_db.min() < corner_db + 0.3


def test_rayleigh_gains_are_exponential_over_noise():
    drawn = gains(RayleighScenario(users=5, noise=0.01), 1000)
    assert stats.kstest(0.01 * drawn.ravel(), "expon").pvalue > 1e-3


@pytest.mark.parametrize(
    ("scenario", "seed", "message"),
    [
        (MulticellScenario(cells=5), 0, "scenario.cells must be a square"),
        (MulticellScenario(cells=0), 0, "scenario.cells"),
        (MulticellScenario(carrier=1.9), 0, "scenario.carrier.*1.9e9"),
        (MulticellScenario(shadowing_db=float("nan")), 0, "scenario.shadowing_db"),
        (RayleighScenario(users=1000), 0, "scenario.users"),
        (RayleighScenario(noise=-100), 0, "scenario.noise.*not dBm"),
        (RayleighScenario(), -1, "seed"),
        (D2dScenario(side=0.5), 0, "scenario.side.* m"),
        (D2dScenario(side=3), 0, "do not fit into scenario.side=3"),
        (D2dScenario(min_distance=70), 0, "exceeds scenario.max_distance"),
        (RayleighScenario(carriers=0), 0, "scenario.carriers.*1 to 32768"),
        (MulticellScenario(carriers=1.9e9), 0, "scenario.carriers must be a whole number"),
        (D2dScenario(users=65, carriers=4096), 0, "scenario.carriers must be at most 3970 for 65 users"),
        (DownlinkScenario(cells=0), 0, "scenario.cells"),
        (DownlinkScenario(cells=100, users_per_cell=3), 0, "300 users.*256"),
        (DownlinkScenario(inter_site_distance=60), 0, "scenario.min_distance.*scenario.inter_site_distance"),
        (CellFreeScenario(pilots=0), 0, "scenario.pilots"),
        (CellFreeScenario(loss_exponent=36.7), 0, "scenario.loss_exponent.*3.67"),
    ],
)
def test_bad_constants_are_named(scenario, seed, message):
    with pytest.raises(InputError, match=message):
        scenario.open(seed, BANDWIDTH)
