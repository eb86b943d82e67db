"""From a run file and its CSV files to a market, a book and settings."""

import contextlib
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gtfk._curve import Curve
from gtfk._errors import InputError
from gtfk._fitted import FittedModel
from gtfk_mc._csa import Csa
from gtfk_mc._curves import discount_curve, survival_curve
from gtfk_mc._dates import day_of
from gtfk_mc._market import Credit, Funding, Fx, Market, curve_of
from gtfk_mc._names import folded, unknown
from gtfk_mc._notation import Notation
from gtfk_mc._quote_file import read_rate_curve, read_survival_curve
from gtfk_mc._results import Adjustments, XvaResult
from gtfk_mc._run_schema import (
    CreditBlock,
    CurveBlock,
    FactorBlock,
    RatesBlock,
    RunFile,
    parse_run_file,
)
from gtfk_mc._settings import future_days
from gtfk_mc._trade import NettingSet, Scheduled
from gtfk_mc._trade_file import read_book, read_fixings
from gtfk_mc._warnings import warn
from gtfk_mc._xva import incremental_xva, xva


@dataclass(frozen=True, eq=False)
class Run:
    """A run file's contents. `settings` are keyword arguments of `xva`."""

    market: Market
    book: list[NettingSet]
    settings: dict[str, Any]
    _notation: Notation = field(default=Notation(), repr=False)

    def xva(self, **overrides: Any) -> XvaResult:
        """Value the book. Any keyword of `gtfk_mc.xva` overrides the file's."""
        return xva(self.market, self.book, **(self.settings | overrides))

    def incremental_xva(
        self, trades: str | os.PathLike[str], **overrides: Any
    ) -> dict[str, Adjustments]:
        """By netting set, what adding the trades of another CSV file would change."""
        options = {k: v for k, v in self.settings.items() if k not in ("pfe_quantile", "allocate")}
        existing, changes = {each.name: each for each in self.book}, {}
        for proposed in read_book(Path(trades), self.market, {}, self._notation):
            if proposed.name not in existing:
                if folded(proposed.name) in map(folded, existing):
                    raise InputError(f"{trades}: {unknown('netting set', proposed.name, existing)}")
                warn(f"{proposed.name} is a new netting set, with no other trades and no CSA")
            base = existing.get(proposed.name, NettingSet(proposed.name, proposed.counterparty, []))
            if base.counterparty != proposed.counterparty:
                raise InputError(
                    f"{trades}: netting_set {base.name!r} belongs to {base.counterparty}"
                )
            changes[base.name] = incremental_xva(
                self.market, base, proposed.trades, **(options | overrides)
            )
        return changes


@contextlib.contextmanager
def _blaming(place: object) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def load_run(path: str | os.PathLike[str]) -> Run:
    """Read and check a run file. The files that it names are found relative to it."""
    path = Path(path, "run.toml") if os.path.isdir(path) else Path(path)
    run = parse_run_file(path)
    notation = Notation(**run.files.model_dump())
    market = _market(run, path, notation)
    settings = run.simulation.model_dump(exclude_none=True)
    if "dates" in settings:
        with _blaming(f"{path}: simulation"):
            future_days(settings["dates"], run.asof, day_of(run.asof))
    csas = {}
    for name, block in run.csa.items():
        with _blaming(f"{path}: csa.{name}"):
            csas[name] = Csa(**block.model_dump(exclude_none=True))
    book = read_book(path.parent / run.trades, market, csas, notation)
    names = [each.name for each in book]
    for name in csas.keys() - names:
        raise InputError(f"{path}: csa.{name}: {unknown('netting set', name, names)}")
    _check_projections(market, book, path)
    return Run(market, book, settings, notation)


def _check_projections(market: Market, book: list[NettingSet], path: Path) -> None:
    """A curve that no leg names may be a spare one, or its index may be misspelt."""
    if not market.projections:
        return
    trades = (trade for each in book for trade in each.trades if isinstance(trade, Scheduled))
    legs = (leg for trade in trades for leg in trade._legs(market) if leg.style.kind != "fixed")
    used = sorted({leg.index_name for leg in legs})
    for name in market.projections.keys() - used:
        if folded(name) in map(folded, used):
            raise InputError(f"{path}: projections.{name}: {unknown('index', name, used)}")
        warn(f"no trade uses the projection {name}; the book's indices are {', '.join(used)}")


def _market(run: RunFile, path: Path, notation: Notation) -> Market:
    if run.currency not in run.rates:
        raise InputError(f"{path}: needs the table [rates.{run.currency}], for the base currency")

    def interest(key: str, block: RatesBlock | CurveBlock, discount: Curve | None = None) -> Curve:
        if isinstance(block.curve, str):
            return read_rate_curve(
                path.parent / block.curve, run.asof, notation, block.compounding, discount
            )
        with _blaming(f"{path}: {key}"):
            return discount_curve(
                run.asof, ["1Y"], zero_rates=[block.curve], compounding=block.compounding
            )

    rates = {}
    for currency, block in run.rates.items():
        key = f"rates.{currency}"
        if block.model == "hull_white" and (block.sigma or 0) > 0.1:
            raise InputError(
                f"{path}: {key}.sigma is {block.sigma}, but hull_white's is absolute: "
                "100 bp a year is 0.01"
            )
        rates[currency] = _modelled(block, interest(key, block), f"{path}: {key}")
    discount = curve_of(rates[run.currency])

    def credit(key: str, party: CreditBlock) -> Credit:
        if party.recovery > 0.999:
            raise InputError(f"{path}: {key}.recovery must be below 1, such as 0.4")
        if isinstance(party.curve, str):
            curve = read_survival_curve(
                path.parent / party.curve, run.asof, notation, party.recovery, discount
            )
        else:
            with _blaming(f"{path}: {key}"):
                curve = survival_curve(run.asof, ["1Y"], hazards=[party.curve])
        return Credit(_modelled(party, curve, f"{path}: {key}"), party.recovery)

    for name, projection in run.projections.items():
        if projection.currency not in (None, *rates):
            raise InputError(
                f"{path}: projections.{name}: {unknown('currency', projection.currency, rates)}"
            )
    projections = {
        name: interest(f"projections.{name}", each, curve_of(rates[each.currency or run.currency]))
        for name, each in run.projections.items()
    }
    references = {name: credit(f"references.{name}", each) for name, each in run.references.items()}
    parties = {
        name: credit(f"counterparties.{name}", each) for name, each in run.counterparties.items()
    }
    own = credit("own", run.own) if run.own else None
    fixings = read_fixings(path.parent / run.fixings, notation) if run.fixings else {}
    with _blaming(path):
        correlations: dict[tuple[str, str], float] = {}
        for each in run.correlations:
            first, second = sorted(each.between)
            if correlations.setdefault((first, second), each.value) != each.value:
                raise InputError(
                    f"the correlation of {first} and {second} is given twice: keep one"
                )
        return Market(
            asof=run.asof,
            currency=run.currency,
            rates=rates,
            fx={name: Fx(**each.model_dump()) for name, each in run.fx.items()},
            projections=projections,
            references=references,
            counterparties=parties,
            own=own,
            correlations=correlations,
            funding=Funding(**run.funding.model_dump()),
            fixings=fixings,
        )


def _modelled(block: FactorBlock, curve: Curve, place: str) -> Curve | FittedModel:
    given = block.model_dump(include={"a", "sigma", "shift"}, exclude_none=True)
    if block.model == "deterministic":
        if given:
            raise InputError(
                f"{place}: {', '.join(given)} would have no effect on a deterministic curve: "
                'drop them, or set a model such as "black_karasinski"'
            )
        return curve
    for key in ("a", "sigma"):
        if key not in given:
            raise InputError(f"{place}.{key} is missing: the {block.model} model needs it")
    if block.model == "hull_white" and "shift" in given:
        raise InputError(f"{place}.shift: hull_white allows negative rates already: drop it")
    with _blaming(place):
        return getattr(FittedModel, block.model)(curve, **given)
