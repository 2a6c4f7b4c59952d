"""The device-to-device and cell-free models, against formulas and simulations written apart from them."""

from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy import stats

import hierra_sim as hs
from hierra_sim.channels import SCENARIOS, CellFreeScenario, D2dScenario
from hierra_sim.channels.models.d2d import path_loss_db


def d2d_db(count=50, **keys):
    return 10 * np.log10(D2dScenario(**keys).open(0, 5e6).gains(0, count))


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_yaml_file_has_the_defaults_of_the_dataclass(name):
    keys = yaml.safe_load((Path(__file__).parents[2] / "conf/scenario" / f"{name}.yaml").read_text())
    assert keys.pop("defaults")[0] == f"base_{name}"
    assert {"name": name, **keys} == asdict(SCENARIOS[name]())


def test_d2d_loss_is_free_space_and_then_two_rays():
    near, far = np.array([1.0, 10.0, 72.0]), np.array([73.0, 1000.0])
    free_space = 20 * np.log10(4 * np.pi * near / 0.124914)
    np.testing.assert_allclose(path_loss_db(D2dScenario(), near), free_space, atol=0.03)
    # The median of P.1411 lies 20 log10(π/2) + 6 dB above the loss over a flat ground.
    two_rays = 20 * np.log10(far**2 / 1.5**2)
    np.testing.assert_allclose(path_loss_db(D2dScenario(), far), two_rays + 9.92, atol=0.03)
    assert path_loss_db(D2dScenario(), np.array(0.0)) == path_loss_db(D2dScenario(), np.array(1.0))


def test_d2d_gains_are_those_of_a_plain_simulation():
    rng, drops = np.random.default_rng(1), []
    while len(drops) < 3000:
        transmitters, receivers = rng.uniform(0, 200, (2, 2)), []
        while len(receivers) < 2:
            angle = rng.uniform(0, 2 * np.pi)
            at = transmitters[len(receivers)] + rng.uniform(2, 65) * np.array([np.cos(angle), np.sin(angle)])
            receivers += [at] if at.min() >= 0 and at.max() <= 200 else []
        drops.append([[np.hypot(*(r - t)) for t in transmitters] for r in receivers])
    expected = 2.5 * np.eye(2) - path_loss_db(D2dScenario(), np.array(drops)) + 132.01
    ours = d2d_db(3000, users=2, side=200)
    for i, j in np.ndindex(2, 2):
        assert stats.ks_2samp(ours[:, i, j], expected[:, i, j]).pvalue > 1e-3
    # A fixed length of link leaves one number: 2.5 dB - 60.03 dB of loss + 132.01 dB over the noise.
    fixed = d2d_db(users=3, min_distance=10, max_distance=10)
    np.testing.assert_allclose(np.einsum("nii->ni", fixed), 74.48, atol=0.01)


def test_d2d_variants():
    plain = d2d_db()
    np.testing.assert_allclose(d2d_db(snr_gap_db=6), plain - 6 * np.eye(20))
    assert stats.kstest((d2d_db(shadowing_db=8) - plain).ravel() / 8, "norm").pvalue > 1e-3
    assert stats.kstest(10 ** ((d2d_db(fading=True) - plain).ravel() / 10), "expon").pvalue > 1e-3


def test_cell_free_rates_are_those_of_simulated_pilots_and_combining():
    rng, draws, antennas, pilot = np.random.default_rng(0), 100_000, 2, np.array([0, 1, 0])
    beta, power = rng.uniform(2, 30, (2, 3)), np.array([0.1, 0.03, 0.06])

    def gaussian(*shape):
        return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)

    h = np.sqrt(beta) * gaussian(draws, antennas, 2, 3)
    same = pilot[:, None] == pilot
    heard = np.sqrt(0.2) * h @ same + gaussian(draws, antennas, 2, 2)[..., pilot]
    estimate = np.sqrt(0.2) * beta / (0.2 * beta @ same + 1) * heard
    combined = np.einsum("nmli,nmlj->nij", estimate.conj(), h)
    signal = power * abs(np.diag(combined.mean(axis=0))) ** 2
    total = (abs(combined) ** 2).mean(axis=0) @ power + (abs(estimate) ** 2).sum(axis=(1, 2)).mean(axis=0)

    source = CellFreeScenario(users=3, access_points=2, antennas=antennas, pilots=2).open(0, 1.0)
    gain, own = source.combine(beta[None]).arrays.values()
    rate = hs.Network(gain[0], 0.1, self_interference=own[0]).rate(power)
    np.testing.assert_allclose(rate, np.log2(total / (total - signal)), rtol=0.02)


def test_cell_free_fading_is_that_of_a_square_that_wraps_around():
    rng = np.random.default_rng(1)
    # On a torus every access point is in the middle.
    distance = np.sqrt((rng.uniform(-500, 500, (5000, 2)) ** 2).sum(axis=1) + 10**2)
    expected = -30.5 - 36.7 * np.log10(distance) + rng.normal(0, 4, 5000) + 124
    beta = CellFreeScenario(users=2, access_points=2).open(0, 1.0).large_scale_fading(rng, 5000)
    assert stats.ks_2samp(10 * np.log10(beta[:, 1, 0]), expected).pvalue > 1e-3


def test_self_interference_comes_with_its_realization():
    source = CellFreeScenario().open(3, 1.0)
    whole = source.read(0, 25)
    assert source.optional == ("self_interference",)
    assert whole.self_interference.shape == (25, 20)
    assert len(np.unique(whole.self_interference)) == 500
    np.testing.assert_array_equal(source.read(9, 21).self_interference, whole.self_interference[9:21])
    assert D2dScenario().open(3, 1.0).read(0, 2).self_interference is None
