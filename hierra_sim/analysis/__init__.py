"""From a study's dataset to statistics, figures and exports."""

from typing import TYPE_CHECKING

__all__ = ["summarize"]

if TYPE_CHECKING:
    from .statistics.summary import summarize
else:
    # On first use, since a report that is up to date needs no xarray.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from .statistics.summary import summarize

        return summarize
