"""The paper's three tables beside our own columns, with its four figures."""

from pathlib import Path

import gtfk
from gtfk_mc._basics.writing import csv_text, write_all
from gtfk_mc._commands.paper_data import TABLES, PaperTable
from gtfk_mc._commands.paper_figures import figures

_COLUMNS = ("maturity", "paper_gtfk", "paper_pde", "single", "composed", "pde")
_STYLES = ("g", ".4f", ".4f", ".6f", ".10f", ".10f")


def _rows(table: PaperTable) -> list[tuple[float, ...]]:
    maturities = [row[0] for row in table.rows]
    ours = [
        gtfk.bond(table.model, table.y0, maturities, method=method, tol=1e-10).tolist()
        for method in _COLUMNS[3:]
    ]
    return [(*printed, *found) for printed, *found in zip(table.rows, *ours, strict=True)]


def write_paper(folder: Path) -> str:
    """Write the files, and return the tables as text."""
    files, lines = figures(), []
    for number, table in TABLES.items():
        rows = _rows(table)
        files[f"table{number}.csv"] = csv_text(_COLUMNS, rows).encode()
        lines += [f"Table {number}: {table.model}, y0 = {table.y0}"]
        lines += ["".join(f"{column:>14}" for column in _COLUMNS)]
        lines += ["".join(map("{:>14{}}".format, row, _STYLES)) for row in rows]
        lines += [""]
    write_all(folder, files)
    return "\n".join([*lines, f"Wrote {', '.join(files)} to {folder}"])
