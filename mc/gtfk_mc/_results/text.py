"""Tables as text."""

import io
import sys

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from gtfk_mc._results.views import View

_WIDEST_NAME = 48


def printable(name: str) -> str:
    """A user's name as typed, but never a control sequence."""
    return "".join(letter if letter.isprintable() else "?" for letter in name)


def as_text(views: list[View]) -> str:
    file = io.StringIO()
    show(views, Console(file=file, force_terminal=False, force_jupyter=False))
    return "\n".join(line.rstrip() for line in file.getvalue().splitlines())


def show(views: list[View], console: Console) -> None:
    for number, view in enumerate(views):
        table = _table(view)
        # Figures are never cut short: a narrow terminal wraps the lines instead.
        console.width = max(console.width, Console(width=sys.maxsize).measure(table).maximum)
        console.print(Text("\n" * bool(number) + printable(view.heading)), soft_wrap=True)
        if view.rows:
            console.print("", table, sep="\n")
        if view.note:
            console.print(Text(f"\n{view.note}"), soft_wrap=True)


def _table(view: View) -> Table:
    """Errors stand beside their figures in a grouped table, and else under them."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for title in view.names:
        table.add_column(title, max_width=_WIDEST_NAME, overflow="fold")
    beside = [view.grouped and bool(cell.error) for row in view.rows[:1] for cell in row.cells]
    for title, has_error in zip(view.titles, beside, strict=False):
        for each in (title, "±")[: 1 + has_error]:
            table.add_column(each, justify="right")
    earlier: tuple[str, ...] = ()
    for names, cells, is_total, is_alarm in view.rows:
        repeated = sum(names[:k] == earlier[:k] for k in (1, 2)) if view.grouped else 0
        labels = [Text(printable(name) * (k >= repeated)) for k, name in enumerate(names)]
        figures = [
            each
            for cell, has_error in zip(cells, beside, strict=False)
            for each in (cell.text, cell.error[1:])[: 1 + has_error]
        ]
        table.add_row(*labels, *figures, style="red" if is_alarm else "bold" * is_total)
        if not view.grouped and any(cell.error for cell in cells):
            table.add_row(*[""] * len(names), *(cell.error for cell in cells), style="dim")
        earlier = names
    return table
