"""One factor of a run file, and the dates of its table."""

from pathlib import Path

import numpy as np

from gtfk import FittedModel, FittedModel2, InputError
from gtfk_kernels import Ints
from gtfk_mc._basics.faults import Faults
from gtfk_mc._basics.names import unknown
from gtfk_mc._dates.days import date_or_tenor, day_of, parse_tenor
from gtfk_mc._dates.listed import USUAL_DATES, future_days
from gtfk_mc._io.run_document import open_run_file, parse_run_file
from gtfk_mc._io.run_file import read_run
from gtfk_mc._io.run_market import MarketReader
from gtfk_mc._products.resolve import resolve_sets


class RunTable:
    """A factor without a model gets Hull-White's with no volatility."""

    def __init__(self, path: Path, factor: str | None) -> None:
        self._path, text = open_run_file(path)
        run = parse_run_file(self._path, text, faults := Faults(), needs_book=False)
        market = MarketReader(run, self._path, faults).market()
        faults.raise_any()
        assert market is not None
        self._dates, self._has_book = run.simulation.dates or USUAL_DATES, bool(run.trades)
        self.today, self.factor = market._today, factor or str(market._base_rate)
        sources = {str(each): source for each, source in market._sources.items()}
        if self.factor not in sources:
            raise unknown("--factor", factor, sources)
        source = sources[self.factor]
        if isinstance(source, FittedModel2):
            raise InputError(
                f"{self.factor} has two factors, and a table's file holds one: give it one, or use "
                "gtfk.BondTable2 in Python"
            )
        self.model = (
            source if isinstance(source, FittedModel) else FittedModel.hull_white(source, 0, 0)
        )

    def days(self, given: list[str] | None, until: str | None) -> Ints:
        """Today and the later dates. A lone tenor among those `given` is a step."""
        dates = (
            given[0]
            if given and len(given) == 1 and parse_tenor(given[0])
            else given or self._dates
        )
        last = today = day_of(self.today)
        if not isinstance(dates, str):
            if until:
                raise InputError(
                    "--until goes with a step: add one, such as --dates 3M, or drop it"
                )
        elif until:
            last = day_of(date_or_tenor("--until", until, self.today))
        elif self._has_book:
            run = read_run(self._path)
            last = max(each.last_day for each in resolve_sets(run.book, run.market))
        else:
            raise InputError(
                f"{self._path} has no trades to end the dates: give --until, such as 30Y"
            )
        return np.append(today, future_days(dates, self.today, last))
