"""From a config to a finished store: the typed config, tiles, the task and the run loop."""

from .api import draw_networks, run

__all__ = ["draw_networks", "run"]
