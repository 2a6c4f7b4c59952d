"""A figure's content. `layout` draws it, and `dat_files` writes its numbers."""

from dataclasses import dataclass, field

from ...checks import Floats


@dataclass(frozen=True)
class Values:
    """Numbers along one axis, and the ends of their 95 % intervals."""

    name: str
    mid: Floats
    low: Floats | None = None
    high: Floats | None = None
    # After capped solves, the truth for these realizations lies between `mid` and this.
    bound: Floats | None = None


@dataclass(frozen=True)
class Curve:
    strategy: str
    study: str
    x: Values
    y: Values
    # Further columns for the .dat file.
    extra: tuple[Values, ...] = ()
    # False for a strategy that is a single point beside the Pareto front.
    line: bool = True


@dataclass(frozen=True)
class Chart:
    name: str
    x_label: str
    y_label: str
    curves: list[Curve]
    notes: list[str] = field(default_factory=list)
    # "bands" around curves, "points" with error bars, a "cdf" of gaps, or a CDF as "percentiles".
    kind: str = "bands"
