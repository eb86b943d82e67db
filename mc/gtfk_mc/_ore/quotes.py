"""ORE's market data and fixings: lines of a date, a name and a number."""

import datetime
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from gtfk import InputError
from gtfk_mc._basics.faults import blamed
from gtfk_mc._basics.warnings import warn
from gtfk_mc._io.text_file import read_text
from gtfk_mc._ore.conventions import Conventions
from gtfk_mc._ore.nodes import as_date, as_flag, as_number
from gtfk_mc._ore.setup import Setup

# ORE reports only the blocks that a configuration names, unless that is the default one.
WHOLE_MARKET = "give that analytic's configuration its DefaultCurvesId and YieldCurvesId"
_SEPARATORS = re.compile(r"[,;\s]+")


def _lines(
    files: list[Path], is_wanted: Callable[[str], Any]
) -> Iterator[tuple[datetime.date, str, float]]:
    for path in files:
        for number, line in enumerate(read_text(path).split("\n"), 1):
            words = _SEPARATORS.split(line.strip().strip(",;"))
            if len(words) > 1 and not words[0].startswith("#") and is_wanted(words[1]):
                with blamed(f"{path}, line {number}"):
                    if len(words) != 3:
                        raise InputError("it must hold a date, a name and a number: correct it")
                    found = as_date(words[0]), words[1], as_number(words[2])
                yield found


def read_fixings(setup: Setup, names: set[str]) -> dict[tuple[str, datetime.date], float]:
    """Those of these indices that ORE would use. Of two for one day, it keeps the first."""
    spelt, found = {name.upper(): name for name in names}, dict[Any, float]()
    implies_today = setup.get("Setup", "implyTodaysFixings", as_flag, False)

    def ours(name: str) -> str | None:
        return spelt.get(name.upper().removesuffix("-1D"))

    for date, name, value in _lines(setup.files("fixingDataFile", "Setup") if names else [], ours):
        if date < setup.asof or (date == setup.asof and not implies_today):
            found.setdefault((ours(name), date), value)
    return found


class Quotes:
    """Today's exchange rates and recoveries."""

    def __init__(self, setup: Setup, conventions: Conventions) -> None:
        self._setup, self._conventions, self._quotes = setup, conventions, dict[str, float]()
        is_wanted = re.compile("FX/RATE/|RECOVERY_RATE/").match
        for date, name, value in _lines(setup.files("marketDataFile", "Setup"), is_wanted):
            if date == setup.asof:
                self._quotes.setdefault(name, value)
        if not self._quotes:
            raise InputError(
                f"{setup.path}: its marketDataFile has no recovery or FX rate of {setup.asof}: "
                "check the asofDate"
            )
        self._layout = setup.xml("marketConfigFile", "TodaysMarket")[1]
        configured = setup.xml("curveConfigFile", "CurveConfiguration")[1].iter("DefaultCurve")
        self._recoveries = {
            each.findtext("CurveId", "").strip(): each.findtext(".//RecoveryRate", "").strip()
            for each in configured
        }
        self._credit_curves = self._block("simulation", "DefaultCurves")

    def _block(self, use: str, tag: str) -> dict[str, str]:
        """By name, the curves of the market configuration that has this use."""
        chosen = self._setup.get("Markets", use, default="default")
        if use == "curves":
            chosen = self._setup.get("curves", "configuration", default="default")
        named = (x for x in self._layout.iterfind("Configuration") if x.get("id") == chosen)
        wanted = next((x.findtext(f"{tag}Id", "").strip() for x in named), "") or "default"
        blocks = (x for x in self._layout.iterfind(tag) if x.get("id", "default") == wanted)
        return {
            each.get("name") or each.get("currency", ""): (each.text or "").strip()
            for block in blocks
            for each in block
        }

    def warn_of_other_curves(self, names: list[str]) -> None:
        for tag in ("DiscountingCurves", "IndexForwardingCurves", "DefaultCurves"):
            reported, simulated = self._block("curves", tag), self._block("simulation", tag)
            if others := [name for name in names if reported.get(name) != simulated.get(name)]:
                wanted = self._setup.get("Markets", "simulation", default="default")
                warn(
                    f"ORE simulates other curves of {', '.join(others)} than it reports: set the "
                    f"configuration of its curves analytic to {wanted}; and {WHOLE_MARKET}"
                )

    def recovery(self, name: str) -> float:
        given = self._recoveries.get(self._credit_curves.get(name, "").split("/", 2)[-1])
        if not given or (given.startswith("RECOVERY") and given not in self._quotes):
            raise InputError(
                f"{name} has no recovery rate in ORE's market: add its default curve's"
            )
        return self._quotes[given] if given in self._quotes else as_number(given)

    def _price(self, unit: str, currency: str) -> float | None:
        if price := self._quotes.get(f"FX/RATE/{unit}/{currency}"):
            return price
        return (inverse := self._quotes.get(f"FX/RATE/{currency}/{unit}")) and 1 / inverse

    def spot(self, currency: str, base: str) -> dict[str, Any]:
        """Its block in the run file. A pair with no quote is crossed through another currency."""
        others = sorted({x for name in self._quotes if name[0] == "F" for x in name.split("/")[2:]})
        crosses = ((self._price(currency, x) or 0) * (self._price(x, base) or 0) for x in others)
        if not (price := self._price(currency, base) or next(filter(None, crosses), None)):
            raise InputError(f"ORE's market data has no FX/RATE for {currency}/{base}: add it")
        lag, calendar = self._conventions.spot(currency, base)
        return {"spot": price, "spot_lag": lag} | ({"calendar": calendar} if lag else {})
