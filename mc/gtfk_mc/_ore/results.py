"""ORE's reports of today's curves and values."""

import csv
import datetime
import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from gtfk import InputError
from gtfk_kernels import Floats
from gtfk_mc._basics.faults import blamed
from gtfk_mc._basics.limits import ROWS
from gtfk_mc._dates.days import day_of, days_of
from gtfk_mc._io.text_file import read_text
from gtfk_mc._ore.nodes import as_date, as_number

# A date is left out where its neighbours give the curve's logarithm this closely.
_TOLERANCE = 2e-9


class Report:
    """One of ORE's CSV files, whose header starts with a hash."""

    def __init__(self, path: Path, *needed: str) -> None:
        self.path, text = path, read_text(path).lstrip()
        ROWS.check(text.count("\n"), path)
        separator = max(",;\t|", key=text.partition("\n")[0].count)
        try:
            rows = list(csv.reader(io.StringIO(text), delimiter=separator))
        except csv.Error as error:
            raise InputError(f"{path}: is not valid CSV: {error}") from None
        header = [each.strip().lstrip("#").strip() for each in (rows or [[]])[0]]
        self.columns = {name: k for k, name in reversed(list(enumerate(header)))}
        self._rows = {k: row for k, row in enumerate(rows[1:], 2) if any(map(str.strip, row))}
        if missing := [name for name in needed if name not in self.columns]:
            raise InputError(f"{path}: has no column {missing[0]}: take it as ORE wrote it")
        for number, row in self._rows.items():
            if len(row) != len(header):
                raise InputError(
                    f"{path}, row {number}: has {len(row)} cells under a header of {len(header)}: "
                    "take the file as ORE wrote it"
                )

    def column(self, name: str, parse: Callable[[str], Any] = str) -> list[Any]:
        found, place = [], self.columns[name]
        for number, row in self._rows.items():
            with blamed(f"{self.path}, row {number}, {name}"):
                found.append(parse(row[place].strip()))
        return found


class Curves:
    """Discount factors and survival probabilities, in a column for each of ORE's names."""

    def __init__(self, path: Path, asof: datetime.date) -> None:
        self._report, self._asof = Report(path, "Date"), asof
        self.path, self._dates = path, self._report.column("Date", as_date)
        self._days = days_of(*self._dates) - day_of(asof)
        if not self._dates or (np.diff(self._days, prepend=0) < 0).any():
            raise InputError(
                f"{path}: its dates must rise from {asof}: take it from that day's run"
            )
        self.last_date: datetime.date = self._dates[-1]
        self._names = {name.upper(): name for name in self._report.columns}
        self._names |= {name: name for name in self._report.columns}

    def _column(self, name: str) -> str | None:
        spellings = name, name.upper(), f"{name.upper()}-1D"
        return next(filter(None, map(self._names.get, spellings)), None)

    def __contains__(self, name: str) -> bool:
        return self._column(name) is not None

    def logs(self, name: str) -> Floats:
        def positive(text: str) -> float:
            if (value := as_number(text)) <= 0:
                raise InputError(f"{text} is no discount factor or probability: correct it")
            return value

        return np.log(self._report.column(self._column(name) or name, positive))

    def pillars(self, logs: Floats) -> list[tuple[datetime.date, float, float]]:
        """The dates that a log-linear curve needs, each with its years and its logarithm."""
        days, firsts = np.unique(np.append(0, self._days), return_index=True)
        logs, kept, spans = np.append(0.0, logs)[firsts], {days.size - 1}, [(0, days.size - 1)]
        while spans:
            low, high = spans.pop()
            line = np.interp(days[low:high], days[[low, high]], logs[[low, high]])
            if high > low + 1 and (gaps := np.abs(logs[low:high] - line)).max() > _TOLERANCE:
                kept.add(worst := low + int(gaps.argmax()))
                spans += [(low, worst), (worst, high)]
        return [
            (self._asof + datetime.timedelta(int(days[k])), float(days[k] / 365), float(logs[k]))
            for k in sorted(kept)
        ]
