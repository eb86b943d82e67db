"""Results as Matplotlib charts. A `part` is a NettingSetResult, and a `book` an XvaResult."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gtfk_kernels import Floats
from gtfk_mc._results.figures import LINES, TITLES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS = 40


def profiles_of(part: Any, book: Any) -> dict[str, Floats]:
    """Those worth drawing, by their names in LINES, up to the date on which the set closes."""
    found = {"epe": part.epe, "ene": part.ene, "pfe": part.pfe}
    if book and book.explanation and part.name in book.explanation.uncollateralised_epe:
        found["uncollateralised_epe"] = book.explanation.uncollateralised_epe[part.name]
    found |= {x: getattr(part, x) for x in ("initial_margin", "capital") if getattr(part, x).any()}
    last = np.flatnonzero(np.any(list(found.values()), axis=0)).max(initial=0)
    return {name: values[: last + 2] for name, values in found.items()}


def plot_profiles(part: Any, title: str, ax: "Axes | None", book: Any = None) -> "Axes":
    ax = _axes(ax, title, "y")
    for name, values in profiles_of(part, book).items():
        label, colour = LINES[name]
        if name == "pfe" and book:
            label += f" at {100 * book.pfe_quantile:g}%"
        ax.plot(np.array(part.dates[: values.size]), values, label=label, color=colour)
    ax.set_ylabel(book.currency if book else "", parse_math=False)
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False)
    return ax


def plot_buckets(rows: Sequence[Any], adjustment: str, currency: str, ax: "Axes | None") -> "Axes":
    sizes = np.array([getattr(row, adjustment) for row in rows])
    kept = np.sort(np.argsort(-np.abs(sizes), kind="stable")[:_MOST_BARS]).tolist()
    title = f"{TITLES[adjustment]} by {rows[0].kind}"
    title += f": the largest {len(kept)} of {len(rows):,}" * (len(kept) < len(rows))
    ax, places = _axes(ax, title, "x", height=1.5 + 0.22 * len(kept)), range(len(kept))
    errors = [getattr(rows[k], f"{adjustment}_error") for k in kept]
    ax.barh(places, sizes[kept], xerr=errors, color=LINES["epe"][1])
    ax.set_yticks(places, [f"{rows[k].factor} {rows[k].bucket}" for k in kept], parse_math=False)
    ax.set_xlabel(currency, parse_math=False)
    ax.invert_yaxis()
    return ax


def _axes(ax: "Axes | None", title: str, amounts: Any, height: float = 4.0) -> "Axes":
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(8, height), layout="constrained")[1]
    # A name with two dollar signs is not a formula.
    ax.set_title(title, parse_math=False)
    getattr(ax, f"{amounts}axis").set_major_formatter(lambda x, _: f"{round(x, 12):z,.12g}")
    ax.grid(axis=amounts, alpha=0.3)
    ax.spines[["top", "right"]].set_visible(False)
    return ax
