"""`hs.plot`: a figure of the report, on matplotlib axes of the user's."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from .keys import keyed
from .summary import Results, summaries_of
from .view import View, arrange

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot(
    results: Results,
    figure: str = "throughput",
    ax: "Axes | None" = None,
    *,
    x: str | None = None,
    strategies: Sequence[str] | None = None,
    labels: Mapping[str, str] | None = None,
    budgets: ArrayLike | None = None,
    unit: str | None = None,
    log: str | None = None,
    notes: bool = True,
    unservable: str = "exclude",
) -> "Axes":
    """Draw one figure of the report, in matplotlib's current style.

    Parameters
    ----------
    results : xarray.Dataset, path, or list of these
        As for `summarize`: one study, or several that differ in some keys.
    figure : str, default "throughput"
        Such as "gee", "total_power", "relative_power", "seconds", "outage", "rate_cdf", "gap_throughput" or
        "gap_throughput_cdf". An unknown name is refused with all that these results have.
    ax : matplotlib.axes.Axes, optional
        By default, pyplot's current axes.
    x : str, optional
        "P", or a key in which the results differ, such as "scenario.users" or "omega". By default the one
        with the most values. Each value of another key gets a line style.
    strategies : sequence of str, optional
        Those to show, in this order. The others still serve as the optimum of a gap.
    labels : mapping, optional
        From a strategy to its text in the legend.
    budgets : float or array_like, optional
        In dBm. Over another key than P, each gets its curves. The distribution of rates is at the first.
    unit : {"bit/s/Hz", "bit/s", "kbit/s", "Mbit/s", "Gbit/s"}, optional
        Of rates. Efficiencies follow it. By default Mbit/s, or bit/s below a bandwidth of 10 kHz.
    log : {"x", "y", "xy"}, optional
        The axes that are logarithmic.
    notes : bool, default True
        Whether to say below the axes what the sample leaves out, and what is in outage or not certified.
    unservable : {"exclude", "zero"}, default "exclude"
        As for `summarize`.

    Returns
    -------
    matplotlib.axes.Axes
        With the curves, their 95 % intervals and a legend.

    Raises
    ------
    InputError
        If the results have no such figure, key, strategy or budget.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> import hierra_sim as hs
    >>> keys = {"realizations": 5, "power_dbm": 10, "strategies": ["tp", "wmmse"]}
    >>> runs = [hs.run("scenario=rayleigh", f"scenario.users={k}", **keys) for k in (2, 3)]
    >>> ax = hs.plot(runs, ax=Figure().subplots(), labels={"tp": "Optimum"}, unit="bit/s/Hz")
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('Number of users', 'Throughput (bit/s/Hz)')
    """
    from .figures.catalogue import charts
    from .figures.curves import draw_chart, legends
    from .figures.styles import Styles

    if "throughput_ci" in getattr(results, "data_vars", ()):
        raise InputError(
            "plot takes the results themselves, as from run or open_results, and not their summary"
        )
    dbm = None if budgets is None else np.ravel(budgets).astype(float).tolist()
    view = View(x, [strategies] if isinstance(strategies, str) else strategies, labels, dbm, unit, log, notes)
    report = arrange(keyed(summaries_of(results, unservable), x), view)
    known = {chart.name: chart for chart in charts(report, every=True)}
    if figure not in known:
        raise InputError(f"these results have no figure {figure!r:.80}; choose from {', '.join(known)}")
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.gca()
    chart, styles = known[figure], Styles.of(report)
    draw_chart(ax, chart, styles)
    handles, texts = zip(*(entry for entries in legends(chart, styles) for entry in entries), strict=True)
    for text in ax.legend(handles, texts).get_texts():
        text.set_parse_math(False)
    if chart.notes:
        lines = "\n".join(textwrap.fill(note, 100) for note in chart.notes)
        place = {
            "xycoords": ("axes fraction", ax.xaxis.label),
            "xytext": (0, -4),
            "textcoords": "offset points",
        }
        ax.annotate(lines, (0, 0), va="top", fontsize="x-small", color="0.3", parse_math=False, **place)  # type: ignore[arg-type]
    return ax
