"""ORE's simulation: its dates, its correlations, and its models as Hull-White's."""

import datetime
import math
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from gtfk import InputError
from gtfk_mc._basics.limits import DATES
from gtfk_mc._dates.calendars import adjust
from gtfk_mc._dates.days import date_of, date_or_tenor, days_of, parse_tenor
from gtfk_mc._market.factors import FxRate, Rate
from gtfk_mc._ore.names import as_calendar, as_currency
from gtfk_mc._ore.nodes import Node, among, as_date, as_flag, as_number, as_tenor
from gtfk_mc._ore.setup import Setup
from gtfk_mc._ore.xml_file import read_xml

# The last day of each step, from today, and its level. The last level goes on.
Steps = list[tuple[int, float]]
_as_is_hagan = among({"Hagan": True, "HullWhite": False})
# Inside a step, the state's variance is within this share of ORE's, and σ within half the next.
_VARIANCE_ERROR, _MOST_DECAY = 5e-4, 0.03


class Simulation:
    """Models come from calibration.xml, or else from the inputs if those calibrate nothing."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._path, root = setup, *setup.xml("simulationConfigFile", "Simulation")
        self._parameters = Node(root.find("Parameters"), f"{self._path}: Parameters")
        self._given = self._model = _or_empty(root.find("CrossAssetModel"))
        self.source = setup.results / "calibration.xml"
        if self.source.is_file():
            self._model = read_xml(self.source, "CrossAssetModel")
        stated = (setup.get(x, "baseCurrency", default="") for x in ("xva", "simulation", "npv"))
        domestic = self._model.findtext("DomesticCcy", "").strip()
        base = next(filter(None, (*stated, domestic)), None)
        self.base = setup.get("Setup", "baseCurrency", as_currency) if base is None else base
        if as_currency(self.base) != (domestic or self.base):
            raise InputError(f"{setup.path}: its baseCurrency must be the model's, {domestic}")
        self.has_close_out = bool(self._parameters.get("CloseOutLag", default=None))
        mode = self._parameters.get("MporMode", default="StickyDate")
        self.is_sticky = self.has_close_out and mode == "StickyDate"

    def dates(self) -> list[datetime.date]:
        """A Grid is a count and a step, or a list."""
        calendar, asof = self._parameters.get("Calendar", as_calendar, "TARGET"), self._setup.asof

        def parse(text: str) -> list[datetime.date]:
            first, *others = words = [each.strip() for each in text.split(",")]
            if first.isdecimal() and len(first) < 8 and len(others) < 2:
                DATES.check(count := int(first), "it")
                months, days = as_tenor(others[0] if others else "1Y")
                if (months, days) == (0, 1):
                    days_on = adjust(
                        days_of(asof) + 1 + np.arange(2 * count), calendar, "following"
                    )
                    return [date_of(day) for day in np.unique(days_on)[:count]]
                words = [f"{k * months}M{k * days}D" for k in range(1, count + 1)]
            dates = [date_or_tenor("it", x, asof) if parse_tenor(x) else as_date(x) for x in words]
            return sorted(set(map(date_of, adjust(days_of(*dates), calendar, "following"))))

        return list(self._parameters.get("Grid", parse, []))

    def correlations(self, currencies: list[str]) -> dict[tuple[str, str], float]:
        """Among those currencies' factors. ORE's FX:USDEUR is the price of a dollar in euros."""
        factors = {str(Rate(x)): (str(Rate(x)), 1.0) for x in currencies}
        for name in set(currencies) - {self.base}:
            factors[str(FxRate(name + self.base))] = str(FxRate(name)), 1.0
            factors[str(FxRate(self.base + name))] = str(FxRate(name)), -1.0
        found, node = {}, Node(None, f"{self._path}: InstantaneousCorrelations")
        model = self._given if len(self._given) else self._model
        for each in model.iterfind("InstantaneousCorrelations/Correlation"):
            one, other = (factors.get(each.get(f"factor{k}", "")) for k in (1, 2))
            if one and other and (value := node.parsed("Correlation", each.text, as_number)):
                found[one[0], other[0]] = value * one[1] * other[1]
        return found

    def _node(self, pattern: str, currency: str, *keys: str) -> Node:
        """The currency's own model, or else the default one."""
        named = {
            next(filter(None, map(each.get, keys)), "").split("-")[0]: each
            for each in self._model.iterfind(pattern)
        }
        if (element := named.get(currency, named.get("default"))) is None:
            raise InputError(self.remedy(f"{currency} has no model among the {pattern[:-2]}"))
        source = self._path if self._model is self._given else self.source
        node = Node(element, f"{source.name}/{element.tag}[{currency}]")
        flags = (as_flag((each.text or "N").strip()) for each in element.iterfind("*/Calibrate"))
        if element.findtext("CalibrationType", "").strip() != "None" and any(flags):
            raise InputError(self.remedy(f"{currency} has no calibrated model in {self.source}"))
        return node

    def remedy(self, fault: str) -> str:
        file = self._path.name if self._path != self._setup.path else "simulation.xml"
        terms = {"configFile": file, "outputFile": "calibration.csv"}
        return f"{fault}: {self._setup.switch_on('calibration', **terms)}"

    def rate_model(self, currency: str, horizon: int) -> dict[str, Any]:
        node = self._node("InterestRateModels/*", currency, "key", "ccy")
        if node.element is None or node.element.tag != "LGM":
            raise node.fault("", "only the model LGM is supported")
        volatility, reversion = node.child("Volatility"), node.child("Reversion")
        (_, a), *others = _steps(reversion)
        if any(level != a for _, level in others):
            raise reversion.fault("InitialValue", "a reversion that steps is not supported")
        steps = [(day, abs(level)) for day, level in _steps(volatility)]
        if reversion.get("ReversionType", _as_is_hagan):
            # Hagan's is the slope of H, which then has no curvature.
            a, steps = 0.0, [(day, level * abs(a)) for day, level in steps]
        if volatility.get("VolatilityType", _as_is_hagan) and a:
            steps = hull_white_steps(steps, a, horizon)
        return {"model": "hull_white", "a": a, "sigma": self._dated(steps)}

    def fx_vol(self, currency: str) -> Any:
        node = self._node("ForeignExchangeModels/*", currency, "foreignCcy")
        return self._dated(_steps(node.child("Sigma")))

    def _dated(self, steps: Steps) -> Any:
        asof = self._setup.asof
        levels = {asof + datetime.timedelta(day): float(f"{x:.10g}") for day, x in steps}
        return levels if len(set(levels.values())) > 1 else steps[0][1]


def _or_empty(element: Element | None) -> Element:
    return Element("CrossAssetModel") if element is None else element


def _numbers(text: str) -> list[float]:
    return [as_number(each) for each in text.split(",")]


def _steps(node: Node) -> Steps:
    times, levels = node.get("TimeGrid", _numbers, []), node.get("InitialValue", _numbers)
    if node.get("ParamType", default="Piecewise") == "Constant":
        times, levels = [], levels[:1]
    if len(levels) != len(times) + 1 or not all(np.diff([0, *times, 120]) > 0):
        raise node.fault("TimeGrid", "it must rise, and have one entry less than InitialValue")
    days = [max(round(365 * t), 1) for t in times]
    return list(zip([*days, max(days, default=0) + 365], levels, strict=True))


def hull_white_steps(alphas: Steps, a: float, horizon: int) -> Steps:
    """Hagan's α(t) is the volatility of exp(at) x, so that σ(t) = α(t) exp(−at).

    Each step takes the σ that keeps x's variance at its end: σ² ∫exp(2at) dt = α² Δt.
    """
    if abs(a) * horizon > 365 * 100:
        raise InputError(f"a reversion of {a:g} is too large for Hagan's volatility: correct it")
    found, day = Steps(), 0
    for end, alpha in [*alphas[:-1], (horizon, alphas[-1][1])]:
        while day < min(end, horizon):
            t, finest = day / 365, 4 * _VARIANCE_ERROR / abs(a)
            years = min(max(math.sqrt(finest * t), finest), _MOST_DECAY / abs(a))
            left = min(end, horizon) - day
            days = math.ceil(left / math.ceil(left / max(365 * years, 1)))
            decay = 2 * a * days / 365
            day += days
            found.append((day, alpha * math.exp(-a * t) * math.sqrt(decay / math.expm1(decay))))
    return found
