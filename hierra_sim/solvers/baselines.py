"""Moved to api.py."""

from .api import baseline

__all__ = ["baseline"]
