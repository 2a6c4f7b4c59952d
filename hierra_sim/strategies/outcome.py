"""What one strategy gives on a batch of networks."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..antennas import AnyNetwork, with_unit_beams
from ..checks import Complexes, Floats
from ..network import Network, allocation_shape
from ..solvers import rows
from ..solvers.solution import allocation_in, beams_in
from ..status import LIMITS, Status


@dataclass
class Outcome:
    """In the batch's shape. `errors` gives the cause for each index whose status is `error`."""

    power: Floats
    rate: Floats
    bound: Floats
    status: np.ndarray
    nodes: np.ndarray
    seconds: Floats
    # The most bytes that the open boxes took.
    memory: Floats
    errors: dict[tuple[int, ...], str] = field(default_factory=dict)
    beams: Complexes | None = None
    # Of a capped `htee`: see `Solution`.
    kept_bound: Floats | float = math.nan

    @classmethod
    def from_rows(cls, results: Floats, net: AnyNetwork) -> "Outcome":
        power, rate = allocation_in(results, net)
        return cls(
            power.copy(),
            rate.copy(),
            results[..., rows.BOUND].copy(),
            results[..., rows.STATUS].astype(np.int8),
            results[..., rows.NODES].astype(np.int64),
            results[..., rows.SECONDS].copy(),
            results[..., rows.MEMORY].copy(),
            beams=beams_in(results, net),
        )

    def scored(self, net: AnyNetwork, is_feasible: np.ndarray | None = None) -> "Outcome":
        """Return what powers chosen for an estimate give on the true gains. A miss keeps its powers."""
        net = with_unit_beams(net, self.beams)
        is_feasible = net.is_feasible(self.power) if is_feasible is None else is_feasible
        verdict = np.where(is_feasible, Status.HEURISTIC, Status.INFEASIBLE)
        status = np.where(np.isin(self.status, (*LIMITS, Status.ERROR)), self.status, verdict).astype(np.int8)
        rate, bound = net.rate(self.power), np.full(net.shape, math.nan)
        return replace(self, rate=rate, bound=bound, status=status, kept_bound=math.nan)

    @classmethod
    def of_heuristic(cls, net: AnyNetwork) -> "Outcome":
        """Return one whose powers, rates and seconds are yet to be filled in."""
        return cls(
            np.full((*net.shape, *allocation_shape(net)), math.nan),
            np.full((*net.shape, net.users), math.nan),
            np.full(net.shape, math.nan),
            np.full(net.shape, Status.HEURISTIC, np.int8),
            np.zeros(net.shape, np.int64),
            np.zeros(net.shape),
            np.zeros(net.shape),
            beams=None
            if isinstance(net, Network)
            else np.full((*net.shape, net.antennas, net.users), complex(math.nan, math.nan)),
        )
