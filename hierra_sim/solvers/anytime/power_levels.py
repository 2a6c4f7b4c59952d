"""A bound on the throughput of a dense network at low SNR, where few links are on."""

import ctypes
import math

import numpy as np

from ...checks import Floats
from ...network import Network

# Python sees a Ctrl-C between two slices.
_NODES_PER_SLICE = 4096
# The tangents of a link whose SNR is at most so high. The last two add up to 2, for a level at full power.
_TANGENTS = (
    (0.5, (0, 2)),
    (4.0, (0, 0.75, 1.25)),
    (12.0, (0, 0.3125, 0.8125, 1.1875)),
    (math.inf, (0, 0.125, 0.375, 0.8125, 1.1875)),
)
# Above this SNR the levels overstate the rates too much.
_MOST_SNR = 500.0


def suits(net: Network, power: Floats) -> bool:
    """Tell whether a `LevelSearch` is worth running on one network, given a good allocation in W."""
    snr = (np.diag(net.gain) + net.self_interference) * net.p_max / net.noise
    on = np.count_nonzero(power > 0.01 * net.p_max)
    return bool(snr.max() <= _MOST_SNR and 3 * on <= 2 * net.users and not net.min_rate.any())


class LevelSearch:
    """A resumable search for an upper `bound`, in bit/s, on the weighted throughput of one network.

    It ignores minimum rates: the bound holds with them, but `power` may miss them.
    """

    def __init__(self, net: Network) -> None:
        from ..kernels.runtime import cache, structs
        from ..kernels.schedule.levels import search, tree

        gain = net.gain * net.p_max / net.noise[:, None]
        a, s = np.diag(gain), net.self_interference * net.p_max / net.noise
        w = net.weights * net.bandwidth / math.log(2)
        order = np.argsort(-w * np.log1p(a / (1 + s)), kind="stable")
        users, stride = net.users, structs.padded(net.users)
        heard = np.zeros((stride, stride))
        heard[:users, :users] = (gain - np.diag(a))[np.ix_(order, order)]
        levels, tangents = np.zeros(users, np.int64), np.zeros((users, tree.MOST_LEVELS + 1))
        for j, snr in enumerate((a + s)[order]):
            points = next(points for most, points in _TANGENTS if snr <= most)
            levels[j], tangents[j, : len(points)] = len(points) - 1, points

        self._net, self._order = net, order
        self._advance = cache.compiled(search.advance, structs.pointer_to(search.LevelSearch))
        self._workspace = structs.Workspace(search.LevelSearch, users)
        self._state, inputs = self._workspace.view(search.LevelSearch), self._workspace.view(tree.LevelTree)
        self._state.upper, inputs.users, inputs.stride = math.inf, users, stride
        arrays = {"a": a[order], "s": s[order], "w": w[order], "heard": heard, "caused": heard.T}
        for name, array in (arrays | {"levels": levels, "tangents": tangents}).items():
            ctypes.memmove(getattr(inputs, name), array.tobytes(), array.nbytes)

    def advance(self, nodes: int, value: float, target: float) -> int:
        """Examine up to `nodes` more nodes, and return how many. Fewer means that it has no more to prove.

        `value` is the best throughput known, and a `bound` of `target` is enough. Both are in bit/s.
        """
        state, began = self._state, self._state.nodes
        state.value, state.target = value, target
        while state.nodes < began + nodes:
            state.stop = min(state.nodes + _NODES_PER_SLICE, began + nodes)
            if not self._advance(self._workspace.address):
                break
        return state.nodes - began

    @property
    def bound(self) -> float:
        """It never rises, and is infinite at first."""
        return self._state.upper

    @property
    def power(self) -> Floats | None:
        """The best allocation met so far, in W."""
        if self._state.best == 0:
            return None
        shares = np.frombuffer(ctypes.string_at(self._state.best_power, 8 * self._net.users))
        return shares[np.argsort(self._order)] * self._net.p_max
