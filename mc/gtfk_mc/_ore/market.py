"""ORE's market, as blocks of a run file and their tables."""

import datetime
import functools
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from gtfk import InputError
from gtfk_mc._basics.writing import csv_text, inert
from gtfk_mc._ore.conventions import Conventions
from gtfk_mc._ore.portfolio import OreTrade, Skipped
from gtfk_mc._ore.quotes import WHOLE_MARKET, Quotes, read_fixings
from gtfk_mc._ore.results import Curves
from gtfk_mc._ore.setup import Setup
from gtfk_mc._ore.simulation import Simulation

Block = dict[str, Any]
_FUNDING = {"borrow_spread": "fvaBorrowingCurve", "lend_spread": "fvaLendingCurve"}


def curves_remedy(setup: Setup, last_date: datetime.date) -> str:
    """Weekly dates, to a little after the book's end."""
    weeks = max((last_date - setup.asof).days, 0) // 7 + 5
    chosen = setup.get("curves", "configuration", default="default")
    terms = {"configuration": chosen, "grid": f"{weeks},1W", "outputFileName": "curves.csv"}
    return setup.switch_on("curves", **terms)


def as_rate(value: float) -> float | str:
    """Our tables take a large rate only with its unit."""
    return value if value < 0.2 else f"{100 * value:.12g}%"


class OreMarket:
    """`last_date` is that of the whole book."""

    def __init__(
        self, setup: Setup, conventions: Conventions, simulation: Simulation, last_date: Any
    ) -> None:
        self._setup, self._conventions, self._simulation = setup, conventions, simulation
        self._quotes, self._last_date = Quotes(setup, conventions), last_date
        self._curves = Curves(setup.result("curves", "curves.csv"), setup.asof)
        self._horizon = (self._curves.last_date - setup.asof).days
        self._lack = functools.cache(self._find_lack)

    def _curve(self, name: str) -> None:
        if name not in self._curves:
            raise InputError(
                f"{self._curves.path} has no curve {name}: add it to ORE's market; {WHOLE_MARKET}; "
                f"and {curves_remedy(self._setup, self._last_date)}"
            )

    def rates(self, currency: str) -> tuple[Block, Block | None]:
        """Its rate's block, and its exchange rate's."""
        self._curve(currency)
        block = {"curve": f"discount_{currency}.csv"}
        block |= self._simulation.rate_model(currency, self._horizon)
        if currency == (base := self._simulation.base):
            return block, None
        return block, self._quotes.spot(currency, base) | {"vol": self._simulation.fx_vol(currency)}

    def _credit(self, name: str) -> Block:
        self._curve(name)
        return {"curve": "survival.csv", "recovery": self._quotes.recovery(name)}

    def _find_lack(self, find: Callable[[str], Any], name: str) -> str | None:
        try:
            find(name)
        except InputError as error:
            return str(error)
        return None

    def lacks(self, trade: OreTrade) -> Iterable[Skipped]:
        """What the trade needs, and ORE's files do not have."""
        needs: list[tuple[str, Any, list[str]]] = [
            ("Currency", self.rates, trade.currencies),
            ("Index", self._curve, trade.values("index")),
            ("Envelope/CounterParty", self._credit, [trade.counterparty]),
            ("CreditCurveId", self._credit, trade.values("reference")),
        ]
        for element, find, names in needs:
            for reason in filter(None, (self._lack(find, x) for x in dict.fromkeys(names))):
                yield trade.skipped(element, reason)
        if trade.last_date > self._curves.last_date:
            fault = f"{self._curves.path} ends on {self._curves.last_date}, before the trade does"
            yield trade.skipped(
                trade.kind, f"{fault}: {curves_remedy(self._setup, self._last_date)}"
            )

    def _discounts(self, name: str) -> str:
        pillars = self._curves.pillars(self._curves.logs(name))
        return csv_text(("date", "discount_factor"), ((x, _exp(y)) for x, _, y in pillars))

    def described(self, trades: list[OreTrade]) -> tuple[dict[str, Block], dict[str, str]]:
        """What these trades need: the run file's tables by their keys, and the files' texts."""
        base, blocks, files = self._simulation.base, dict[str, Block](), dict[str, str]()
        currencies = [base, *sorted({x for each in trades for x in each.currencies} - {base})]
        for currency in currencies:
            rates, fx = self.rates(currency)
            blocks.setdefault("rates", {})[currency] = rates
            blocks.setdefault("fx", {}).update({currency: fx} if fx else {})
            files[rates["curve"]] = self._discounts(currency)
        indices = sorted({name for each in trades for name in each.values("index")})
        for name in indices:
            if definition := self._conventions.index(name).definition:
                blocks.setdefault("indices", {})[name] = definition
            if not np.array_equal(self._curves.logs(name), self._curves.logs(name[:3])):
                block = {"curve": f"projection_{name}.csv", "currency": name[:3]}
                blocks.setdefault("projections", {})[name] = block
                files[block["curve"]] = self._discounts(name)
        names = self._add_credit(trades, blocks, files)
        for key, parameter in _FUNDING.items():
            if name := self._setup.get("xva", parameter, default=None):
                self._curve(name)
                pillars = self._curves.pillars(self._curves.logs(base) - self._curves.logs(name))
                spreads = ((date, round(log / years, 12)) for date, years, log in pillars)
                blocks.setdefault("funding", {})[key] = f"{key}.csv"
                files[f"{key}.csv"] = csv_text(("date", "spread"), spreads)
        if fixings := self._fixings(trades, indices):
            files["fixings.csv"] = csv_text(("date", "index", "rate", "price"), fixings)
        self._quotes.warn_of_other_curves([*currencies, *indices, *names])
        return blocks, files

    def _add_credit(self, trades: list[OreTrade], blocks: Block, files: Block) -> list[str]:
        parties = sorted({each.counterparty for each in trades})
        others = sorted({x for each in trades for x in each.values("reference")} - set(parties))
        blocks["counterparties"] = {inert(name): self._credit(name) for name in parties}
        blocks["references"] = {inert(name): self._credit(name) for name in others}
        names = [*parties, *others]
        if own := self._setup.get("xva", "dvaName", default=None):
            blocks["own"] = self._credit(own) | {"name": inert(own)}
            names += [own] * (own not in names)
        rows = (
            (date, name, _exp(log))
            for name in names
            for date, _, log in self._curves.pillars(self._curves.logs(name))
        )
        files["survival.csv"] = csv_text(("maturity", "name", "survival"), rows)
        return names

    def _fixings(self, trades: list[OreTrade], indices: list[str]) -> list[tuple[Any, ...]]:
        """FX-ECB-EUR-USD is the price of a euro in dollars. ORE takes it either way round."""
        prices = {name for each in trades for name in each.values("fx_index")}
        prices |= {"-".join([*x.split("-")[:-2], *x.split("-")[:-3:-1]]) for x in prices}
        return [
            (date, "/".join(name.split("-")[-2:]), "", value)
            if name in prices
            else (date, name, as_rate(value), "")
            for (name, date), value in sorted(
                read_fixings(self._setup, {*indices, *prices}).items()
            )
        ]


def _exp(log: float) -> float:
    return float(f"{math.exp(log):.13g}")
