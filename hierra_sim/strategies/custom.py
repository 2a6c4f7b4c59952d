"""A user's own algorithm: find it, call it, and pin each failure on its instance."""

import math
import pkgutil
import time
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import numpy as np

from ..errors import InputError
from ..network import Network, allocation_shape
from ..status import Status
from .answers import WrongAnswer, as_powers, clip_and_check
from .outcome import Outcome
from .time_limit import TimeIsUp, Watchdog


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
    shape, own = net.shape or (1,), allocation_shape(net)
    power, spent = outcome.power.reshape(-1, *own), outcome.seconds.reshape(-1)

    def mark(instance: int, status: Status, cause: str = "") -> None:
        index = tuple(map(int, np.unravel_index(instance, net.shape)))
        outcome.status[index], outcome.power[index] = status, math.nan
        if cause:
            outcome.errors[index] = cause[:500]

    def call(chosen: Any) -> None:
        """`chosen` is the flat index of one network, or an array of them."""
        # With as many networks as users or carriers, a transposed answer would have the right shape.
        failure = (Status.PENDING, "") if 1 < np.size(chosen) in own else attempt(chosen)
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
            power[chosen] = as_powers(answer, part)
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
    for instance, cause in clip_and_check(net, outcome.power):
        if outcome.status.flat[instance] == Status.HEURISTIC:
            mark(instance, Status.ERROR, f"infeasible: {cause}")
    outcome.rate = net.rate(outcome.power)
    return outcome


def _part(net: Network, index: tuple) -> Network:
    if net.shape:
        return net[index]
    return net[None] if np.ndim(index[0]) else net
