"""From a config to a finished store: the typed config, tiles, the task and the run loop."""

from .api import run

__all__ = ["run"]
