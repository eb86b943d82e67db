"""Results and progress on a terminal."""

import contextlib
import math
import statistics
from collections.abc import Callable, Iterator
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn

from gtfk import Curve
from gtfk_mc._calibration.result import Calibration, vol_text
from gtfk_mc._results.text import printable, show
from gtfk_mc._results.views import View


@contextlib.contextmanager
def progress_bar() -> Iterator[Callable[[float], None]]:
    """A bar on standard error, shown only if that is a terminal."""
    console = Console(stderr=True)
    is_shown = console.is_terminal
    columns = "simulating", BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    with Progress(*columns, console=console, transient=True, disable=not is_shown) as bar:
        task = bar.add_task("", total=1.0)
        yield lambda done: bar.update(task, completed=done)


def print_curve(dates: list[str], curve: Curve) -> None:
    times = curve.times
    print(f"{'date':<12}{'discount factor':>17}{'zero rate':>12}{'forward to it':>15}")
    for date, earlier, t in zip(dates[1:], times, times[1:], strict=False):
        factor = float(curve.value(t))
        zero, forward = -math.log(factor) / t, curve.forward(earlier)
        print(f"{date:<12}{factor:>17.10f}{zero:>12.4%}{forward:>15.4%}")
    print("\nRates are continuously compounded, ACT/365F.")


def print_calibration(found: Calibration, block: str) -> None:
    """The table is a TOML comment, so that all of the output can go into a run file."""
    fits = (
        {"one factor": found.one_factor, "two factors": found}
        if found.one_factor
        else {"model": found}
    )
    rows = [["volatility of", "market", *(x for name in fits for x in (name, "difference"))]]
    for k, (quote, measure, market, _) in enumerate(found.quotes):
        rows.append([quote, vol_text(measure, market)])
        for model in (each.quotes[k].model for each in fits.values()):
            rows[-1] += [vol_text(measure, model), vol_text(measure, model - market, "+")]
    if found.one_factor and len(measures := {each.measure for each in found.quotes}) == 1:
        rows.append(["root mean square", ""])
        for each in fits.values():
            squares = statistics.fmean((x.model - x.market) ** 2 for x in each.quotes)
            rows[-1] += ["", vol_text(min(measures), math.sqrt(squares))]
    width = max(len(row[0]) for row in rows)
    for name, *figures in rows:
        print(f"# {name:<{width}}" + "".join(f"{figure:>12}" for figure in figures))
    print("\n" + block, end="")


def print_estimate(summary: dict[str, Any]) -> None:
    heading = "{model} on {series}, {start} to {end}: {observations:,} observations"
    heading += ", mean {mean_rate:.3%}"
    print(printable(heading.format(**summary)), end="\n\n")
    print(f"{'':<8}{'estimate':>14}{'standard error':>16}")
    for name, value in summary["parameters"].items():
        error = format(summary["errors"][name], "#.3g") if name in summary["errors"] else "fixed"
        print(f"{name:<8}{value:>#14.6g}{error:>16}")
    total, mean = summary["log_likelihood"], summary["mean_log_likelihood"]
    print(f"\nlog-likelihood {total:.3f}, or {mean:.5f} a step")


def print_views(views: list[View]) -> None:
    show(views, Console(highlight=False))
