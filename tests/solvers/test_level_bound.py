"""The search over power levels, against allocations that the box search finds."""

import math
from unittest import mock

import numpy as np
import pytest

import hierra_sim as hs
from hierra_sim.solvers import kernel_runner
from hierra_sim.solvers.anytime.power_levels import LevelSearch, suits


def _networks(users, count):
    """From -15 to 15 dB. Stronger direct links, and self-interference, bring optima inside the box."""
    rng, shape = np.random.default_rng(users), (count, users)
    gain = rng.exponential(size=(count, users, users)) * 10 ** rng.uniform(-1.5, 1.5, (count, 1, 1))
    gain *= (1 + np.eye(users) * rng.exponential(size=(count, 1, 1))) * (rng.random(gain.shape) > 0.03)
    return hs.Network(
        gain,
        rng.uniform(0.3, 2, shape),
        noise=rng.uniform(0.5, 2, shape),
        bandwidth=10 ** rng.uniform(0, 7, count),
        weights=rng.uniform(0.3, 2, shape) * (rng.random(shape) > 0.05),
        self_interference=rng.exponential(3, shape) * (rng.random((count, 1)) < 0.5),
    )


@pytest.mark.parametrize(("users", "count"), [(1, 20), (2, 100), (4, 200), (7, 200), (12, 30)])
def test_no_allocation_beats_the_bound(users, count):
    networks, certified = _networks(users, count), 0
    with mock.patch.object(kernel_runner, "PATIENCE", 2**58):
        optima = networks.throughput(hs.max_throughput(networks, rtol=1e-6, max_nodes=200_000).power)
    for index, optimum in enumerate(optima):
        # Told of slightly less than there is, it has to find the rest.
        net, value = networks[index], (0.0, 0.9, 0.9997)[index % 3] * optimum
        search, bound = LevelSearch(net), math.inf
        for nodes in (10, 100, 1000, 100_000):
            used = search.advance(nodes, value, value + 1e-5 * optimum)
            assert optimum <= search.bound <= bound, "an allocation beats the bound"
            bound = search.bound
        if used < nodes and optimum > 0:
            assert net.is_feasible(search.power)
            assert bound <= net.throughput(search.power) * (1 + 1.1e-5)
            certified += 1
    assert certified > 0.8 * count


def _rayleigh(users, snr=1.0):
    return hs.Network(np.random.default_rng(0).exponential(size=(users, users)), snr)


def test_thirty_dense_links_are_certified():
    net = _rayleigh(30)
    value, search = hs.max_throughput(net, on_off=True).value, LevelSearch(net)
    assert search.bound == math.inf and search.power is None
    assert search.advance(500_000, value, 1.01 * value) < 500_000
    assert value <= search.bound <= 1.01 * max(value, net.throughput(search.power)) * (1 + 1e-12)
    assert search.advance(10, value, 1.01 * value) == 0


def test_pauses_change_nothing():
    whole, paused = LevelSearch(_rayleigh(40)), LevelSearch(_rayleigh(40))
    assert whole.advance(9000, 3.0, 3.1) == sum(paused.advance(9, 3.0, 3.1) for _ in range(1000)) == 9000
    assert whole.bound == paused.bound < math.inf
    assert (whole.power == paused.power).all()


def test_it_suits_low_snr_with_few_links_on():
    sparse = hs.Network(np.eye(40) + 1e-3, 1.0)
    for net, expected in ((_rayleigh(30), True), (_rayleigh(30, 1e5), False), (sparse, False)):
        assert suits(net, hs.max_throughput(net, on_off=True).power) is expected
