"""Results and progress on a terminal."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from gtfk_mc._results import Adjustments, XvaResult

_SHOWN = ("cva", "dva", "fca", "fba", "fva")


@contextlib.contextmanager
def progress_bar() -> Iterator[Callable[[float], None]]:
    """A bar on standard error, shown only if that is a terminal."""
    console = Console(stderr=True)
    columns = "simulating", BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("", total=1.0)
        yield lambda done: bar.update(task, completed=done)


def _printable(name: str) -> Text:
    """A user's name as typed: never markup, and never a control sequence."""
    return Text("".join(letter if letter.isprintable() else "?" for letter in name))


def print_estimate(summary: dict[str, Any]) -> None:
    heading = (
        "{model} on {series}, {start} to {end}: {observations:,} observations, mean {mean_rate:.3%}"
    )
    print(_printable(heading.format(**summary)).plain, end="\n\n")
    print(f"{'':<8}{'estimate':>14}{'standard error':>16}")
    for name, value in summary["parameters"].items():
        print(f"{name:<8}{value:>#14.6g}{summary['errors'][name]:>#16.3g}")
    print(
        "\nlog-likelihood {log_likelihood:.3f}, or {mean_log_likelihood:.5f} a step".format(
            **summary
        )
    )


def print_result(result: XvaResult) -> None:
    largest = max(abs(getattr(result, figure)) for figure in ("npv", *_SHOWN))
    style = f"z,.{0 if largest >= 1e4 else 2 if largest >= 10 else 6}f"
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    table.add_column("netting set")
    for heading in ("NPV", *(figure.upper() for figure in _SHOWN), "peak PFE"):
        table.add_column(heading, justify="right")

    def add(name: str, part: Adjustments, peak: str, emphasis: str = "") -> None:
        figures = (format(getattr(part, figure), style) for figure in ("npv", *_SHOWN))
        errors = (f"±{getattr(part, f'{figure}_error'):{style}}" for figure in _SHOWN)
        table.add_row(_printable(name), *figures, peak, style=emphasis)
        table.add_row("", "", *errors, "", style="dim")

    for name, part in result.netting_sets.items():
        add(name, part, format(part.pfe.max(), style))
    add("total", result, "", "bold")

    console = Console(highlight=False)
    # Figures are never cut short: a narrow terminal wraps the lines instead.
    console.width = max(console.width, Console(width=sys.maxsize).measure(table).maximum)
    console.print(
        _printable(
            f"XVA in {result.currency} on {result.dates[0]}: {result.paths:,} paths, "
            f"{len(result.dates) - 1} dates, seed {result.seed}"
        ),
        end="\n\n",
    )
    console.print(table)
    console.print(
        f"\n± is one standard error. FVA is FCA less FBA. PFE is at {100 * result.pfe_quantile:g}%."
    )
