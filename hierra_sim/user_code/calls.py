"""Call a user's function: with random numbers of the instance's own, within a time limit, come what may."""

import gc
import hashlib
import math
import pickle
import random
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any, NamedTuple, NoReturn

import numpy as np

from .keywords import parameters_of

# For a call to unwind, before its process is taken for stuck.
_GRACE_SECONDS = 0.5
# What an import adds to a call's time. One that is cut short may leave its library broken.
_IMPORT_SECONDS = 10.0
# About three years. The system's timer takes no more than some thousand times that.
_LONGEST_SECONDS = 1e8
_16_BITS = ("bfloat16", "float16")


class Call(NamedTuple):
    """What a call has returned; or else its `error`, or that it has overrun its limit."""

    answer: Any
    seconds: float
    error: str | None = None
    is_overdue: bool = False


class Caller:
    """The functions of this process, by name. With a `deadline`, it interrupts those that take too long.

    The parent process watches that shared number, since compiled code heeds no signal.
    """

    def __init__(self, load: Callable[[], dict[str, Callable]], deadline: Any = None) -> None:
        self._generators = _Generators()
        self._functions = load()
        self._generators.find_new(by_state=True)
        self._watchdog = None if deadline is None else _Watchdog(deadline)
        self._takes_rng = {name: _takes_rng(function) for name, function in self._functions.items()}
        self._called: set[str] = set()
        # Other values give the same instance other numbers, but for those of `rng`.
        self.variation = 0

    def takes_rng(self, name: str) -> bool:
        return self._takes_rng[name]

    def call(
        self,
        name: str,
        make_argument: Callable[[], Any],
        instance: str,
        limit: float = math.inf,
        /,
        **given: Any,
    ) -> Call:
        """All of its random numbers follow from the text `instance`."""
        watchdog, argument = self._watchdog, make_argument()
        keywords = {"rng": np.random.default_rng(_seed(instance))} if self._takes_rng[name] else {}
        self._generators.reseed(f"{instance} {self.variation}")
        imports, answer, error = len(watchdog.imports) if watchdog else 0, None, None
        began = time.perf_counter()
        try:
            with watchdog.limit(limit) if watchdog and limit < math.inf else nullcontext():
                answer = self._functions[name](argument, **keywords, **given)
        except BaseException as failure:
            error = describe(failure)
        # Also if it has caught the interruption, or has made another exception of it.
        seconds = time.perf_counter() - began
        is_first = name not in self._called
        self._called.add(name)
        # Neither a generator that it has only now made, nor loading a library, is this instance's own.
        was_loading = seconds >= limit and watchdog and len(watchdog.imports) > imports
        if (is_first and self._generators.find_new(False, argument, *keywords.values())) or was_loading:
            return self.call(name, make_argument, instance, limit, **given)
        return Call(None, seconds, is_overdue=True) if seconds >= limit else Call(answer, seconds, error)


def as_array(answer: Any) -> tuple[np.ndarray, str]:
    """Return it in numpy, and the name of its type of number. A tensor may have a gradient, or 16 bits."""
    if isinstance(answer, list | tuple) and answer and not isinstance(answer[0], float | int):
        arrays, kinds = zip(*map(as_array, answer), strict=True)
        return np.array(arrays), kinds[0]
    kind = str(getattr(answer, "dtype", "")).rpartition(".")[2]
    if hasattr(type(answer), "detach"):
        answer = answer.detach().cpu()
        answer = answer.float() if kind in _16_BITS else answer
    return np.asarray(answer, float if kind in _16_BITS else None), kind


def describe(error: BaseException) -> str:
    with suppress(Exception):
        return f"{type(error).__name__}: {error}"[:500]
    return type(error).__name__


def _takes_rng(function: Callable) -> bool:
    return any(
        p.name == "rng" and p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)
        for p in parameters_of(function)[1:]
    )


def _seed(text: str) -> int:
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest())


class _Generators:
    """The global generators, and those that users' code has made.

    Every worker would otherwise draw the same numbers from one that is seeded at import.
    """

    def __init__(self) -> None:
        self._known = {id(generator): generator for generator in _all_generators()}
        # Each with what tells it from the others.
        self._own: list[tuple[Any, str]] = []

    def find_new(self, by_state: bool, *ours: Any) -> bool:
        """Return whether there are any but `ours`. Going `by_state`, the user's seed of each has a say."""
        given = {id(thing) for thing in (*ours, getattr(sys.modules.get("torch"), "default_generator", None))}
        new = {id(g): g for g in _all_generators() if id(g) not in self._known and id(g) not in given}
        self._known |= new
        for generator in new.values():
            self._own.append((generator, _state_of(generator) if by_state else str(len(self._own))))
        return bool(new)

    def reseed(self, instance: str) -> None:
        random.seed(_seed(f"{instance} python"))
        np.random.seed(divmod(_seed(f"{instance} numpy"), 2**32))
        if manual_seed := getattr(sys.modules.get("torch"), "manual_seed", None):
            manual_seed(_seed(f"{instance} torch"))
        for generator, own in self._own:
            seed = _seed(f"{instance} {own}")
            if isinstance(generator, np.random.Generator):
                generator.bit_generator.state = type(generator.bit_generator)(seed).state
            elif isinstance(generator, np.random.RandomState):
                kind = getattr(np.random, generator.get_state(legacy=False)["bit_generator"])
                generator.set_state(kind(seed).state)
            else:
                (generator.seed if isinstance(generator, random.Random) else generator.manual_seed)(seed)


def _all_generators() -> list[Any]:
    kinds: tuple[type, ...] = np.random.Generator, np.random.RandomState, random.Random
    if kind := getattr(sys.modules.get("torch"), "Generator", None):
        kinds += (kind,)
    tracked = gc.get_objects()
    things = [*tracked, *gc.get_referents(*tracked)]
    # By type, since `isinstance` would wake the proxies of some libraries.
    wanted = {kind for kind in set(map(type, things)) if issubclass(kind, kinds)} - {random.SystemRandom}
    return [thing for thing in things if type(thing) in wanted]


def _state_of(generator: Any) -> str:
    state: Any
    if isinstance(generator, np.random.Generator):
        state = generator.bit_generator.state
    elif isinstance(generator, random.Random):
        state = generator.getstate()
    else:
        state = generator.get_state()
    return hashlib.sha256(pickle.dumps(state.tolist() if hasattr(state, "tolist") else state)).hexdigest()


class _TimeIsUp(BaseException):
    """It is no Exception, so that a function's `except Exception` lets it pass."""


class _Watchdog:
    """Interrupts the main thread by a signal, and tells the parent by `deadline` when to kill it."""

    def __init__(self, deadline: Any) -> None:
        self._deadline, self._seconds = deadline, 0.0
        # The modules that calls have looked for. A call that adds one is given longer.
        self.imports: set[str] = set()

    @contextmanager
    def limit(self, seconds: float) -> Iterator[None]:
        signal.signal(signal.SIGALRM, _interrupt)
        self._seconds = seconds
        sys.meta_path.insert(0, self)
        try:
            self._start_timer(seconds)
            yield
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
            self._deadline.value = 0.0
            sys.meta_path.remove(self)

    def find_spec(self, name: str, *_: object, **__: object) -> None:
        """Python calls this before it imports a module."""
        in_main_thread = threading.current_thread() is threading.main_thread()
        if name not in self.imports and self._deadline.value and in_main_thread:
            self.imports.add(name)
            self._start_timer(self._seconds + _IMPORT_SECONDS)

    def _start_timer(self, seconds: float) -> None:
        self._deadline.value = time.monotonic() + seconds + _GRACE_SECONDS
        signal.setitimer(signal.ITIMER_REAL, min(seconds, _LONGEST_SECONDS))


def _interrupt(*_: object) -> NoReturn:
    raise _TimeIsUp
