"""From a run file and its CSV files to a market, a book and settings."""

import copy
import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from gtfk import InputError
from gtfk_mc._basics.faults import Faults
from gtfk_mc._basics.names import folded, some_of, unknown
from gtfk_mc._basics.warnings import kept_warnings, warn
from gtfk_mc._capital.capital import capital
from gtfk_mc._dates.days import day_of
from gtfk_mc._dates.listed import USUAL_DATES, future_days
from gtfk_mc._io.notation import Notation
from gtfk_mc._io.provenance import Provenance, file_hashes
from gtfk_mc._io.run_document import open_run_file, parse_run_file
from gtfk_mc._io.run_doubts import check_projections, warn_of_high_fixings
from gtfk_mc._io.run_market import MarketReader
from gtfk_mc._io.run_schema import RunFile
from gtfk_mc._io.trade_file import read_book
from gtfk_mc._market.market import Market
from gtfk_mc._products.csa import Csa
from gtfk_mc._products.doubts import warn_of_terms
from gtfk_mc._products.trade import NettingSet
from gtfk_mc._quotes.pricer import Pricer
from gtfk_mc._results.adjustments import Adjustments
from gtfk_mc._results.capital import CapitalResult
from gtfk_mc._results.risk import RiskResult
from gtfk_mc._results.valuation import XvaResult
from gtfk_mc._risk.risk import risk
from gtfk_mc._risk.scenarios import Scenario, stressed
from gtfk_mc._valuation.xva import xva

_VALUATION_ONLY = "allocate", "target_error", "max_paths"


@dataclass(frozen=True, eq=False)
class Run:
    """A run file's contents, as `load_run` returns them.

    Attributes
    ----------
    market
        The curves, models, correlations and fixings.
    book
        The netting sets, in the order of their first trades.
    settings
        Keyword arguments of `gtfk_mc.xva`, from the file's `[simulation]`.
    scenarios
        The stress scenarios for `risk`, by name.
    """

    market: Market
    book: list[NettingSet]
    settings: dict[str, Any]
    scenarios: dict[str, Scenario] = field(default_factory=dict)
    _notation: Notation = field(default=Notation(), kw_only=True, repr=False)
    # A copy with other contents does not inherit it.
    _provenance: Provenance | None = field(default=None, init=False, repr=False)

    def xva(self, **overrides: Any) -> XvaResult:
        """Value the book.

        Parameters
        ----------
        **overrides
            Any keyword of `gtfk_mc.xva`. It overrides the file's.

        Returns
        -------
        XvaResult
            With the SHA-256 of each input file, unless the market or the book has been replaced.
        """
        options = self.settings | overrides
        return self._stamped(xva(self.market, self.book, **options), "xva", options)

    def risk(self, **overrides: Any) -> RiskResult:
        """Find the sensitivities, and value the file's scenarios.

        Parameters
        ----------
        **overrides
            Any keyword of `gtfk_mc.risk`. It overrides the file's.

        Returns
        -------
        RiskResult
            On a fixed number of paths: the file's `target_error` is passed over.
        """
        options = self._settings_but(*_VALUATION_ONLY)
        if "target_error" in self.settings and "paths" not in overrides:
            warn("risk takes a fixed number of paths, and so passes over target_error")
        options |= {"scenarios": self.scenarios} | overrides
        found = risk(self.market, self.book, **options)
        return replace(found, xva=self._stamped(found.xva, "risk", options))

    def capital(self, **overrides: Any) -> CapitalResult:
        """Find the exposures at default, and the CVA capital.

        Parameters
        ----------
        **overrides
            Any keyword of `gtfk_mc.capital`. It overrides the file's.
        """
        options = self._settings_but(*_VALUATION_ONLY, "pfe_quantile", "first_to_default")
        found = capital(self.market, self.book, **options | overrides)
        if self._provenance is None or self._provenance.book != self.book:
            return found
        return self._provenance.with_inputs(found)

    def _stamped(self, result: XvaResult, job: str, options: dict[str, Any]) -> XvaResult:
        if self._provenance is None or self._provenance.book != self.book:
            return result
        return self._provenance.stamped(result, job, options)

    def _settings_but(self, *names: str) -> dict[str, Any]:
        return {name: value for name, value in self.settings.items() if name not in names}

    def pricer(self, **overrides: Any) -> Pricer:
        """Keep the book ready for quotes.

        Parameters
        ----------
        **overrides
            Any keyword of `gtfk_mc.Pricer`. It overrides the file's.
        """
        options = self._settings_but(*_VALUATION_ONLY, "pfe_quantile") | overrides
        return Pricer(self.market, self.book, **options)

    def incremental_xva(
        self, trades: str | os.PathLike[str], **overrides: Any
    ) -> dict[str, Adjustments]:
        """What adding the trades of another file would change.

        Parameters
        ----------
        trades
            A table of proposed trades, such as a CSV file, with the columns of the book's.
        **overrides
            Any keyword of `gtfk_mc.incremental_xva`. It overrides the file's.

        Returns
        -------
        dict of str to Adjustments
            The change in each netting set that gets a trade, by name.

        Raises
        ------
        InputError
            If the table has faults, misspells a netting set's name, or gives a netting set to
            another counterparty.
        """
        # Each netting set is quoted once, so no paths are worth keeping.
        pricer = replace(self, book=[]).pricer(memory=0, **overrides)
        existing, changes = {each.name: each for each in self.book}, {}
        sets = read_book(Path(trades), self.market, {}, self._notation, faults := Faults()).sets
        faults.raise_any()
        for proposed in sets:
            if proposed.name not in existing:
                if folded(proposed.name) in map(folded, existing):
                    raise InputError(f"{trades}: {unknown('netting set', proposed.name, existing)}")
                warn(f"{proposed.name} is a new netting set, with no other trades and no CSA")
            base = existing.get(proposed.name, NettingSet(proposed.name, proposed.counterparty, []))
            if base.counterparty != proposed.counterparty:
                owner = base.counterparty
                raise InputError(f"{trades}: netting_set {base.name!r} belongs to {owner}")
            changes[base.name] = pricer.incremental(base, proposed.trades)
        return changes


def load_run(path: str | os.PathLike[str]) -> Run:
    """Read and check a run file.

    Parameters
    ----------
    path
        The TOML file, or the folder that holds a `run.toml`. The files that it names are found
        relative to it.

    Returns
    -------
    Run
        The market, the book and the settings.

    Raises
    ------
    InputError
        With every fault that can be found, one a line.
    """
    return read_run(path)


def read_run(
    file: str | os.PathLike[str],
    schedules: bool = False,
    scenarios: bool = False,
    faults: Faults | None = None,
) -> Run:
    """With `schedules`, also find the faults that only those show, such as missing fixings.

    The `scenarios` are checked on request, as a stress that no longer fits must stop no valuation.
    An error shows only the first faults, and the caller's `faults` get them all.
    """
    (path, text), faults = open_run_file(file), Faults() if faults is None else faults
    with kept_warnings() as warnings:
        document = parse_run_file(path, text, faults)
        run = _built(path, document, faults, schedules, scenarios)
    options = copy.deepcopy(run.settings | {"scenarios": run.scenarios})
    hashes = file_hashes(path, document)
    source = Provenance(path.absolute(), text, hashes, list(run.book), options, warnings)
    object.__setattr__(run, "_provenance", source)
    return run


def _built(path: Path, run: RunFile, faults: Faults, schedules: bool, scenarios: bool) -> Run:
    reader = MarketReader(run, path, faults)
    market = reader.market()
    # A scenario on a market with stand-ins would show false faults.
    scenarios = scenarios and not faults
    settings = run.simulation.given()
    dates = settings.get("dates", USUAL_DATES)
    with faults.noted(f"{path}: simulation"):
        future_days(dates, run.asof, day_of(run.asof))
    csas = {}
    for name, block in run.csa.items():
        with faults.noted(f"{path}: csa.{name}"):
            csas[name] = Csa(**block.given())
    book: list[NettingSet] = []
    if market is not None:
        for name, scenario in run.scenarios.items() if scenarios else ():
            with faults.noted(path):
                stressed(market, name, scenario)
        with faults.noted():
            known, schedules = len(faults), schedules and reader.has_fixings
            book, names, last_days = read_book(
                path.parent / run.trades, market, csas, run.notation, faults, schedules
            )
            whole = len(faults) == known
            for name in sorted(csas.keys() - names):
                faults.add(f"{path}: csa.{name}: {unknown('netting set', name, names)}")
            with faults.noted(f"{path}: simulation"):
                future_days(dates, run.asof, max([day_of(run.asof), *last_days]))
            if whole:
                check_projections(market, book, run, path)
            if whole and schedules:
                warn_of_terms(book, market)
    faults.raise_any()
    assert market is not None
    warn_of_high_fixings(market)
    for name, ids in run.incomplete.items():
        warn(f"netting set {name} is incomplete, and so are its figures: it lacks {some_of(ids)}")
    return Run(market, book, settings, run.scenarios, _notation=run.notation)
