"""Print lines and tables. They are plain lists and strings, so that a report's stamp can keep them."""

from collections.abc import Iterable
from typing import TypedDict

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from .exits import plain


class Part(TypedDict, total=False):
    """Text, a title, or a table whose first row holds the headings."""

    text: str
    title: str
    rows: list[list[str]]


def print_parts(parts: Iterable[Part]) -> None:
    # Labels and file names are the user's text, not markup.
    # The width is fixed, because rich would fit a narrow terminal by cutting numbers short.
    console = Console(markup=False, emoji=False, highlight=False, width=1000)

    def shown(text: str) -> str:
        return plain(text if console.encoding.startswith("utf") else text.replace("±", "+-"))

    for part in parts:
        if "rows" in part:
            console.print(_table([list(map(shown, row)) for row in part["rows"]]))
        elif "title" in part:
            console.print(Text(shown(part["title"]), style="bold"))
        else:
            console.print(Text(shown(part["text"])))


def _table(rows: list[list[str]]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for column, heading in enumerate(rows[0]):
        table.add_column(heading, justify="right" if column else "left")
    for row in rows[1:]:
        table.add_row(*row)
    return table
