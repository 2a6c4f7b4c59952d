"""A user's own algorithm: find it, call it, and check its answers."""

import math
import pkgutil
import time
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from typing import Any

import numpy as np

from ..checks import Floats
from ..errors import InputError
from ..network import FEASIBILITY_SLACK, PER_NETWORK, PER_USER, Network
from ..status import Status
from .outcome import Outcome
from .time_limit import TimeIsUp, Watchdog

# By this share of a budget, float32 or a solver's tolerance misses full power or none.
_ROUNDING = 1e-6


class WrongAnswer(Exception):
    """An algorithm returned something that is no allocation."""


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


def run_algorithm(
    algorithm: Callable, net: Network, *, batched: bool, seconds: float, watchdog: Watchdog | None
) -> Outcome:
    """A failure marks one instance: a batch that fails is halved until that one is alone."""
    outcome = Outcome.of_heuristic(net)
    # With a leading axis, so that a single network is indexed as a batch is.
    shape = net.shape or (1,)
    power, spent = outcome.power.reshape(-1, net.users), outcome.seconds.reshape(-1)

    def mark(instance: int, status: Status, cause: str = "") -> None:
        index = tuple(map(int, np.unravel_index(instance, net.shape)))
        outcome.status[index], outcome.power[index] = status, math.nan
        if cause:
            outcome.errors[index] = cause[:500]

    def call(chosen: Any) -> None:
        """`chosen` is the flat index of one network, or an array of them."""
        # With as many networks as users, a transposed answer would have the right shape.
        failure = (Status.PENDING, "") if np.size(chosen) == net.users > 1 else attempt(chosen)
        if failure and np.size(chosen) == 1:
            mark(np.ravel(chosen)[0], *failure)
        elif failure:
            for half in np.array_split(chosen, 2):
                call(half)

    def attempt(chosen: Any) -> tuple[Status, str] | None:
        part = _part(net, np.unravel_index(chosen, shape))
        began, imports = time.perf_counter(), len(watchdog.imports) if watchdog else 0
        try:
            try:
                with watchdog.limit(seconds) if watchdog and seconds < math.inf else nullcontext():
                    answer = algorithm(part)
            finally:
                elapsed = time.perf_counter() - began
                spent[chosen] = elapsed / np.size(chosen)
                # Also if it has caught the interruption, or has made another exception of it.
                if elapsed >= seconds:
                    raise TimeIsUp
            power[chosen] = _as_powers(answer, part)
        except TimeIsUp:
            # Loading a library is not this network's fault.
            return (
                attempt(chosen) if watchdog and len(watchdog.imports) > imports else (Status.TIME_LIMIT, "")
            )
        except WrongAnswer as error:
            return Status.ERROR, str(error)
        except (Exception, SystemExit) as error:
            return Status.ERROR, f"{type(error).__name__}: {error}"
        return None

    for chosen in [np.arange(len(power))] if batched and len(power) else range(len(power)):
        call(chosen)
    for instance, cause in _clip_and_check(net, outcome.power):
        if outcome.status.flat[instance] == Status.HEURISTIC:
            mark(instance, Status.ERROR, f"infeasible: {cause}")
    outcome.rate = net.rate(outcome.power)
    return outcome


def _part(net: Network, index: tuple) -> Network:
    if net.shape:
        return net[index]
    if not np.ndim(index[0]):
        return net
    return Network(net.gain[None], **{name: getattr(net, name) for name in PER_USER + PER_NETWORK})


def _as_powers(answer: Any, net: Network) -> Floats:
    if hasattr(answer, "power") and hasattr(answer, "status"):
        answer = answer.power
    try:
        power = np.asarray(answer)
    except ValueError:
        power = np.asarray(None)
    if power.dtype.kind not in "fiub":
        raise WrongAnswer(f"it returned {answer!r:.60}, not real powers")
    wanted = (*net.shape, net.users)
    if not net.shape:
        if power.size != net.users or power.squeeze().ndim > 1:
            raise WrongAnswer(f"it returned shape {power.shape}, not one power for each of {net.users} users")
    # Only as squeeze() leaves it: shape (K, 1) comes from a function that mistakes the batch's axis.
    elif power.shape not in (wanted, (*wanted, 1), tuple(size for size in wanted if size != 1)):
        raise WrongAnswer(f"it returned shape {power.shape}, not {wanted}: a row of powers for each network")
    return power.reshape(wanted)


def _clip_and_check(net: Network, power: Floats) -> Iterator[tuple[int, str]]:
    """Clip `power` to the budgets, and yield the flat index and the fault of each infeasible network."""
    p_max, min_rate, given = (array.reshape(-1, net.users) for array in (net.p_max, net.min_rate, power))
    outside = ~((given >= -_ROUNDING * p_max) & (given <= p_max * (1 + _ROUNDING)))
    for n, k in _first_in_each_row(outside):
        yield n, f"power[{k}] = {given[n, k]:g} W is not within 0 and p_max = {p_max[n, k]:g} W"
    np.clip(power, 0.0, net.p_max, out=power)
    if min_rate.any():
        rate = net.rate(power).reshape(given.shape)
        for n, k in _first_in_each_row(rate < min_rate * (1 - FEASIBILITY_SLACK)):
            yield n, f"rate[{k}] = {rate[n, k]:g} bit/s is below min_rate = {min_rate[n, k]:g}"


def _first_in_each_row(mask: np.ndarray) -> list[tuple[int, int]]:
    return [(int(n), int(mask[n].argmax())) for n in np.flatnonzero(mask.any(axis=1))]
