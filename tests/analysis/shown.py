"""What the report shows of datasets."""

import io
from contextlib import redirect_stdout

import pandas as pd

from hierra_sim.analysis.figures.catalogue import charts
from hierra_sim.analysis.figures.charts import dat_table
from hierra_sim.analysis.report import studies_of_datasets
from hierra_sim.cli.table import print_tables


def charts_of(*datasets):
    return {chart.name: chart for chart in charts(studies_of_datasets(datasets))}


def table_of(chart):
    header, *rows = (line.split() for line in dat_table(chart).splitlines())
    table = pd.DataFrame(rows, columns=header)
    return table.astype({name: float for name in header if name != "strategy"})


def printed(ds):
    with redirect_stdout(io.StringIO()) as text:
        print_tables(studies_of_datasets([ds]))
    return text.getvalue()
