"""Exit codes, and the one place where an exception becomes a message."""

import argparse
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

from ..errors import ClusterError, InputError, RunFailed

COMPLETE, FAILURE, BAD_INPUT, SHORTFALL, INTERRUPTED = 0, 1, 2, 3, 130
MEANINGS = {
    COMPLETE: "complete",
    SHORTFALL: "some solves stopped at a limit or failed",
    BAD_INPUT: "refused",
    FAILURE: "failed",
    INTERRUPTED: "interrupted",
}

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if self.prog.endswith(" run") and message.startswith("unrecognized"):
            message += ". Keys are written without dashes, as in realizations=100"
        self.exit(BAD_INPUT, f"error: {plain(message)} (see `{self.prog} --help`)\n")


def plain(text: str) -> str:
    """Return text from a user's file or exception, made unable to steer the terminal."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)


def say(text: str) -> None:
    print(plain(text))


def complain(text: str) -> None:
    print(plain(text), file=sys.stderr)


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show each of Python's warnings once, as one line, without the file and the code that raised it."""
    shown = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        line = " ".join(str(message).split())
        if line not in shown:
            shown.add(line)
            complain(f"warning: {line}")

    # A sweep's study may run here, or in a process of its own.
    if getattr(warnings.showwarning, "__module__", None) == __name__:
        yield
        return
    with warnings.catch_warnings():
        warnings.showwarning = show
        yield


def worst(codes: Iterable[int]) -> int:
    return max(codes, key=list(MEANINGS).index, default=COMPLETE)


def guarded(function: Callable[..., int], *args: Any) -> int:
    """Return the exit code of a call. Only a fault of our own ends in a traceback."""
    try:
        with plain_warnings():
            return function(*args)
    except InputError as error:
        complain(f"error: {error}")
        return BAD_INPUT
    except BrokenPipeError:
        raise
    except (ClusterError, RunFailed, OSError) as error:
        complain("\n".join([f"error: {error}", *getattr(error, "__notes__", ())]))
        return FAILURE
    except KeyboardInterrupt as interrupt:
        complain(" ".join(["Interrupted.", *getattr(interrupt, "__notes__", ())]))
        return INTERRUPTED
