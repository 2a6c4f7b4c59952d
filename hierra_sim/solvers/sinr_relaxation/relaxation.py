"""Tighten the bound in steps: iterate, cut off the SINRs that cannot win, and add tangents where they pay."""

import math
from collections.abc import Callable

import numpy as np

from ...checks import Floats
from ...network import Network
from ..goals import Goal
from ..lapack import one_blas_thread
from .pairwise_model import NormalisedNetwork, fit_model, price_goal, sinr_of, v_of
from .semidefinite import ENTRY_BYTES, Semidefinite
from .states import Grid

# An iteration counts as this many nodes for each state, which is about what it takes.
NODES_PER_STATE = 6
_ITERATIONS_PER_STEP, _STEPS_PER_GRID = 10, 2
# The first tangents exceed a user's term by this share of a typical rate.
_FIRST_EXCESS = 0.04
_ROUNDING = 1e-9


class SinrRelaxation:
    """What it proves is about allocations that reach the level which it is given. Levels may only rise."""

    def __init__(self, net: Network, goal: Goal, max_memory: int) -> None:
        self._net, self._goal, self._network = net, goal, NormalisedNetwork(net)
        self._most_states = math.isqrt(max_memory // ENTRY_BYTES)
        self._solver: Semidefinite | None = None
        # By how many bit/s the bound overrates throughput.
        self.excess = 0.0
        self._steps = 0
        # The model can have a far higher maximum than the one near the best allocation.
        self._rival = np.sqrt(self._network.weight)
        # Both are levels. The floor is about the best that the bound can become.
        self.bound = self.floor = math.inf
        # The excess at the floor.
        self.floor_excess = math.inf

    @property
    def memory(self) -> int:
        return ENTRY_BYTES * len(self._solver.moments) ** 2 if self._solver else 0

    def aim(self, power: Floats, level: float) -> None:
        """Fit the model to this allocation, and set `floor`. If that is infinite, do not `step`."""
        network = self._network
        if not 0 < 3 * len(network.weight) < self._most_states:
            return
        # Under a throughput target the price depends on the excess, and the first excess on the price.
        for _ in range(3 if self._solver is None and self._goal.throughput > 0 else 1):
            with one_blas_thread(), np.errstate(all="ignore"):
                pricing = price_goal(self._net, self._goal, power, level, self.excess)
                if pricing is None:
                    return
                v = v_of(network.sinr(pricing.power), network.weight)
                self._pricing, (self._model, self._best) = pricing, fit_model(network, pricing.cost, v)
                highest = v_of(network.highest_sinr, network.weight)
                top = max(map(self._model.value, (self._best, self._model.climb(self._rival, highest, 40))))
                self.floor = self._level_of(top) if math.isfinite(top) else math.inf
                self.floor_excess = self._excess_of(top)
                if self._solver is None:
                    self.excess = self.floor_excess

    def step(self, power: Floats, level: float, spend: Callable[[int], None]) -> Floats:
        """Run a few iterations, of which `spend` hears beforehand, in nodes. Returns an allocation to try."""
        with one_blas_thread(), np.errstate(all="ignore"):
            if self._solver is None or self._steps % _STEPS_PER_GRID == 0:
                self.aim(power, level)
                self._solver = self._refined(self._solver) if self._solver else self._first_solver()
            self._steps += 1
            for _ in range(_ITERATIONS_PER_STEP):
                spend(NODES_PER_STATE * len(self._states.v))
                self._solver.iterate()
            self._conclude(self._solver.bounds())
            v = self._states.likeliest(self._solver.solution)
            self._rival = self._model.climb(v, self._grid.high, 20)
            return self._network.power_for(sinr_of(self._rival, self._network.weight))

    def _first_solver(self) -> Semidefinite:
        net, network = self._net, self._network
        least_rate = np.maximum(net.min_rate, self._goal.common_rate)[network.kept] / net.bandwidth
        high = v_of(network.highest_sinr, network.weight) * (1 + _ROUNDING)
        low = np.minimum(v_of(np.expm1(least_rate * math.log(2)), network.weight), high) * (1 - _ROUNDING)
        rate = np.log1p(sinr_of(self._best, network.weight)) + 1e-100
        self._typical_rate = float(network.weight @ rate**2 / rate.sum())
        spacing = math.sqrt(4 * _FIRST_EXCESS * self._typical_rate)
        while (grid := Grid.around(self._best, network.weight, low, high, spacing)).size > self._most_states:
            spacing *= 1.2
        self._grid = grid
        return self._new_solver()

    def _refined(self, old: Semidefinite) -> Semidefinite:
        """Return the relaxation on a finer grid, and going on from where the old one is."""
        before = self._states
        overrated = before.weights(old.solution) * before.excess
        self._grid.add_tangents(before, overrated, self._most_states - self._grid.size)
        new = self._new_solver()
        to_new, to_old = self._states.mixtures(before), before.mixtures(self._states)
        new.moments[:] = to_new @ old.moments @ to_new.T
        new.multiplier[:] = to_old.T @ old.multiplier @ to_old
        return new

    def _new_solver(self) -> Semidefinite:
        self._states = states = self._grid.states(self._model)
        self._constant, gains, penalties = states.quadratic(self._model)
        return Semidefinite(states.user[~states.is_base], gains, penalties, rho=self._typical_rate)

    def _conclude(self, bounds: Floats) -> None:
        """Conclude from a bound on F, less its constant, given each state."""
        states, pricing, network = self._states, self._pricing, self._network
        bounds = bounds + self._constant + _ROUNDING * (abs(states.value).sum() + abs(self._constant))
        if not (self._model.is_valid and np.isfinite(bounds).all()):
            raise np.linalg.LinAlgError("the bound's premises do not hold")
        top = float(np.maximum.reduceat(bounds, np.flatnonzero(states.is_base)).min())
        self.bound = min(self.bound, self._level_of(top))
        self.excess = self._excess_of(top)
        self._grid.keep_only(states, bounds - (pricing.needed / network.unit - network.granted))

    def _excess_of(self, value: float) -> float:
        pricing, network = self._pricing, self._network
        at_aim = float(self._net.throughput(pricing.power) - pricing.cost @ pricing.power)
        return max((value + network.granted) * network.unit - at_aim, 0.0)

    def _level_of(self, value: float) -> float:
        return self._pricing.level_for((value + self._network.granted) * self._network.unit)
