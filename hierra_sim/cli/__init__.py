"""The `hierra-sim` command: arguments, progress, messages and exit codes."""

import argparse
import atexit
import gc
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module

from .. import __version__
from .exits import Parser, guarded

# Each is a module with `add_arguments(parser)` and `main(args)`, and is imported only when it is called.
_COMMANDS = {
    "run": "run, resume or extend a study",
    "report": "print a study's summary table, and write its figures",
    "status": "count what is done, pending, infeasible or stopped at a limit",
    "verify": "check a store's checksums, recompute its numbers, and prove a sample of its bounds",
    "prove": "write proofs of a store's bounds, which anyone can check with numpy alone",
    "export": "write a study to .csv, .nc, .mat or .npz",
}
_OBJECTS_OF_LIBRARIES, _OBJECTS_PER_COLLECTION = 700_000, 50_000


def main(argv: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if argv is None else argv)
    if argv is None:
        # The process is ours.
        _collect_garbage_rarely()
        # The scheduler's thread would wait 5 ms at every message while another one imports.
        sys.setswitchinterval(0.0005)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            # Lines reach a batch job's log at once, and in any locale.
            stream.reconfigure(line_buffering=True, errors="backslashreplace")
    terminate = signal.signal(signal.SIGTERM, _interrupt)
    try:
        return guarded(_dispatch, arguments)
    except BrokenPipeError:
        # The reader has seen enough, as with `| head`. Python would complain again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    finally:
        signal.signal(signal.SIGTERM, terminate)


def _collect_garbage_rarely() -> None:
    """Searching the libraries' objects while importing, and at the exit, takes a fifth of a short run."""
    gc.set_threshold(_OBJECTS_OF_LIBRARIES)
    gc.callbacks.append(_collect_more_often)
    atexit.register(gc.freeze)


def _collect_more_often(*_: object) -> None:
    # A threshold that a user's module has set stays.
    if gc.get_threshold()[0] == _OBJECTS_OF_LIBRARIES:
        gc.set_threshold(_OBJECTS_PER_COLLECTION)


def _dispatch(arguments: list[str]) -> int:
    name = _top_parser().parse_args(arguments[:1]).command
    command = import_module(f"{__name__}.{name}")
    parser = Parser(prog=f"hierra-sim {name}", description=_COMMANDS[name].capitalize() + ".")
    command.add_arguments(parser)
    return command.main(parser.parse_intermixed_args(arguments[1:]))


def _top_parser() -> argparse.ArgumentParser:
    parser = Parser(
        prog="hierra-sim",
        description="Monte Carlo studies of globally optimal power control.",
        epilog="`hierra-sim run` alone is the paper's study. Each command has its own --help.",
    )
    parser.add_argument("--version", action="version", version=f"hierra-sim {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, summary in _COMMANDS.items():
        commands.add_parser(name, help=summary)
    return parser


def _interrupt(*_: object) -> None:
    # A second SIGTERM must not cut the clean-up short.
    signal.signal(signal.SIGTERM, lambda *_: None)
    raise KeyboardInterrupt
