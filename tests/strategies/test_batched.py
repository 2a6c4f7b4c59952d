"""An algorithm that takes many networks in one call."""

import functools

import numpy as np
import pytest

import hierra_sim as hs
from hierra_sim import batched
from hierra_sim.status import Status
from hierra_sim.strategies import parse_strategies
from tests.strategies.running import run

GAIN = np.random.default_rng(0).uniform(1, 9, (12, 3, 3))


def inversion(net, share=1.0):
    return share * net.p_max / np.diagonal(net.gain, axis1=-2, axis2=-1)


@pytest.mark.parametrize("gain", [GAIN, GAIN.reshape(3, 4, 3, 3), GAIN[:1], GAIN[0]])
def test_one_call_with_one_leading_axis_gives_what_single_calls_give(gain):
    shapes, net = [], hs.Network(gain, [0.1, 0.2, 0.3], min_rate=1e-3)

    @batched
    def many(net):
        shapes.append(net.gain.shape)
        return inversion(net)

    together, alone = run(many, net), run(inversion, net)
    assert shapes == [(gain.size // 9, 3, 3)]
    assert (together.status == Status.HEURISTIC).all()
    np.testing.assert_array_equal(together.power, inversion(net))
    np.testing.assert_array_equal(together.rate, alone.rate)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda power, bad: np.where(bad[:, None], np.nan, power), "power[0] = nan"),
        (lambda power, bad: 1 / 0, "ZeroDivisionError"),
        (lambda power, bad: power[~bad], "shape (0, 3), not (1, 3)"),
        (lambda power, bad: [None if b else p for p, b in zip(power, bad, strict=True)], "not real powers"),
    ],
)
def test_a_bad_answer_marks_its_network_alone(spoil, cause):
    @batched
    def moody(net):
        bad = net.gain[:, 0, 0] == GAIN[7, 0, 0]
        return spoil(inversion(net), bad) if bad.any() else inversion(net)

    net = hs.Network(GAIN, 1.0, min_rate=1e-3)
    outcome, good = run(moody, net), np.arange(12) != 7
    assert list(outcome.errors) == [(7,)] and cause in outcome.errors[7,]
    np.testing.assert_array_equal(outcome.status, np.where(good, Status.HEURISTIC, Status.ERROR))
    np.testing.assert_array_equal(outcome.power, np.where(good[:, None], inversion(net), np.nan))


def test_a_function_that_mistakes_the_axes_fails_everywhere():
    outcome = run(batched(lambda net: 1 / np.diagonal(net.gain)), hs.Network(GAIN, 1.0))
    assert (outcome.status == Status.ERROR).all()


def test_the_mark_holds_for_methods_objects_and_partials():
    class Model:
        @batched
        def __call__(self, net, share=1.0):
            return inversion(net, share)

        def predict(self, net):
            return inversion(net)

    marked = [Model(), batched(Model().predict), functools.partial(Model().__call__, share=0.5)]
    assert [s.batched for s in parse_strategies([*marked, Model().predict], [])] == [True, True, True, False]
