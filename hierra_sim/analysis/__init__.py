"""From a study's dataset to statistics, figures and exports."""

from .plotting import plot
from .summary import summarize

__all__ = ["plot", "summarize"]
