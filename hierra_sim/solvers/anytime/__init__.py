"""A long search of one instance, whose allocation and bound both improve as it goes on."""

from .portfolio import continue_search

__all__ = ["continue_search"]
