"""A user's algorithm on networks with carriers and shared budgets."""

import numpy as np
import pytest

import hierra_sim as hs
from hierra_sim import batched
from hierra_sim.status import Status
from hierra_sim.strategies import parse_strategies
from tests.strategies.running import run

GAIN = np.random.default_rng(0).uniform(1, 9, (5, 5, 3, 3))
SHARED = {"budget_weights": [[1, 0, 0], [0, 1, 1]], "budget_limits": [1, 1]}
STATIONS = hs.Network(GAIN[0], 1.0, **SHARED)
OFDM = hs.Network(GAIN, 1.0, carriers=True, **SHARED)
EVEN = np.tile([0.2, 0.1, 0.1], (5, 1))


def by_direct_gain(net):
    direct = np.diagonal(net.gain, axis1=-2, axis2=-1)
    return direct / direct.sum(axis=-2, keepdims=True) * [1, 0.25, 0.75]


@pytest.mark.parametrize("net", [OFDM, OFDM[:4], OFDM[0], hs.Network(GAIN[:, :1], 1.0, carriers=True)])
@pytest.mark.parametrize("algorithm", [by_direct_gain, batched(lambda net: by_direct_gain(net))])
def test_powers_by_carrier_are_kept_as_they_are(net, algorithm):
    outcome = run(algorithm, net)
    assert (outcome.status == Status.HEURISTIC).all()
    np.testing.assert_array_equal(outcome.power, by_direct_gain(net))
    np.testing.assert_array_equal(outcome.rate, net.rate(by_direct_gain(net)))


def test_a_batch_whose_axes_are_swapped_with_the_carriers_is_never_taken():
    outcome = run(batched(lambda net: by_direct_gain(net).swapaxes(0, 1)), OFDM)
    assert (outcome.status == Status.ERROR).all()


@pytest.mark.parametrize(
    ("net", "answer", "cause"),
    [
        (STATIONS, [1, 0.5, 0.6], "users 1, 2 send 1.1 W, above their shared budget of 1 W"),
        (OFDM, EVEN * [1, 1, 1.00001], "users 1, 2 send 1.000005 W, above their shared budget of 1 W"),
        (OFDM, EVEN * [2, 1, 1], "power[:, 0] adds up to 2 W over the carriers, above p_max = 1 W"),
        (OFDM, EVEN - np.eye(5, 3, -4), "power[4, 0] = -0.8 W is not within 0 and p_max = 1 W"),
        (OFDM, EVEN * [1, np.inf, 1], "power[0, 1] = inf W"),
        (OFDM, EVEN.T, "shape (3, 5), not (5, 3): a row of powers for each carrier"),
        (OFDM, EVEN[0], "shape (3,), not (5, 3)"),
    ],
)
def test_a_fault_is_named_and_marks_its_network_alone(net, answer, cause):
    good = EVEN if net.carriers else EVEN[0]
    outcome = run(lambda one: answer if (one.gain == net.gain[3]).all() else good, net)
    assert list(outcome.errors) == [(3,)] and cause in outcome.errors[3,]
    assert np.isnan(outcome.power[3]).all() and (outcome.power[[0, 1, 2, 4]] == good).all()


@pytest.mark.parametrize(
    ("net", "answer"),
    [(STATIONS, [0.3, 0.5, 0.5 + 5e-7]), (OFDM, np.float32(EVEN)), (OFDM, EVEN * (1 + 9e-7))],
)
def test_what_rounding_adds_to_a_sum_is_taken_off(net, answer):
    assert not net.is_feasible(answer).any()
    outcome = run(lambda _: answer, net)
    assert net.is_feasible(outcome.power).all()
    np.testing.assert_allclose(outcome.power[0], answer, rtol=1e-6)


def test_a_network_that_an_algorithm_holds_counts_with_all_its_limits():
    def fingerprint(**more):
        held = hs.Network(GAIN, 1.0, **more)
        return parse_strategies([lambda net: held.p_max], [])[0].fingerprint

    lower = SHARED | {"budget_limits": [1, 0.5]}
    variants = {}, SHARED, lower, {"max_sinr": 3}, {"max_sinr": 4}, {"p_circuit": 1}, {"carriers": True}
    first, again = ([fingerprint(**more) for more in variants] for _ in range(2))
    assert first == again and len(set(first)) == len(variants)
