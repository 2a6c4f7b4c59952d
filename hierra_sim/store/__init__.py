"""A study's Zarr store: its schema, and how it is created, resumed, extended, opened and verified."""

from .dataset import network_at, open_results

__all__ = ["network_at", "open_results"]
