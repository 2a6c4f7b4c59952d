"""From a study's dataset to statistics, figures and exports."""

from .summary import summarize

__all__ = ["summarize"]
