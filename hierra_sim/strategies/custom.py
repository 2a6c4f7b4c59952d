"""A user's own algorithm: find it, tell when it has changed, and check its answers."""

import functools
import hashlib
import os
import pkgutil
import sys
import types
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..checks import Floats
from ..errors import InputError
from ..network import FEASIBILITY_SLACK, Network

# A neural network in float32 overshoots a budget by this much when it means full power.
_OVERSHOOT = 1e-6
_DEEPEST = 24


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


def digest_of(algorithm: Callable) -> str:
    """Of its code, and of the data and functions that it refers to. Libraries count by name only."""
    inner = getattr(algorithm, "func", algorithm)
    package = (getattr(inner, "__module__", None) or "").partition(".")[0]
    digest = hashlib.sha256()
    for piece in _pieces(algorithm, package, set(), _DEEPEST):
        digest.update(piece if isinstance(piece, bytes) else piece.encode(errors="replace"))
        digest.update(b"\0")
    return digest.hexdigest()[:12]


def _pieces(thing: Any, package: str, path: set[int], depth: int) -> Iterator[str | bytes]:
    if isinstance(thing, str | bytes | int | float | complex | np.generic | None):
        yield repr(thing)
    elif isinstance(thing, np.ndarray) and not thing.dtype.hasobject:
        yield from (repr(thing.shape), thing.tobytes())
    elif depth and id(thing) not in path:
        path.add(id(thing))
        yield getattr(thing, "__name__", "") if isinstance(thing, type | types.ModuleType) else ""
        for part in _parts(thing, package):
            yield from _pieces(part, package, path, depth - 1)


def _parts(thing: Any, package: str) -> list[Any]:
    def is_own(code: Any) -> bool:
        return _is_users(getattr(code, "__module__", None) or "", package)

    if isinstance(thing, list | tuple):
        return list(thing)
    if isinstance(thing, dict):
        return [*thing, *thing.values()]
    if isinstance(thing, set | frozenset):
        return sorted(repr(item) for item in thing if isinstance(item, str | int | float))
    if isinstance(thing, types.CodeType):
        return [thing.co_code, thing.co_names, *thing.co_consts]
    if isinstance(thing, functools.partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, types.MethodType):
        return [thing.__func__, thing.__self__]
    if isinstance(thing, types.FunctionType) and is_own(thing):
        names = _names_in(thing.__code__)
        used = [thing.__globals__.get(name) for name in names]
        # Also what it reaches as helper.name. The list grows as it is read, for package.helper.name.
        for value in used:
            if isinstance(value, types.ModuleType) and _is_users(value.__name__, package):
                found = (vars(value)[name] for name in names if name in vars(value))
                used += [new for new in found if not any(new is old for old in used)]
        cells = [cell.cell_contents for cell in thing.__closure__ or () if cell != types.CellType()]
        return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, *cells, *used]
    if isinstance(thing, type):
        return [v for v in vars(thing).values() if isinstance(v, types.FunctionType)] if is_own(thing) else []
    if isinstance(thing, types.FunctionType | types.ModuleType):
        return [thing.__name__, getattr(thing, "__wrapped__", None)]
    if hasattr(type(thing), "detach") and hasattr(type(thing), "numpy"):
        return [thing.detach().cpu().double().numpy()]
    # Of a library's object, only a model's state: that of a logger or a file differs from run to run.
    if is_own(type(thing)) or hasattr(type(thing), "state_dict") or hasattr(type(thing), "predict"):
        return [type(thing), getattr(thing, "__dict__", None)]
    return [type(thing), getattr(thing, "__wrapped__", None)]


def _is_users(module: str, package: str) -> bool:
    """Whether it is of the algorithm's package, or lies below the working folder or beside the script."""
    top = module.partition(".")[0]
    if top in (package, "hierra_sim"):
        return top == package
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    homes = [os.path.join(os.path.abspath(folder), top) for folder in ("", *sys.path[:1])]
    return any(file == f"{home}.py" or file.startswith(home + os.sep) for home in homes)


def _names_in(code: types.CodeType) -> list[str]:
    inner = [name for c in code.co_consts if isinstance(c, types.CodeType) for name in _names_in(c)]
    return [*code.co_names, *inner]
