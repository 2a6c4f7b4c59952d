"""The pickle that takes a run's context to the workers."""

import sys
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace

import cloudpickle

from ...errors import InputError
from ...strategies import AlgorithmMismatch
from ..worker.context import RunContext

_REMEDY = (
    "Nothing of the other version is in the store. Undo the change to resume it, or run the study from a new "
    "Python process to start one for the version on disk."
)


class Payload:
    """At first workers import the user's modules, which keeps a large model out of every task.

    If that gives one of them another algorithm than ours, they are sent ours.
    """

    def __init__(self, context: RunContext, warn: Callable[[str], None]) -> None:
        self._context, self._warn = context, warn
        try:
            self.pickled = self._by_reference = cloudpickle.dumps(context)
        except Exception as error:
            raise InputError(f"a strategy cannot be pickled for the workers: {error}") from error

    def recover(self, refused: bytes, mismatch: AlgorithmMismatch) -> None:
        """Make `pickled` worth another try after a worker has refused one, or raise."""
        if refused is not self._by_reference or not mismatch.in_modules:
            raise InputError(f"{mismatch}. {_REMEDY}") from None
        if self.pickled is refused:
            try:
                self.pickled = self._by_value()
            except Exception as error:
                raise InputError(f"{mismatch}, and ours cannot be sent to it ({error}). {_REMEDY}") from None
            self._warn(f"{mismatch}. Workers are sent the version that this process has loaded.")

    def _by_value(self) -> bytes:
        names = {name for s in self._context.strategies if s.identity for name in s.identity.modules}
        with ExitStack() as registered:
            for name in (names & sys.modules.keys()) - cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(sys.modules[name])
                registered.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
            return cloudpickle.dumps(replace(self._context, by_value=True))
