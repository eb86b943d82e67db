"""From ORE's files to a run file that has been read back, valued and compared."""

import functools
import os
import re
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from gtfk import InputError
from gtfk_mc._basics.faults import Faults
from gtfk_mc._basics.memory import collector_paused
from gtfk_mc._basics.names import some_of
from gtfk_mc._basics.warnings import kept_warnings, warn
from gtfk_mc._basics.writing import check_writable, csv_text, inert, write_all, write_new
from gtfk_mc._io.run_file import Run, read_run
from gtfk_mc._io.run_schema import RUN_FORMAT
from gtfk_mc._ore.conventions import Conventions
from gtfk_mc._ore.market import OreMarket, curves_remedy
from gtfk_mc._ore.netting import Netting
from gtfk_mc._ore.nodes import as_flag, as_number
from gtfk_mc._ore.portfolio import Portfolio, Skipped, listing
from gtfk_mc._ore.reconciliation import Reconciled, reconcile
from gtfk_mc._ore.run_text import run_text, trades_text
from gtfk_mc._ore.setup import Setup
from gtfk_mc._ore.simulation import Simulation
from gtfk_mc._products.resolve import resolve_sets
from gtfk_mc._products.terms import flag
from gtfk_mc._valuation.today import values_today

_NOT_CARRIED = "dynamicCredit", "flipViewXVA", "fullInitialCollateralisation", "kva"
_TRADE_FAULT = re.compile(r".*?trades\.csv, row (\d+): (.*)")


class OreImport(NamedTuple):
    """What `import_ore` wrote.

    Attributes
    ----------
    run
        The run file's contents.
    trades
        Each imported trade's value, beside ORE's.
    skipped
        Why each of the others was left out.
    warnings
        They have also gone to the `gtfk` logger.
    """

    run: Run
    trades: list[Reconciled]
    skipped: list[Skipped]
    warnings: list[str]


def import_ore(
    ore_xml: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    results: str | os.PathLike[str] | None = None,
    skip_unsupported: bool = False,
) -> OreImport:
    """Write a run file and its tables from the files of the Open Source Risk Engine.

    Parameters
    ----------
    ore_xml
        ORE's master file, which names its other inputs.
    out
        The folder to write. A file there that differs is never overwritten.
    results
        The folder with ORE's curves.csv, calibration.xml and npv.csv: by default its outputPath.
    skip_unsupported
        Go on without the trades that cannot be stated, and mark their netting sets as incomplete.

    Returns
    -------
    OreImport
        The run, and how its values compare with ORE's.

    Raises
    ------
    InputError
        With every trade that cannot be stated, and every result that ORE has yet to write.
    """
    check_writable(folder := Path(out))
    setup = Setup(Path(ore_xml), None if results is None else Path(results))
    with kept_warnings() as warnings, collector_paused(), tempfile.TemporaryDirectory() as draft:
        job = _Import(setup, flag("skip_unsupported", skip_unsupported))
        run, values, files = job.checked(Path(draft))
        remedy = setup.switch_on("npv", baseCurrency=run.market.currency, outputFileName="npv.csv")
        trades = reconcile(job.trades, values, run.market, setup.result("npv", "npv.csv"), remedy)
        job.warn_of_the_rest()
    rows = ([round(x, 6) if type(x) is float else x for x in each] for each in trades)
    files["reconciliation.csv"] = csv_text(Reconciled._fields, rows)
    if job.skipped:
        files["skipped.csv"] = csv_text(Skipped._fields, job.skipped)
    write_new(folder, _encoded(files))
    source = run._provenance and run._provenance._replace(path=(folder / "run.toml").absolute())
    object.__setattr__(run, "_provenance", source)
    return OreImport(run, trades, job.skipped, warnings)


def _encoded(files: dict[str, str]) -> dict[str, bytes]:
    return {name: text.encode() for name, text in files.items()}


class _Import:
    def __init__(self, setup: Setup, may_skip: bool) -> None:
        self._setup, self._may_skip, self._conventions = setup, may_skip, Conventions(setup)
        self._simulation = simulation = Simulation(setup)
        self._netting = Netting(setup, simulation.base, simulation.is_sticky)
        portfolio = Portfolio(setup, self._conventions)
        self.trades, self.skipped = portfolio.trades, portfolio.skipped
        last_date = max((each.last_date for each in self.trades), default=setup.asof)

        missing = Faults()
        if not (curves := setup.result("curves", "curves.csv")).is_file():
            missing.add(
                f"{curves} is missing: pass --results, or {curves_remedy(setup, last_date)}"
            )
        with missing.noted():
            simulation.rate_model(simulation.base, 1)
        if missing:
            raise InputError("\n".join([*listing(self.skipped), *missing]))
        self._market = OreMarket(setup, self._conventions, simulation, last_date)
        self._leave_out([x for each in self.trades for x in self._lacks(each)])

    def _lacks(self, trade: Any) -> list[Skipped]:
        problems = self._netting.problems.get(trade.netting_set, ())
        return [*self._market.lacks(trade), *(trade.skipped(x.element, x.reason) for x in problems)]

    def _leave_out(self, skipped: list[Skipped]) -> None:
        self.skipped += skipped
        ids = {each.id for each in skipped}
        self.trades = [each for each in self.trades if each.id not in ids]
        if not self.trades:
            raise InputError("\n".join(listing(self.skipped)))

    def checked(self, draft: Path) -> tuple[Run, dict[str, float], dict[str, str]]:
        """The run as it reads back, its trades' values, and its files.

        Our own checks may refuse more trades, and the files are then written without those.
        """
        while True:
            write_all(draft, _encoded(files := self._files()))
            try:
                run = read_run(draft)
                sets = resolve_sets(run.book, run.market)
                break
            except InputError as error:
                self._leave_out(self._refused(draft, error))
        if self.skipped and not self._may_skip:
            remedy = "to go on without those trades, pass --skip-unsupported"
            raise InputError("\n".join([*listing(self.skipped), remedy]))
        ids = (name for each in sets for name in each.trade_ids)
        return run, dict(zip(ids, values_today(run.market, sets).tolist(), strict=True)), files

    def _refused(self, draft: Path, error: InputError) -> list[Skipped]:
        owners, faults, found = [x for x in self.trades for _ in x.rows], Faults(), []
        with faults.noted():
            read_run(draft, schedules=True, faults=faults)
        for fault in filter(None, map(_TRADE_FAULT.fullmatch, faults)):
            trade = owners[int(fault[1]) - 2]
            reason = fault[2].removeprefix(f"trade {trade.id}: ")
            found.append(trade.skipped(f"{trade.kind}Data", reason))
        if not found:
            message = str(error).replace(f"{draft}{os.sep}", "")
            raise InputError(f"{self._setup.path} gives a run with faults:\n{message}")
        return found

    def _files(self) -> dict[str, str]:
        setup, simulation = self._setup, self._simulation
        blocks, files = self._market.described(self.trades)
        document: dict[str, Any] = {"format": RUN_FORMAT, "asof": setup.asof}
        document |= {"currency": simulation.base, "trades": "trades.csv"}
        document |= {"fixings": "fixings.csv"} if "fixings.csv" in files else {}
        lacking = document["incomplete"] = {}
        for name, trade in dict.fromkeys((each.netting_set, each.id) for each in self.skipped):
            lacking.setdefault(inert(name), []).append(trade)
        held = {each.netting_set for each in self.trades}
        blocks["csa"] = {inert(k): terms for k, terms in self._netting.csas.items() if k in held}
        settings = blocks["simulation"] = {}
        if quantile := setup.get("xva", "quantile", as_number, None):
            settings["pfe_quantile"] = quantile
        if dates := self._dates:
            settings |= {"default_time": "dates", "dates": dates}
        correlations = simulation.correlations(list(blocks["rates"]))
        text = run_text(setup.path.name, document | blocks, correlations)
        return {"run.toml": text, "trades.csv": trades_text(self.trades), **files}

    @functools.cached_property
    def _dates(self) -> list[Any]:
        return self._simulation.dates()

    def warn_of_the_rest(self) -> None:
        """What is not carried over, though it is no trade's term."""
        setup, held = self._setup, {each.netting_set for each in self.trades}
        for line in listing(self.skipped):
            warn(f"left out: {line}")
        for name in filter(lambda x: setup.get("xva", x, as_flag, False), _NOT_CARRIED):
            warn(f"ORE's {name} is on, but is not carried over")
        if undefined := sorted(held - self._netting.problems.keys()):
            warn(f"ORE's csaFile does not define {some_of(undefined)}, which so have no CSA")
        if held & self._netting.csas.keys() and not self._simulation.has_close_out:
            warn(
                "with no CloseOutLag, ORE lags collateral by its own dates, but we do so by the "
                "margin period: adjustments under a CSA differ where the two do"
            )
        if (lags := setup.get("xva", "calculationType", default="")).startswith("Asymmetric"):
            warn(f"ORE's calculationType {lags} is not carried over: calls and postings lag alike")
        calendars = {x for each in self.trades for x in each.values("calendar", "payment_calendar")}
        self._conventions.warn_of_adjustments(calendars)
