"""The relaxation's inequalities at single allocations, and what it certifies."""

import math

import numpy as np
import pytest

import hierra_sim as hs
from hierra_sim.solvers.sinr_relaxation import certificate, hats, pairwise_model

# As in the solver, where infinities stand for users without a minimum rate.
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def network(rng, users, min_rates):
    gain = 10 ** rng.uniform(-1, 2, (users, users)) * (1 + 100 * np.eye(users))
    given = {
        "weights": rng.uniform(0.3, 3, users),
        "self_interference": rng.choice([0, 0.5], users),
        "max_sinr": 10 ** rng.uniform(1, 4, users),
        "budget_weights": rng.random((2, users)),
        "budget_limits": 0.2 * users,
    }
    least = 0.7 * hs.max_min_rate(hs.Network(gain, 1.0, **given)).value * (rng.random(users) < min_rates)
    return hs.Network(gain, 1.0, min_rate=least, **given)


def value_at(model, v, ratio):
    """The right side of `HatModel`, for these v and these log(p / v)."""
    own, users = model.hats, np.arange(len(v))
    phi = own.at(users, v).sum(axis=1)
    total = -np.append(1, phi) @ model.form @ np.append(1, phi)
    z = (ratio - ratio[:, None] + model.skew).clip(-100, 100)
    total -= phi @ (model.twisted * (np.cosh(z) - 1)[np.ix_(own.user, own.user)]) @ phi
    for user in users:
        ends = own.v_at(own.ends)[own.user == user]
        cell = max(np.searchsorted(ends[:, :-1].ravel(), v[user]) - 1, 0)
        line = [side[own.user == user].ravel()[cell] for side in (model.at_lower, model.at_upper)]
        total += np.interp(v[user], [ends[:, :-1].ravel()[cell], ends[:, 1:].ravel()[cell]], line)
    return total


def modelled(seed, min_rates):
    """A model, an optimum's v and log(p / v), and its throughput."""
    rng = np.random.default_rng(seed)
    net = network(rng, 5, min_rates)
    power = hs.max_throughput(net, rtol=1e-7).power
    normal, cost = pairwise_model.NormalisedNetwork(net, net.min_rate), np.zeros(5)
    v = pairwise_model.v_of(np.minimum(normal.sinr(power), normal.highest_sinr), normal.weight)
    shares = pairwise_model.NoiseShares(normal)
    shares.fit(cost, v)
    own = hats.Hats.around(normal, v * rng.uniform(0.7, 1.4, 5), normal.highest_sinr, 100)
    v = np.minimum(v, own.knot[own.last])
    ratio = np.log((power / normal.p_max + 1e-30) / (v + 1e-30))
    return hats.in_hats(normal, shares.model(cost), own), v, ratio, net.throughput(power) / normal.unit


def test_the_model_is_above_the_throughput_at_an_optimum_and_mostly_close():
    excess = []
    for seed in range(40):
        model, v, ratio, throughput = modelled(seed, 0.0)
        excess.append(value_at(model, v, ratio) / throughput - 1)
    assert min(excess) >= 0
    assert np.median(excess) < 0.01


def test_without_its_rise_at_a_cap_it_would_be_below():
    excess = []
    for seed in range(40):
        model, v, ratio, throughput = modelled(seed, 0.0)
        model.at_upper[model.hats.last, -1] = model.at_lower[model.hats.last, -1]
        excess.append(value_at(model, v, ratio) / throughput - 1)
    assert min(excess) < -1e-3


def test_the_model_is_above_it_under_minimum_rates_with_the_best_phases():
    from scipy.optimize import minimize

    excess = []
    for seed in range(12):
        model, v, ratio, throughput = modelled(seed, 0.7)
        best = minimize(lambda s: -value_at(model, v, s), ratio.clip(-9, 9), method="L-BFGS-B")  # noqa: B023
        excess.append(-best.fun / throughput - 1)
    assert 0 <= min(excess) < 0.03


@pytest.mark.parametrize("seed", range(5))
def test_any_matrices_prove_a_bound_above_the_model(seed):
    rng, (model, *_, throughput) = np.random.default_rng(seed), modelled(seed, seed % 2)
    size = len(model.hats)
    phased = np.flatnonzero(rng.random(size) < 0.7)
    # They need not even be definite.
    real, (left, right, versine) = rng.normal(size=(size + 1,) * 2), rng.normal(size=(3, *phased.shape * 2))
    for scale in (0.0, 1e-3, 1.0):
        given = certificate.Certificate(scale * real, phased, scale * (left + 1j * right), abs(versine))
        assert throughput <= certificate.proven_bound(model, given) < math.inf


def test_the_series_stays_below_the_hyperbolic_cosine():
    z = np.linspace(-30, 30, 6001)
    series = np.polynomial.polynomial.polyval(1 - np.cos(certificate.FREQUENCY * z), certificate.SERIES)
    assert (series <= (np.cosh(z) - 1) * (1 + 1e-12) + 1e-15).all()
    np.testing.assert_allclose(series[abs(z) < 3], np.cosh(z[abs(z) < 3]) - 1, rtol=0.01, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "rtol"),
    [
        (["scenario=d2d", "scenario.users=50", "scenario.side=1000"], 0.01),
        (["scenario=d2d", "scenario.users=30", "scenario.shadowing_db=8", "scenario.fading=true"], 0.03),
        (["scenario=d2d", "network.min_rate=1e6"], 0.03),
        (["scenario=downlink", "scenario.cells=10"], 0.015),
        (["scenario=rayleigh", "scenario.users=70", "power_dbm=0"], 0.2),
    ],
)
def test_what_papers_add_is_certified(keys, rtol):
    net = hs.draw_networks(*keys, realizations=1)[0, 0]
    assert hs.max_throughput(net, rtol=rtol, max_nodes=400_000).status == "optimal"
