"""Look for better allocations. The work is measured in moves, each about as long as 16 boxes."""

from dataclasses import replace

import numpy as np

from ...checks import Floats
from .. import rows
from ..constraints import Constraints, Rates
from ..goals import SEEKING
from ..lapack import one_blas_thread
from .kernel_calls import KernelInput, KernelInstance, load_local_search, search_locally


class LocalSearch:
    """A kernel walks from one local optimum to the next. Under constraints, SLSQP does."""

    def __init__(self, instance: KernelInstance) -> None:
        self._instance = instance
        self._random = np.random.default_rng(0)
        self._climbs = self.moves = 0

    def advance(self, moves: int) -> None:
        instance, self.moves = self._instance, self.moves + moves
        load_local_search(instance.kernel_input)
        if not instance.is_constrained:
            # Some hundredths of a second at a time.
            most = max(2**20 // instance.net.users**2, 4)
            for done in range(0, moves, most):
                instance.clock.check()
                instance.offer_row(self._walk(instance.kernel_input, min(most, moves - done)))
        while instance.is_constrained and self._climbs * max(2 * instance.net.users, 64) < self.moves:
            self.start_at(self._next_start())
            self._climbs += 1

    def start_at(self, power: Floats) -> None:
        instance = self._instance
        load_local_search(instance.kernel_input)
        power = np.minimum(power, instance.net.p_max)
        instance.offer_row(self._walk(replace(instance.kernel_input, start=power), 1))
        if instance.is_constrained and not instance.is_decided:
            with instance.clock.stopped():
                from ..constrained_climb import best_scale, climb
            with one_blas_thread(), np.errstate(all="ignore"):
                rates, constraints = Rates(instance.net), Constraints(instance.net, instance.goal)
                start = best_scale(rates, constraints, np.minimum(power, constraints.most)[None])
                power = climb(rates, constraints, start, np.arange(1), instance.clock.check)[0]
            instance.offer_row(self._walk(replace(instance.kernel_input, start=power), 1))

    def _walk(self, given: KernelInput, moves: int) -> Floats:
        return search_locally(given, moves, int(self._random.integers(2**31)))

    def _next_start(self) -> Floats:
        """Return the best for throughput alone; the best so far; and then that with a few users changed."""
        instance, net, random = self._instance, self._instance.net, self._random
        if self._climbs == 0 or instance.power is None:
            free = instance.kernel_input.relaxed(SEEKING["throughput"])
            start = net.p_max * (random.random(net.users) if self._climbs else 1.0)
            return self._walk(replace(free, start=start), net.users)[rows.RESULT_HEAD : -net.users]
        power = instance.power.copy()
        if self._climbs > 1:
            chosen = random.integers(net.users, size=random.integers(1, 4))
            is_low = net.rate(power)[chosen] < np.median(net.rate(power)) + 1e-3 * net.bandwidth
            power[chosen] = np.where(
                is_low, np.maximum(30 * power[chosen], power.mean()), power[chosen] / 1000
            )
        return power
