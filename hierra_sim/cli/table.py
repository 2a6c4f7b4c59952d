"""Print the report's tables."""

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..analysis.tables import Title, parts
from ..analysis.view import Report
from .exits import plain


def print_tables(report: Report) -> None:
    # Labels and file names are the user's text, not markup.
    # The width is fixed, because rich would fit a narrow terminal by cutting numbers short.
    console = Console(markup=False, emoji=False, highlight=False, width=1000)

    def shown(text: str) -> str:
        return plain(text if console.encoding.startswith("utf") else text.replace("±", "+-"))

    for part in (*parts(report), ""):
        if isinstance(part, list):
            console.print(_table([list(map(shown, row)) for row in part]))
        else:
            console.print(Text(shown(part), style="bold" if isinstance(part, Title) else ""))


def _table(rows: list[list[str]]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for column, heading in enumerate(rows[0]):
        table.add_column(heading, justify="right" if column and heading != "strategy" else "left")
    # As one cell for each column, since rich takes a millisecond for a row.
    table.add_row(*("\n".join(column) for column in zip(*rows[1:], strict=True)))
    return table
