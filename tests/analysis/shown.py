"""What the report shows of datasets."""

import io
from contextlib import redirect_stdout

import pandas as pd

from hierra_sim.analysis.figures.catalogue import charts
from hierra_sim.analysis.figures.charts import dat_table
from hierra_sim.analysis.figures.styles import Styles
from hierra_sim.analysis.keys import keyed
from hierra_sim.analysis.summary import summaries_of
from hierra_sim.analysis.view import View, arrange
from hierra_sim.cli.table import print_tables
from hierra_sim.strategies import strategy_from_label


def report_of(datasets, unservable="exclude", **view):
    return arrange(keyed(summaries_of(datasets, unservable), view.get("x")), View(**view))


def styles_of(labels):
    return Styles(map(strategy_from_label, labels), {})


def charts_of(*datasets, **view):
    return {chart.name: chart for chart in charts(report_of(datasets, **view))}


def table_of(chart):
    header, *rows = (line.split() for line in dat_table(chart).splitlines())
    table = pd.DataFrame(rows, columns=header)
    return table.astype({name: float for name in header if name not in ("strategy", "label")})


def printed(*datasets, **view):
    with redirect_stdout(io.StringIO()) as text:
        print_tables(report_of(datasets, **view))
    return text.getvalue()
