"""The ways in which a cluster ends a run."""

CANCELLED = "the scheduler is gone, or has cancelled a task."


class ClusterError(RuntimeError):
    """The cluster failed. The message says all there is to say, so it needs no traceback."""


class Terminated(KeyboardInterrupt):
    """SIGTERM, raised so that it unwinds a run as Ctrl-C does."""


class Unreachable(Exception):
    """The network keeps a worker from joining its scheduler."""
