"""Tighten the bound in steps: iterate, refit the model, and add knots and phases where they pay."""

import math
from collections.abc import Callable

import numpy as np

from ...checks import Floats
from ...network import Network
from ..goals import Goal
from ..lapack import one_blas_thread
from .certificate import FREQUENCY, proven_bound
from .hats import Hats, in_hats
from .pairwise_model import NoiseShares, NormalisedNetwork, price_goal, reachable_sinr, sinr_of, v_of
from .semidefinite import Map, Semidefinite

# An iteration counts as so many nodes, and more for each hat and phase, which is about what it takes.
_NODES_PER_ITERATION, _NODES_PER_HAT, _NODES_PER_PHASE = 500, 1, 3
# Bytes for each pair of hats, at the peak.
_ENTRY_BYTES = 240
_ITERATIONS_PER_STEP, _STEPS_PER_MODEL = 10, 4
# Those that decompose their matrices. The last must, for its certificate. At first they move fast.
_EXACT_ITERATIONS, _EXACT_AT_FIRST = (2, 5, 9), (1, 2, 3, 5, 7, 9)
# ADMM's penalty, as a share of a typical rate.
_PENALTY = 0.12
# A model has stalled if it leaves this share of the excess. Then so many knots for each user are added.
_STALLED, _MORE_KNOTS, _MOST_KNOTS = 0.88, 0.4, 12
# Phases start once the excess is within this multiple of F's own. A hat with this mean gets one.
_PHASES_FROM, _PHASED_MEAN = 2.0, 0.01
# The shares move by this power of their slopes over the count of steps. Longer moves swing to and fro.
_SHARE_POWER = 2.0
# Phases and minimum rates win back all but about this share of what F overrates.
_LEFT_OF_EXCESS = 0.15


class SinrRelaxation:
    """What it proves is about allocations that reach the level which it is given. Levels may only rise."""

    def __init__(self, net: Network, goal: Goal, max_memory: int, cuts_ranges: bool = True) -> None:
        self._net, self._goal, self._cuts_ranges = net, goal, cuts_ranges
        self._network = NormalisedNetwork(net, np.maximum(net.min_rate, goal.common_rate))
        self._most_hats = min(math.isqrt(max_memory // _ENTRY_BYTES), _MOST_KNOTS * net.users)
        self._solver: Semidefinite | None = None
        self._steps, self._excess_at_refit = 0, math.inf
        # Both are levels. The floor is about the best that the bound can become.
        self.bound = self.floor = math.inf
        # By how many bit/s the bound overrates throughput, and F does at its maximum.
        self.excess, self.model_excess = 0.0, math.inf

    @property
    def memory(self) -> int:
        return _ENTRY_BYTES * len(self._solver.hats) ** 2 if self._solver else 0

    def aim(self, power: Floats, level: float) -> None:
        """Fit the model to this allocation, and set `floor`. If that is infinite, do not `step`."""
        network = self._network
        if not 0 < 2 * len(network.weight) < self._most_hats:
            return
        # Under a throughput target the price depends on the excess, and the excess on the price.
        for _ in range(2 if self._goal.throughput > 0 else 1):
            with one_blas_thread(), np.errstate(all="ignore"):
                if (pricing := price_goal(self._net, self._goal, power, level, self.excess)) is None:
                    return
                self._pricing, self._shares = pricing, NoiseShares(network)
                self._v = v_of(network.sinr(pricing.power), network.weight)
                best = self._shares.fit(pricing.cost, self._v)
                self._model = model = self._shares.model(pricing.cost)
                # The model can have a far higher maximum than the one near the allocation.
                rival = model.climb(np.sqrt(network.weight), network.highest_v, 40)
                if not math.isfinite(top := max(model.value(best), model.value(rival))):
                    return
                self.model_excess = self._excess_of(top)
                self.excess = _LEFT_OF_EXCESS * self.model_excess
                self.floor = self._level_of(top - (self.model_excess - self.excess) / network.unit)

    def step(self, power: Floats, level: float, spend: Callable[[int], None], map_on_threads: Map) -> Floats:
        """Run a few iterations, of which `spend` hears beforehand, in nodes. Returns an allocation to try."""
        network = self._network
        with one_blas_thread(), np.errstate(all="ignore"):
            if self._solver is None:
                self._solver = self._first_solver()
            elif self._steps % _STEPS_PER_MODEL == 0 or self._is_noisy:
                self._refit(self._solver, power, level)
            self._steps, solver = self._steps + 1, self._solver
            size = _NODES_PER_HAT * len(solver.hats) + _NODES_PER_PHASE * len(solver.phased)
            exact = _EXACT_ITERATIONS if self._steps > 1 else _EXACT_AT_FIRST
            for count in range(_ITERATIONS_PER_STEP):
                spend(_NODES_PER_ITERATION + size)
                solver.iterate(count in exact, map_on_threads)
            top = proven_bound(solver.model, solver.certificate)
            if not (self._model.is_valid and math.isfinite(top)):
                raise np.linalg.LinAlgError("the bound's premises do not hold")
            self.bound, self.excess = min(self.bound, self._level_of(top)), self._excess_of(top)
            self._v = solver.typical_v
            v = self._model.climb(self._v, network.highest_v, 10)
            return network.power_for(np.maximum(sinr_of(v, network.weight), network.least_sinr))

    def last_step(self) -> tuple[NormalisedNetwork, Floats, Floats, Semidefinite]:
        """Return what its bound rests on: the network, a watt's cost, the noise's shares and the solver."""
        assert self._solver is not None
        return self._network, self._pricing.cost, self._shares.shares, self._solver

    def _first_solver(self) -> Semidefinite:
        network, weight = self._network, self._network.weight
        sinr = sinr_of(self._v, weight)
        # The shares hardly matter where the noise does not.
        by_noise = network.noise * sinr / np.fmax(self._pricing.power[network.kept] / network.p_max, 1e-300)
        self._is_noisy = bool(by_noise.sum() > 0.01 * np.count_nonzero(sinr))
        self._shares.loosen()
        self._model = self._shares.model(self._pricing.cost)
        needed = self._pricing.needed / network.unit - network.granted
        last = reachable_sinr(network, self._model, needed if self._cuts_ranges else -math.inf)
        model = in_hats(network, self._model, Hats.around(network, self._v, last, self._most_hats))
        rate = np.log1p(sinr) + 1e-100
        self._penalty = _PENALTY * float(weight @ rate**2 / rate.sum())
        return Semidefinite(model, self._penalty, self._v, np.arange(0), np.empty(0, complex), None)

    def _refit(self, solver: Semidefinite, power: Floats, level: float) -> None:
        if is_due := self._steps % _STEPS_PER_MODEL == 0:
            excess = min(self.excess, self.model_excess)
            self._pricing = price_goal(self._net, self._goal, power, level, excess) or self._pricing
        self._shares.improve(self._pricing.cost, solver.met(), max(_SHARE_POWER / (self._steps + 3), 0.1))
        self._model = self._shares.model(self._pricing.cost)
        if is_due:
            self._solver = self._refined(solver)
        else:
            solver.load(in_hats(self._network, self._model, solver.hats))

    def _refined(self, old: Semidefinite) -> Semidefinite:
        """Return a solver that is scaled anew, and perhaps has more knots and phases."""
        network, hats, had_phases = self._network, old.hats, len(old.phased) > 0
        has_stalled = self.excess > _STALLED * self._excess_at_refit
        has_phases = had_phases or self.excess < (3 if has_stalled else 1) * _PHASES_FROM * self.model_excess
        count = min(int(_MORE_KNOTS * len(hats.first)) + 1, self._most_hats - len(hats))
        split, knots = old.best_knots(count if has_stalled and has_phases == had_phases else 0)
        # New knots set the solver back for a while.
        self._excess_at_refit = math.inf if len(split) else self.excess
        is_phased = (old.mass > _PHASED_MEAN) & has_phases
        is_phased[old.phased] = True
        phased = np.flatnonzero(np.insert(is_phased, split, has_phases))

        sent = self._pricing.power[network.kept] / network.p_max
        ratio = np.maximum(sent, 1e-3 * sent.max() + 1e-300) / np.maximum(self._v, 0.5 * hats.offset)
        model = in_hats(network, self._model, hats.with_knots(split, knots))
        return Semidefinite(model, self._penalty, self._v, phased, ratio ** (-1j * FREQUENCY), old)

    def _excess_of(self, value: float) -> float:
        pricing, network = self._pricing, self._network
        at_aim = float(self._net.throughput(pricing.power) - pricing.cost @ pricing.power)
        return max((value + network.granted) * network.unit - at_aim, 0.0)

    def _level_of(self, value: float) -> float:
        return self._pricing.level_for((value + self._network.granted) * self._network.unit)
