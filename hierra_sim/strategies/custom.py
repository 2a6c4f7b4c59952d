"""A user's own algorithm: find it, and check its answers."""

import pkgutil
from collections.abc import Callable
from typing import Any

import numpy as np

from ..checks import Floats
from ..errors import InputError
from ..network import FEASIBILITY_SLACK, Network

# A neural network in float32 overshoots a budget by this much when it means full power.
_OVERSHOOT = 1e-6


class WrongAnswer(Exception):
    """An algorithm returned something that is no feasible allocation."""


def import_algorithm(name: str) -> Callable:
    try:
        algorithm = pkgutil.resolve_name(name)
    except (Exception, SystemExit) as failure:
        error = failure
        try:
            # resolve_name takes a module that fails to import for a missing attribute.
            __import__(name.rpartition(".")[0])
        except (Exception, SystemExit) as cause:
            error = cause
        missing = isinstance(error, ModuleNotFoundError) and name.startswith(f"{error.name}.")
        hint = "; it must be installed, or lie in the working folder" if missing else ""
        raise InputError(
            f"strategy {name!r} cannot be imported: {type(error).__name__}: {error}{hint}"
        ) from None
    if not callable(algorithm):
        raise InputError(f"strategy {name!r} is a {type(algorithm).__name__}, not a function of a Network")
    return algorithm


def checked_answer(net: Network, answer: Any) -> Floats:
    if hasattr(answer, "power") and hasattr(answer, "status"):
        answer = answer.power
    try:
        power = np.asarray(answer)
    except ValueError:
        power = np.asarray(None)
    if power.dtype.kind not in "fiub":
        raise WrongAnswer(f"it returned {answer!r:.60}, not real powers")
    if power.size != net.users or power.squeeze().ndim > 1:
        raise WrongAnswer(f"it returned shape {power.shape}, not one power for each of {net.users} users")
    power = power.astype(float).reshape(net.users)
    outside = ~((power >= 0) & (power <= net.p_max * (1 + _OVERSHOOT)))
    if outside.any():
        k = outside.argmax()
        raise WrongAnswer(
            f"infeasible: power[{k}] = {power[k]:g} W is not within 0 and p_max = {net.p_max[k]:g} W"
        )
    power = np.minimum(power, net.p_max)
    if net.min_rate.any():
        rate = net.rate(power)
        if (short := rate < net.min_rate * (1 - FEASIBILITY_SLACK)).any():
            k = short.argmax()
            raise WrongAnswer(
                f"infeasible: rate[{k}] = {rate[k]:g} bit/s is below min_rate = {net.min_rate[k]:g}"
            )
    return power
