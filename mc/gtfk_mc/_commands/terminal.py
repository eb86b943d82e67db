"""Results and progress on a terminal."""

import contextlib
import math
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from gtfk._curve import Curve
from gtfk_mc._calibration.result import QuoteFit
from gtfk_mc._results.risk import RiskResult
from gtfk_mc._results.valuation import Adjustments, XvaResult

# A name, its figures, and its peak PFE.
_Row = tuple[str, Adjustments, float | None]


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


def print_curve(dates: list[str], curve: Curve) -> None:
    times = curve.times
    print(f"{'date':<12}{'discount factor':>17}{'zero rate':>12}{'forward to it':>15}")
    for date, earlier, t in zip(dates[1:], times, times[1:], strict=False):
        factor = float(curve.value(t))
        zero, forward = -math.log(factor) / t, curve.forward(earlier)
        print(f"{date:<12}{factor:>17.10f}{zero:>12.4%}{forward:>15.4%}")
    print("\nRates are continuously compounded, ACT/365F.")


def print_calibration(quotes: Iterable[QuoteFit], block: str) -> None:
    """The table is a TOML comment, so that all of the output can go into a run file."""
    rows = [["volatility of", "market", "model", "difference"]]
    for quote, measure, market, model in quotes:
        scale, unit = (1e4, "bp") if measure == "normal_vol" else (1e2, "%")
        levels = (f"{scale * x:.2f}{unit}" for x in (market, model))
        rows.append([quote, *levels, f"{scale * (model - market):+z.2f}{unit}"])
    width = max(len(row[0]) for row in rows)
    for name, *figures in rows:
        print(f"# {name:<{width}}" + "".join(f"{figure:>12}" for figure in figures))
    print("\n" + block, end="")


def print_estimate(summary: dict[str, Any]) -> None:
    heading = (
        "{model} on {series}, {start} to {end}: {observations:,} observations, mean {mean_rate:.3%}"
    )
    print(_printable(heading.format(**summary)).plain, end="\n\n")
    print(f"{'':<8}{'estimate':>14}{'standard error':>16}")
    for name, value in summary["parameters"].items():
        error = format(summary["errors"][name], "#.3g") if name in summary["errors"] else "fixed"
        print(f"{name:<8}{value:>#14.6g}{error:>16}")
    print(
        "\nlog-likelihood {log_likelihood:.3f}, or {mean_log_likelihood:.5f} a step".format(
            **summary
        )
    )


def print_result(result: XvaResult) -> None:
    heading = (
        f"XVA in {result.currency} on {result.dates[0]}: {result.paths:,} paths, "
        f"{len(result.dates) - 1} dates, seed {result.seed}"
    )
    sets = result.netting_sets.items()
    rows: list[_Row] = [(name, part, float(part.pfe.max())) for name, part in sets]
    _print_table(
        heading, [*rows, ("total", result, None)], f" PFE is at {100 * result.pfe_quantile:g}%."
    )


def print_risk(result: RiskResult) -> None:
    base, rows = result.xva, [row for row in result.sensitivities if any(row[4:])]
    if rows:
        style = _style(max(abs(x) for row in rows for x in row[4:7]) * 10)
        table = _table(["kind", "factor", "bucket"], ["rise", "CVA", "±", "DVA", "±", "FVA", "±"])
        for row, earlier in zip(rows, [("", ""), *rows], strict=False):
            names = [name * (row[: k + 1] != earlier[: k + 1]) for k, name in enumerate(row[:2])]
            pairs = zip(row[4:7], row[7:], strict=True)
            figures = [format(x, style) for pair in pairs for x in pair]
            rise = "1bp" if row.shift < 0.01 else "1%" if row.kind == "fx_spot" else "0.01"
            table.add_row(*map(_printable, (*names, row.bucket)), rise, *figures)
        heading = f"Sensitivities in {base.currency} on {base.dates[0]}: {base.paths:,} paths"
        _show(heading, table, "± is one standard error. Buckets with no risk are left out.")
    if result.scenarios:
        print(end="\n" * bool(rows))
        changes: list[_Row] = [(name, each, None) for name, each in result.scenarios.items()]
        _print_table(f"What each scenario changes, in {base.currency}", changes, "", "scenario")
    elif not rows:
        print("The book has no risk of these kinds, and the run file has no scenarios.")


def print_changes(changes: dict[str, Adjustments], currency: str) -> None:
    rows: list[_Row] = [(name, change, None) for name, change in changes.items()]
    _print_table(f"What the proposed trades change, in {currency}", rows, "")


def _print_table(heading: str, rows: list[_Row], footnote: str, names: str = "netting set") -> None:
    parts = [part for _, part, _ in rows]
    shown = ["cva", "dva", "fca", "fba", "fva"]
    shown += [name for name in ("mva", "colva") if any(getattr(part, name) for part in parts)]
    largest = max(abs(getattr(part, figure)) for part in parts for figure in ("npv", *shown))
    style, titles = _style(largest), [figure.upper().replace("COL", "Col") for figure in shown]
    table = _table([names], ["NPV", *titles, *["peak PFE"] * (rows[0][2] is not None)])
    for name, part, peak in rows:
        figures = [getattr(part, figure) for figure in ("npv", *shown)] + [peak] * (
            peak is not None
        )
        emphasis = "bold" if isinstance(part, XvaResult) else ""
        table.add_row(_printable(name), *(format(x, style) for x in figures), style=emphasis)
        table.add_row(
            "", "", *(f"±{getattr(part, f'{x}_error'):{style}}" for x in shown), style="dim"
        )
    _show(heading, table, f"± is one standard error. FVA is FCA less FBA.{footnote}")


def _style(largest: float) -> str:
    return f"z,.{0 if largest >= 1e4 else 2 if largest >= 10 else 6}f"


def _table(names: list[str], figures: list[str]) -> Table:
    table = Table(
        *names, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True
    )
    for title in figures:
        table.add_column(title, justify="right")
    return table


def _show(heading: str, table: Table, footnote: str) -> None:
    console = Console(highlight=False)
    # Figures are never cut short: a narrow terminal wraps the lines instead.
    console.width = max(console.width, Console(width=sys.maxsize).measure(table).maximum)
    console.print(_printable(heading), end="\n\n")
    console.print(table)
    console.print(f"\n{footnote}")
