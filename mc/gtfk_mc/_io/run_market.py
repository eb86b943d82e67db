"""The market that a run file describes."""

from pathlib import Path
from typing import Any

from gtfk import Curve, FittedModel, InputError, Piecewise
from gtfk_mc._basics.faults import Faults, blamed
from gtfk_mc._basics.names import unknown
from gtfk_mc._basics.warnings import warn
from gtfk_mc._io.credit_file import CreditFile
from gtfk_mc._io.quote_file import read_rate_curve
from gtfk_mc._io.run_schema import CreditBlock, CurveBlock, FactorBlock, RatesBlock, RunFile
from gtfk_mc._io.run_vols import calibrate_to_file
from gtfk_mc._io.trade_file import read_fixings
from gtfk_mc._market.curves import discount_curve, piecewise, survival_curve
from gtfk_mc._market.factors import Factor, Intensity, Rate
from gtfk_mc._market.index import Index
from gtfk_mc._market.market import Credit, Funding, Fx, Market, curve_of, decimal_rate

# These take the place of values with an error, so that the checks after them can go on.
_STAND_IN, _STAND_IN_RECOVERY = Curve.flat(0.02), 0.4
_INDEX_NEEDS = "currency", "calendar", "day_count"


class MarketReader:
    """What it builds is sound only if it adds no faults. Without `models`, it reads the curves."""

    def __init__(self, run: RunFile, path: Path, faults: Faults, models: bool = True) -> None:
        self._models, self.has_fixings = models, False
        self._run, self._path, self._notation, self._faults = run, path, run.notation, faults
        self._credit_files: dict[str, CreditFile | None] = {}
        self._to_calibrate: dict[Factor, tuple[str, FactorBlock]] = {}

    def market(self) -> Market | None:
        known, market = len(self._faults), self._as_given()
        if market is None or len(self._faults) > known or not self._to_calibrate:
            return market
        models = {}
        for factor, (place, block) in self._to_calibrate.items():
            assert block.calibrate is not None
            options = self._run.calibration.given() | block.calibrate.given()
            options |= block.model_dump(include={"model", "a", "shift"}, exclude_none=True)
            file = self._path.parent / options.pop("quotes")
            with self._faults.noted(f"{place}.calibrate"):
                found = calibrate_to_file(market, factor, file, self._notation, **options)
                models[factor] = found.fitted
        return market._with_models(models)

    def _as_given(self) -> Market | None:
        """A model that is yet to be calibrated has no volatility."""
        run, faults = self._run, self._faults
        rates = {name: self._rates(name, each) for name, each in run.rates.items()}
        discounts = {currency: curve_of(each) for currency, each in rates.items()}
        base = discounts.get(run.currency, _STAND_IN)
        projections = {}
        for name, block in run.projections.items():
            if block.currency not in (None, *rates):
                error = unknown("currency", block.currency, rates)
                faults.add(f"{self._path}: projections.{name}: {error}")
            discount = discounts.get(block.currency or "", base)
            projections[name] = self._interest(f"projections.{name}", block, discount)
        parts: dict[str, Any] = {"rates": rates, "projections": projections}
        for key in ("counterparties", "references"):
            blocks = getattr(run, key).items()
            parts[key] = {name: self._credit(f"{key}.{name}", name, x, base) for name, x in blocks}
        parts["own"] = run.own and self._credit("own", "own", run.own, base)
        parts["fx"] = {name: Fx(**each.model_dump()) for name, each in run.fx.items()}
        parts["indices"] = self._indices()
        with faults.noted():
            if run.fixings and self._models:
                parts["fixings"] = read_fixings(self._path.parent / run.fixings, self._notation)
            # Without an index's conventions, the wrong fixings would be asked for.
            self.has_fixings = len(parts["indices"]) == len(run.indices)
        with faults.noted(self._path):
            parts["funding"] = Funding(**run.funding.model_dump())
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

    def _interest(
        self, key: str, block: RatesBlock | CurveBlock, discount: Curve | None = None
    ) -> Curve:
        asof, source = self._run.asof, block.curve
        with self._faults.noted(None if isinstance(source, str) else f"{self._path}: {key}"):
            if isinstance(source, str):
                file = self._path.parent / source
                return read_rate_curve(file, asof, self._notation, block.compounding, discount)
            return discount_curve(asof, ["1Y"], zero_rates=[source], compounding=block.compounding)
        return _STAND_IN

    def _rates(self, currency: str, block: RatesBlock) -> Curve | FittedModel:
        key = f"rates.{currency}"
        return self._modelled(key, Rate(currency), block, self._interest(key, block))

    def _credit(self, key: str, name: str, block: CreditBlock, discount: Curve) -> Credit:
        source, place, curve = block.curve, f"{self._path}: {key}", _STAND_IN
        recovery = _STAND_IN_RECOVERY
        with self._faults.noted():
            if not isinstance(source, str):
                if block.name is not None:
                    raise InputError(f"{place}.name would have no effect on a flat curve: drop it")
                recovery = _recovery(place, block.recovery, None)
                with self._faults.noted(place):
                    curve = survival_curve(self._run.asof, ["1Y"], hazards=[source])
            elif file := self._credit_file(source):
                recovery = _recovery(place, block.recovery, file.recovery(block.name or name))
                curve = file.curve(block.name or name, recovery, discount)
        return Credit(self._modelled(key, Intensity(name), block, curve), recovery)

    def _credit_file(self, name: str) -> CreditFile | None:
        """Read once, however many names it serves. None if it has a fault."""
        if name not in self._credit_files:
            self._credit_files[name] = None
            with self._faults.noted():
                path = self._path.parent / name
                self._credit_files[name] = CreditFile(path, self._run.asof, self._notation)
        return self._credit_files[name]

    def _modelled(
        self, key: str, factor: Factor, block: FactorBlock, curve: Curve
    ) -> Curve | FittedModel:
        if not self._models:
            return curve
        place = f"{self._path}: {key}"
        given = block.model_dump(include={"a", "sigma", "shift", "calibrate"}, exclude_none=True)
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
        elif missing:
            self._faults.add(f"{place}.{missing[0]} is missing: the {block.model} model needs it")
        else:
            with self._faults.noted(place):
                given["sigma"] = self._sigma(block)
                if block.model == "hull_white" and "shift" in given:
                    raise InputError("hull_white allows negative rates already: drop the shift")
                decimal_rate("shift", given.get("shift", 0.0), 0.2)
                return getattr(FittedModel, block.model)(curve, **given)
        return FittedModel.hull_white(curve, 0.0, 0.0)

    def _sigma(self, block: FactorBlock) -> float | Piecewise:
        stepped = isinstance(block.sigma, dict)
        highest = max(block.sigma.values()) if stepped else block.sigma
        if block.model == "hull_white" and highest > (0.1 if isinstance(block, RatesBlock) else 1):
            raise InputError(f"sigma is {highest}, but hull_white's is absolute: 100 bp is 0.01")
        if highest >= 5:
            raise InputError(f"sigma is {highest}, but it is a decimal: 25% is 0.25")
        with blamed("sigma"):
            return piecewise(self._run.asof, block.sigma) if stepped else block.sigma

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
