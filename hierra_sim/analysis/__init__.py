"""From a study's dataset to statistics, figures and exports."""

from .statistics.summary import summarize

__all__ = ["summarize"]
