"""Bad input names its cause."""

import subprocess
import sys

import numpy as np
import pytest

import hierra_sim as hs

GAIN = [[10.0, 1.0], [2.0, 20.0]]
NET = hs.Network(GAIN, 1.0)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"gain": [1.0, 2.0]}, r"gain must have shape \(..., K, K\)"),
        ({"gain": [[1.0, 2.0], [3.0]]}, "gain must be a number or a regular array"),
        ({"gain": [[1.0, np.nan], [1.0, 1.0]]}, r"gain must be finite, got NaN at index \[0, 1\]"),
        ({"gain": [[1.0, -3.0], [1.0, 1.0]]}, "gain must be zero or positive, got -3"),
        ({"gain": [[1j]]}, r"gain is complex.*abs\(h\)\*\*2"),
        ({"gain": np.ones((257, 257))}, "1 to 256 users, got 257"),
        ({"gain": [[1e70]]}, "must stay below 1e\\+60"),
        ({"p_max": [1.0, 1.0, 1.0]}, r"p_max has shape \(3,\)"),
        ({"p_max": "0.2"}, "p_max must be a number"),
        ({"p_max": np.inf}, "p_max must be finite"),
        ({"noise": 0}, "noise must be positive"),
        ({"p_static": 0}, "p_static must be positive"),
        ({"bandwidth": -1}, "bandwidth must be positive"),
        ({"min_rate": None}, "min_rate must be a number"),
        ({"self_interference": -1}, "self_interference must be zero or positive"),
        ({"budget_weights": [[1, 1]]}, "budget_weights needs budget_limits"),
        ({"budget_limits": [1]}, "budget_limits needs budget_weights"),
        ({"budget_weights": [1, 1], "budget_limits": 1}, r"budget_weights must have shape \(..., M, 2\)"),
        ({"budget_weights": [[1, 1, 1]], "budget_limits": 1}, r"budget_weights must .* got \(1, 3\)"),
        ({"budget_weights": [[1, -1]], "budget_limits": 1}, "budget_weights must be zero or positive"),
        (
            {"budget_weights": [[1, 1], [0, 0]], "budget_limits": 1},
            r"budget_weights has only zeros .* \[1\]",
        ),
        ({"budget_weights": [[1, 1]], "budget_limits": [1, 2]}, r"budget_limits has shape \(2,\)"),
        ({"budget_weights": [[1, 1]], "budget_limits": -1}, "budget_limits must be zero or positive"),
        ({"budget_weights": np.ones((4097, 2)), "budget_limits": 1}, "4,096 rows at most"),
        ({"max_sinr": [np.inf, 0]}, r"max_sinr must be positive, got 0 at index \[1\]"),
        ({"max_sinr": np.nan}, "max_sinr must be finite, got NaN"),
        ({"p_circuit": 0}, "p_circuit must be positive"),
        ({"carriers": True}, r"gain must have shape \(..., N, K, K\)"),
        ({"carriers": 64}, "carriers must be True or False"),
        ({"gain": np.ones((32769, 1, 1)), "carriers": True}, "1 to 32,768 carriers"),
    ],
)
def test_a_bad_network_is_refused(given, message):
    with pytest.raises(ValueError, match=message):
        hs.Network(**{"gain": GAIN, "p_max": 1.0} | given)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hs.max_gee(GAIN), "net must be a Network"),
        (lambda: hs.max_gee(NET, method="exact"), "method must be 'fast', 'paper' or 'plain'"),
        (lambda: hs.max_gee(NET, rtol=-1), "rtol must be"),
        (lambda: hs.max_gee(NET, rtol=np.nan), "rtol must be"),
        (lambda: hs.max_gee(NET, rtol=[1e-3]), "rtol must be"),
        (lambda: hs.max_gee(NET, rtol=0), "rtol and atol are both 0"),
        (lambda: hs.max_gee(NET, atol=np.inf), "atol must be"),
        (lambda: hs.max_gee(NET, max_memory="lots"), "max_memory must be"),
        (lambda: hs.max_gee(NET, max_seconds=0), "max_seconds must be"),
        (lambda: hs.max_gee(NET, max_nodes=0.5), "max_nodes must be"),
        (lambda: hs.max_gee(NET, threads=0), "threads must be"),
        (lambda: hs.max_gee(NET, throughput=-1), "throughput must be zero or positive"),
        (lambda: hs.max_gee(NET, throughput=1, method="paper"), "method='paper' covers only"),
        (lambda: hs.max_throughput(NET, total_power=np.nan), "total_power must be finite"),
        (lambda: hs.min_power(hs.Network([GAIN] * 3, 1.0), [1, 2]), r"throughput has shape \(2,\)"),
        (lambda: hs.htee(NET, 1.5), "omega must be between 0 and 1, got 1.5"),
        (lambda: hs.hierarchy(NET, []), "stages must be a list"),
        (lambda: hs.hierarchy(NET, "power"), "stages must be a list"),
        (lambda: hs.hierarchy(NET, ["thruput"]), "unknown objective 'thruput'.*Did you mean 'throughput'"),
        (lambda: hs.hierarchy(NET, ["gee", ("gee", 0.9)]), "'gee' is repeated"),
        (lambda: hs.hierarchy(NET, [("gee", 1.1), "power"]), "factor of 'gee' must be between 0 and 1"),
        (lambda: hs.hierarchy(NET, [("gee", -0.1), "power"]), "factor of 'gee' must be between 0 and 1"),
        (lambda: hs.hierarchy(NET, [("gee", 0.9, 1)]), "a stage must be"),
        (lambda: hs.hierarchy(NET, ["gee", "power"], method="paper"), "method='paper' covers only"),
        (lambda: hs.max_wsee(NET, method="plain"), "method='plain' covers only"),
        (lambda: hs.htee(hs.Network(GAIN, 1, max_sinr=9), method="paper"), "does not cover a highest SINR"),
        (lambda: hs.htee(hs.Network([GAIN], 1, carriers=True), method="paper"), "not cover several carriers"),
        (lambda: hs.weighted_sum(NET, 0, 0), "both 0"),
        (lambda: hs.weighted_sum(NET, 1, -1), "power_weight must be zero or positive"),
        (lambda: hs.utility_profile(NET, {}), "at least one positive weight"),
        (lambda: hs.utility_profile(NET, {"speed": 1}), "unknown objective 'speed'"),
        (lambda: hs.utility_profile(NET, [1, 2, 3]), "one for each of 2 users"),
    ],
)
def test_a_bad_argument_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_misspelt_setting_is_named():
    with pytest.raises(TypeError, match=r"'max_time'.*max_seconds"):
        hs.max_gee(NET, max_time=1)


def test_a_network_keeps_its_own_read_only_copy():
    gain = np.array([GAIN, GAIN], np.float32)
    net = hs.Network(gain, 1.0)
    gain[...] = 0
    assert hs.max_gee(net[1]).value == hs.max_gee(NET).value
    for array in (net.gain, net.p_max, net[0].gain, net[[0]].noise):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1


def test_rates_follow_the_definition():
    net = hs.Network(GAIN, 1.0, noise=[1, 2], bandwidth=10, weights=[1, 3], self_interference=[4, 0])
    rate = 10 * np.log2([1 + 5 / (1 + 2 + 1), 1 + 20 / (2 + 1)])
    assert net.rate([0.5, 1]) == pytest.approx(rate)
    assert net.gee([0.5, 1]) == pytest.approx((rate[0] + 3 * rate[1]) / 6.4)


def test_only_a_solve_imports_numba():
    script = """
import sys, hierra_sim as hs, hierra_sim.strategies as strategies
strategies.parse_strategies(["tp", "htee", "wmmse"], [0.9])
try:
    hs.htee(hs.Network([[1.0]], 1.0), omega=2)
except ValueError:
    print("numba" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"
