"""The market that a run file describes."""

import contextlib
import dataclasses
from pathlib import Path
from typing import Any

from gtfk import Curve, FittedModel, FittedModel2, InputError, Piecewise
from gtfk_mc._basics.faults import Faults, blamed
from gtfk_mc._basics.names import unknown
from gtfk_mc._basics.warnings import warn
from gtfk_mc._calibration.correlated_fit import correlated_fit
from gtfk_mc._io.credit_file import CreditFile
from gtfk_mc._io.run_curves import STAND_IN, RunCurves
from gtfk_mc._io.run_prices import RunPrices
from gtfk_mc._io.run_schema import (
    CAPITAL_KEYS,
    MODEL_KEYS,
    CreditBlock,
    FactorBlock,
    RatesBlock,
    RunFile,
)
from gtfk_mc._io.run_vols import calibrate_price_to_file, calibrate_to_file
from gtfk_mc._io.trade_file import read_fixings
from gtfk_mc._market.capital import Capital
from gtfk_mc._market.curves import piecewise, survival_curve
from gtfk_mc._market.derived_curves import proxy_curve
from gtfk_mc._market.factors import Factor, FxRate, Intensity, Rate
from gtfk_mc._market.index import Index
from gtfk_mc._market.market import Credit, Funding, Market, decimal_rate

_STAND_IN_RECOVERY = 0.4
_CREDITS = "counterparties", "references"
_INDEX_NEEDS = "currency", "calendar", "day_count"


class MarketReader:
    """What it builds is sound only if it adds no faults. Without `models`, it reads the curves."""

    def __init__(self, run: RunFile, path: Path, faults: Faults, models: bool = True) -> None:
        self._models, self.has_fixings = models, False
        self._run, self._path, self._notation, self._faults = run, path, run.notation, faults
        self._credit_files: dict[str, CreditFile | None] = {}
        self._to_calibrate: dict[Factor, tuple[str, Any]] = {}
        self._prices = RunPrices(run, path, faults, models)

    def market(self) -> Market | None:
        known, market = len(self._faults), self._as_given()
        # A price's volatility is calibrated under its rates' own.
        for chosen in (self._to_calibrate, self._prices.to_calibrate):
            if market is None or len(self._faults) > known or not (chosen and self._models):
                continue
            models = {}
            for factor, (place, block) in chosen.items():
                with self._faults.noted(f"{place}.calibrate"):
                    models[factor] = self._calibrated(market, factor, block)
            market = market._with_models(models)
        refitted = [each for each in self._credit_blocks() if each[2].fit == "correlated"]
        if market is None or len(self._faults) > known or not (refitted and self._models):
            return market
        fits: dict[Factor, Any] = {}
        for key, name, _ in refitted:
            with self._faults.noted(f"{self._path}: {key}.fit"):
                fits[Intensity(name)] = correlated_fit(market, name).survival
        return market._with_models(fits)

    def _credit_blocks(self) -> list[tuple[str, str, Any]]:
        """Each after its key and its name."""
        run = self._run
        blocks = [(f"{key}.{x}", x, y) for key in _CREDITS for x, y in getattr(run, key).items()]
        return blocks + [("own", "own", run.own)] * bool(run.own)

    def _calibrated(self, market: Market, factor: Factor, block: Any) -> Any:
        options = self._run.calibration.given() | block.calibrate.given()
        file = self._path.parent / options.pop("quotes")
        if isinstance(factor, FxRate):
            return calibrate_price_to_file(market, factor, file, self._notation)
        options |= block.model_dump(
            include={"model", "a", "shift", "correlation"}, exclude_none=True
        )
        return calibrate_to_file(market, factor, file, self._notation, **options).fitted

    def _as_given(self) -> Market | None:
        """A model that is yet to be calibrated has no volatility."""
        run, faults, indices = self._run, self._faults, self._indices()
        curves = RunCurves(run, self._path, faults, indices, self._dynamics)
        discounts = {name: curves.discount(name) for name in run.rates}
        rates = {
            name: self._modelled(f"rates.{name}", Rate(name), block, discounts[name])
            for name, block in run.rates.items()
        }
        parts: dict[str, Any] = {"rates": rates, "projections": dict(curves), "indices": indices}
        parts |= self._credits(discounts.get(run.currency, STAND_IN))
        parts |= {"fx": self._prices.fx(), "assets": self._prices.assets(discounts)}
        with faults.noted():
            if run.fixings and self._models:
                parts["fixings"] = read_fixings(self._path.parent / run.fixings, self._notation)
            # Without an index's conventions, the wrong fixings would be asked for.
            self.has_fixings = len(parts["indices"]) == len(run.indices)
        with faults.noted(self._path):
            parts["funding"] = Funding(**curves.funding_spreads())
        if run.capital and self._models:
            with faults.noted(f"{self._path}: capital"):
                terms = run.capital.given()
                if "rules" in terms:
                    terms["rules"] = self._path.parent / terms["rules"]
                parts["capital"] = Capital(**terms)
        parts |= {"asof": run.asof, "currency": run.currency}
        with faults.noted(self._path):
            return Market(correlations=self._correlations() if self._models else {}, **parts)
        # If only the correlations were wrong, the trades can still be checked.
        with faults.noted(self._path):
            return Market(**parts)
        return None

    def _indices(self) -> dict[str, Index]:
        """Those with a fault are left out."""
        indices, needs = {}, ", ".join(_INDEX_NEEDS)
        for name, block in self._run.indices.items():
            with self._faults.noted(f"{self._path}: indices.{name}"):
                if missing := [key for key in _INDEX_NEEDS if key not in block.given()]:
                    raise InputError(f"{missing[0]} is missing: an index needs {needs}")
                indices[name] = Index(**block.given())
        return indices

    def _dynamics(self, currency: str) -> FittedModel | FittedModel2 | None:
        """A rate's model on any curve, if its block states it whole."""
        block = self._run.rates.get(currency)
        if block is None or block.model == "deterministic":
            return FittedModel.hull_white(STAND_IN, 0.0, 0.0)
        with contextlib.suppress(InputError):
            if block.a is not None and block.sigma is not None:
                return self._fitted(block, STAND_IN)
        return None

    def _credits(self, discount: Curve) -> dict[str, Any]:
        """Proxies come last, when the curves that they follow are known."""
        run, curves, found = self._run, dict[str, Curve](), dict[str, Credit]()
        for key, name, block in sorted(
            self._credit_blocks(), key=lambda each: each[2].proxy is not None
        ):
            curve, recovery = STAND_IN, _STAND_IN_RECOVERY
            with self._faults.noted():
                curve, recovery = self._survival(
                    f"{self._path}: {key}", name, block, discount, curves
                )
            curves |= {} if block.proxy else {name: curve}
            found[key] = Credit(self._modelled(key, Intensity(name), block, curve), recovery)
            with self._faults.noted(f"{self._path}: {key}.fx_jumps"):
                found[key] = dataclasses.replace(
                    found[key], fx_jumps=block.fx_jumps if self._models else {}
                )
            with self._faults.noted(f"{self._path}: {key}"):
                found[key] = dataclasses.replace(
                    found[key], **block.model_dump(include=CAPITAL_KEYS)
                )
        parts = {key: {x: found[f"{key}.{x}"] for x in getattr(run, key)} for key in _CREDITS}
        return parts | {"own": found.get("own")}

    def _survival(
        self, place: str, name: str, block: CreditBlock, discount: Curve, others: dict[str, Curve]
    ) -> tuple[Curve, float]:
        source = block.curve
        if source is None and block.proxy is None:
            raise InputError(f"{place}.curve is missing: add it, or a proxy")
        if source is not None and (block.proxy or block.multiple is not None):
            raise InputError(f"{place}: a proxy and its multiple take the place of curve: drop one")
        if isinstance(source, str):
            if not (file := self._credit_file(source)):
                return STAND_IN, _STAND_IN_RECOVERY
            recovery = _recovery(place, block.recovery, file.recovery(block.name or name))
            return file.curve(block.name or name, recovery, discount), recovery
        if block.name is not None:
            kind = "proxy" if block.proxy else "flat curve"
            raise InputError(f"{place}.name would have no effect on a {kind}: drop it")
        recovery = _recovery(place, block.recovery, None)
        with blamed(place):
            if source is not None:
                return survival_curve(self._run.asof, ["1Y"], hazards=[source]), recovery
            if block.proxy not in others:
                raise unknown("proxy", block.proxy, others)
            multiple = 1.0 if block.multiple is None else block.multiple
            return proxy_curve(others[block.proxy], multiple), recovery

    def _credit_file(self, name: str) -> CreditFile | None:
        """Read once, however many names it serves. None if it has a fault."""
        if name not in self._credit_files:
            self._credit_files[name] = None
            with self._faults.noted():
                path = self._path.parent / name
                self._credit_files[name] = CreditFile(path, self._run.asof, self._notation)
        return self._credit_files[name]

    def _modelled(self, key: str, factor: Factor, block: FactorBlock, curve: Curve) -> Any:
        if not self._models:
            return curve
        place = f"{self._path}: {key}"
        given = block.model_dump(include=MODEL_KEYS - {"model"}, exclude_none=True)
        missing = [name for name in ("a", "sigma") if name not in given]
        if block.model == "deterministic":
            if not given:
                return curve
            self._faults.add(
                f"{place}: {', '.join(given)} would have no effect on a deterministic curve: "
                'drop them, or set a model such as "black_karasinski"'
            )
        elif block.calibrate and "sigma" in given:
            self._faults.add(f"{place}: calibrate finds sigma: drop one of the two")
        elif block.calibrate:
            self._to_calibrate[factor] = place, block
            if isinstance(factor, Rate) and (
                block.calibrate.factors == 2 or isinstance(block.a, list)
            ):
                return FittedModel.hull_white(curve, (0.0, 0.0), (0.0, 0.0))
        elif missing:
            self._faults.add(f"{place}.{missing[0]} is missing: the {block.model} model needs it")
        else:
            with self._faults.noted(place):
                return self._fitted(block, curve)
        return FittedModel.hull_white(curve, 0.0, 0.0)

    def _fitted(self, block: FactorBlock, curve: Curve) -> FittedModel | FittedModel2:
        given = block.model_dump(include={"a", "shift", "correlation"}, exclude_none=True)
        lists = [isinstance(each, list) for each in (block.a, block.sigma)]
        if any(lists) or "correlation" in given:
            if block.model == "garch":
                raise InputError("garch has one factor: hull_white and black_karasinski take two")
            if not all(lists):
                raise InputError(
                    "two factors need lists of two for both a and sigma, such as a = [0.05, 0.6]"
                )
            given["sigma"] = [self._sigma(block, each) for each in block.sigma]
        else:
            given["sigma"] = self._sigma(block, block.sigma)
        if block.model == "hull_white" and "shift" in given:
            raise InputError("hull_white allows negative rates already: drop the shift")
        decimal_rate("shift", given.get("shift", 0.0), 0.2)
        return getattr(FittedModel, block.model)(curve, **given)

    def _sigma(self, block: FactorBlock, sigma: Any) -> float | Piecewise:
        stepped = isinstance(sigma, dict)
        highest = max(sigma.values()) if stepped else sigma
        if block.model == "hull_white" and highest > (0.1 if isinstance(block, RatesBlock) else 1):
            raise InputError(f"sigma is {highest}, but hull_white's is absolute: 100 bp is 0.01")
        if highest >= 5:
            raise InputError(f"sigma is {highest}, but it is a decimal: 25% is 0.25")
        with blamed("sigma"):
            return piecewise(self._run.asof, sigma) if stepped else sigma

    def _correlations(self) -> dict[tuple[str, str], float]:
        correlations: dict[tuple[str, str], float] = {}
        for each in self._run.correlations:
            first, second = sorted(each.between)
            if correlations.setdefault((first, second), each.value) != each.value:
                pair = f"{first} and {second}"
                raise InputError(f"the correlation of {pair} is given twice: keep one")
        return correlations


def _recovery(place: str, stated: float | None, quoted: float | None) -> float:
    """The run file's, or else that of the file of quotes."""
    if stated is None:
        if quoted is None:
            raise InputError(f"{place}.recovery is missing: add it")
        return quoted
    if stated > 0.999:
        raise InputError(f"{place}.recovery must be below 1, such as 0.4")
    if quoted is not None and abs(stated - quoted) > 1e-9:
        warn(f"{place}.recovery, {stated:g}, is used, but its quotes go with {quoted:g}")
    return stated
