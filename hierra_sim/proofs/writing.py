"""Write the proof of one solve, and have the checker judge it."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from ..antennas import AntennaNetwork, AnyNetwork, Downlink, with_unit_beams
from ..errors import InputError
from ..network import Network, has_shared_budgets
from ..network_arguments import OWN_AXES
from ..solvers import Solution
from ..solvers.goals import OBJECTIVES
from ..solvers.lapack import one_blas_thread
from ..solvers.options import Settings, SolverOptions, options_from
from ..solvers.problems import UTILITIES, solve_stages
from ..solvers.solution import solution_from
from ..strategies import Instances, Strategy, strategy_from_label
from ..strategies.strategy import Optimum, Profile, Schedule, WeightedSum
from . import check, hints
from .check import Effort, UnprovedError

# The least share by which a proof's bound is looser than the solver's.
LOOSER = 1e-3
DEFAULT_SECONDS = 60.0


@dataclass(frozen=True)
class Proof:
    """What the checker says of a proof, and the proof's arrays.

    Attributes
    ----------
    status : {"proved", "unproved", "false", "refused"}
        "unproved" says nothing against the solve. "false" comes with the reason, such as a better allocation.
        "refused" is for a file that is damaged, too large or no proof.
    text : str
        What is proved, with a line for each stage; or why nothing is.
    arrays : dict of ndarray
        Those of the .npz file. Empty from `check_proof`.

    Examples
    --------
    >>> import hierra_sim as hs
    >>> proof = hs.prove(hs.Network([[3]], p_max=1, min_rate=5))
    >>> proof.status, proof.text
    ('proved', 'no allocation is feasible')
    """

    status: str
    text: str
    arrays: dict[str, Any] = field(default_factory=dict, repr=False)

    def save(self, path: str | os.PathLike) -> Path:
        """Write the .npz file.

        Parameters
        ----------
        path : str or path
            A file of this name is replaced.

        Returns
        -------
        pathlib.Path
            That file.

        Examples
        --------
        >>> import hierra_sim as hs
        >>> hs.prove(hs.Network([[3]], p_max=1)).save("tp.npz").name
        'tp.npz'
        """
        if not self.arrays:
            raise InputError(f"there is no proof to save: {self.text}")
        with open(path, "wb") as file:
            np.savez_compressed(file, **self.arrays)
        return Path(path)


def prove(
    net: AnyNetwork,
    strategy: str = "tp",
    solution: Solution | None = None,
    *,
    proof_seconds: float = DEFAULT_SECONDS,
    **settings: Unpack[Settings],
) -> Proof:
    """Prove the bound of one solve, with a checker that shares no code with the solvers.

    Parameters
    ----------
    net : Network, Downlink or Uplink
        One network.
    strategy : str, default "tp"
        The problem, as in a study's key `strategies`: such as "gee", "htee95", "schedule" or
        "hierarchy:fairness@0.5:throughput".
    solution : Solution, optional
        What a solver has returned for that problem. By default, the problem is solved.
    proof_seconds : float, default 60
        The cap on writing and checking the proof.
    method, rtol, atol, max_nodes, max_seconds, max_memory, threads : optional
        Those of the solvers. The proof's bound is looser by `rtol`, or by 0.1 % if that is more.

    Returns
    -------
    Proof
        Its `save` writes the file that `check_proof`, or the checker alone, reads.

    Examples
    --------
    >>> import hierra_sim as hs
    >>> proof = hs.prove(hs.Network([[15, 100], [100, 3]], p_max=1))
    >>> proof.status
    'proved'
    >>> print(proof.text)  # doctest: +ELLIPSIS
    no allocation has throughput above 4.004... bit/s; this one has 4 bit/s
    """
    options = options_from(settings)
    SolverOptions(max_seconds=proof_seconds)
    if not isinstance(net, Network | AntennaNetwork) or net.shape:
        raise InputError("a proof is of one network; take it out of a batch with net[index]")
    if not isinstance(strategy, str) or not is_provable(own := strategy_from_label(strategy)):
        raise InputError(f"only a strategy that gives a bound can be proved, not {strategy!r:.60}")
    own.check(net, options)
    if solution is None and len(own.stages) > 1:
        stages = [solution_from(found, net) for found in solve_stages(net, own.stages, options, {})]
    elif solution is None:
        found = own.solve(Instances(net), options)
        stages = [Solution(found.power, found.rate, math.nan, found.bound, "", 0, beams=found.beams)]
    else:
        stages = list(solution.stages or [solution])
        shape = (*net.gain.shape[:-2], net.users) if isinstance(net, Network) else (net.users,)
        if len(stages) != max(len(own.stages), 1) or np.shape(solution.power) != shape:
            raise InputError(f"this solution is not one of {strategy!r} on this network")
        if solution.status == "heuristic":
            raise InputError("a baseline's solution has no bound to prove")
    return proof_of(net, own, stages, options.rtol, proof_seconds)


def check_proof(path: str | os.PathLike, max_seconds: float = 600.0) -> Proof:
    """Check a proof's file, as ``python check.py FILE`` does.

    Parameters
    ----------
    path : str or path
        The .npz file.
    max_seconds : float, default 600
        The cap on the checker's search.

    Returns
    -------
    Proof
        The checker's verdict.

    Examples
    --------
    >>> import hierra_sim as hs
    >>> path = hs.prove(hs.Network([[15, 100], [100, 3]], p_max=1), "gee").save("gee.npz")
    >>> hs.check_proof(path).status
    'proved'
    """
    return Proof(*check.check_file(path, max_seconds)[:2])


def is_provable(strategy: Strategy) -> bool:
    return isinstance(strategy, Optimum | Schedule | WeightedSum | Profile)


def proof_of(
    net: AnyNetwork,
    strategy: Strategy,
    solved: Sequence[Solution],
    rtol: float,
    seconds: float,
    is_anew: bool = False,
) -> Proof:
    """Return the proof of these stages.

    With `is_anew`, the earlier ones are from other solves than the last, which may have found other values.
    """
    effort, is_anew = Effort(seconds=seconds), is_anew and len(solved) > 1
    with one_blas_thread(), np.errstate(all="ignore"):
        # The last stage was asked to keep at most its share of an earlier one's bound.
        for best in ("value", "bound")[: 1 + is_anew]:
            try:
                arrays = _claims(net, strategy, solved, rtol, best, is_anew)
            except UnprovedError as error:
                return Proof("unproved", str(error))
            proof = Proof(*check.check(arrays, effort, partial(hints.prove_bound, net))[:2], arrays)
            if proof.status != "false":
                break
    if proof.status == "false" and is_anew and len(solved) > 2:
        return Proof("unproved", f"its earlier stages may have been others: {proof.text}")
    return proof


def network_arrays(net: AnyNetwork) -> dict[str, Any]:
    if isinstance(net, Network):
        return {name: getattr(net, name) for name in ("gain", *OWN_AXES)}
    if has_shared_budgets(net) or not net.serves.all():
        raise UnprovedError(
            "beams have no proof under several budgets, or with antennas that serve only some"
        )
    arrays = {name: vars(net)[name] for name in ("channel", *OWN_AXES) if name in vars(net)}
    return {"max_sinr": np.full(net.users, math.inf), "downlink": isinstance(net, Downlink)} | arrays


def _claims(
    net: AnyNetwork, strategy: Strategy, solved: Sequence[Solution], rtol: float, best: str, is_anew: bool
) -> dict[str, Any]:
    """Return the problem, the allocations and the bounds. A stage keeps a share of each earlier `best`."""
    arrays = {"format": check.FORMAT, **network_arrays(net), "on_off": strategy.on_off}
    arrays |= {"throughput": strategy.throughput} if strategy.throughput else {}
    arrays |= {"total_power": strategy.total_power} if strategy.total_power < math.inf else {}
    stages, weights = strategy.stages or (("throughput", 1.0),), strategy.weights
    if isinstance(strategy, WeightedSum):
        stages = (("weighted_sum", 1.0),)
        arrays |= {"throughput_weight": weights["throughput"], "power_weight": weights["power"]}
    elif isinstance(strategy, Profile):
        stages = (("profile", 1.0),)
        arrays["profile"] = [weights.get(name, 0.0) for name in UTILITIES]
        arrays["profile_rates"] = np.broadcast_to(weights.get("rates", 0.0), net.users)
    if np.isfinite(solved[-1].power).all() and any(np.isnan(own.power).any() for own in solved):
        raise UnprovedError("an earlier stage has found no allocation this time")
    # After a stage without an allocation there is nothing to keep.
    solved = solved[: next((n + 1 for n, own in enumerate(solved) if np.isnan(own.power).any()), len(solved))]

    def value_of(objective: str, own: Solution) -> float:
        of = OBJECTIVES[objective].value if objective in OBJECTIVES else strategy.value
        return (
            float(of(with_unit_beams(net, own.beams), own.power))
            if np.isfinite(own.power).all()
            else math.nan
        )

    for number, ((objective, share), own) in enumerate(zip(stages, solved, strict=False), 1):
        sign, bound, value = -1.0 if objective == "power" else 1.0, float(own.bound), value_of(objective, own)
        if math.isinf(bound):
            raise UnprovedError("the solve stopped before it had a bound")
        # A bound of 0 cannot be told from an optimum of 0.
        bound += sign * 0.999 * max(rtol, LOOSER) * abs(bound) if abs(bound) > 1e-100 or sign < 0 else 1e-12
        stage = {"objective": objective, "power": own.power, "value": value, "bound": bound}
        stage |= {} if own.beams is None else {"beams": own.beams}
        if number < len(solved):
            [kept] = (
                OBJECTIVES[objective].keeping(value if best == "value" else float(own.bound), share).values()
            )
            later = [sign * value_of(objective, other) for other in solved[number:] if is_anew]
            stage["kept"] = sign * np.fmin.reduce([sign * kept, *later])
        arrays |= {f"stage{number}_" * (number < len(solved)) + name: array for name, array in stage.items()}
    return {name: np.array(array) for name, array in arrays.items()}
