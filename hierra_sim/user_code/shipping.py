"""Take users' functions to the processes that call them, and make sure that they arrive unchanged."""

import os
import socket
import sys
import uuid
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field

import cloudpickle

from ..errors import InputError
from .fingerprint import Fingerprint, UserFunction
from .modules import users_path


class VersionMismatch(InputError):
    """A worker would run something other than the function of the study's definition."""

    def __init__(self, message: str, in_modules: bool = False) -> None:
        super().__init__(message)
        # Whether sending it the driver's modules would help.
        self.in_modules = in_modules


@dataclass(frozen=True)
class Shipment:
    """The functions by name, as a pickle that only their own process loads, and the driver's surroundings."""

    pickled: bytes
    fingerprints: dict[str, Fingerprint]
    # Whether the user's modules are in the pickle. If not, they are imported, which keeps a large model out.
    by_value: bool
    folder: str
    path: tuple[list[str], list[str]]
    # No process serves two runs, between which anything may have changed.
    run: str = field(default_factory=lambda: uuid.uuid4().hex)

    @classmethod
    def of(cls, functions: Sequence[UserFunction], by_value: bool = False) -> "Shipment":
        """Raises whatever pickling does."""
        modules = {name for each in functions for name in each.fingerprint.modules if by_value}
        with ExitStack() as registered:
            for name in (modules & sys.modules.keys()) - cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(sys.modules[name])
                registered.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
            pickled = cloudpickle.dumps({each.name: each.function for each in functions})
        fingerprints = {each.name: each.fingerprint for each in functions}
        return cls(pickled, fingerprints, by_value, os.getcwd(), users_path())

    def load(self) -> dict[str, Callable]:
        """Give this process the driver's folder and path, and return the functions."""
        with suppress(OSError):
            os.chdir(self.folder)
        before, after = self.path
        sys.path[:] = dict.fromkeys([*before, *(entry for entry in sys.path if entry not in after), *after])
        try:
            functions = cloudpickle.loads(self.pickled)
        except BaseException as error:
            what, cause = " and ".join(self.fingerprints), f"{type(error).__name__}: {error}"
            raise InputError(f"a worker on {socket.gethostname()} cannot load {what}: {cause}") from None
        for name, fingerprint in self.fingerprints.items():
            _require_none(name, fingerprint.other_imports(self.by_value), in_modules=True)
            _require_none(name, fingerprint.other_surroundings())
        self.check_files()
        return functions

    def check_files(self) -> None:
        """Raise if a file that a function reads has changed since the run began."""
        for name, fingerprint in self.fingerprints.items():
            _require_none(name, fingerprint.other_files(self.folder if os.path.isdir(self.folder) else ""))


def _require_none(name: str, difference: str | None, in_modules: bool = False) -> None:
    if difference:
        where = f"a worker on {socket.gethostname()} finds {difference}"
        raise VersionMismatch(f"{name} is not what the run began with: {where}", in_modules)
