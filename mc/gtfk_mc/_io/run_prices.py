"""A run file's exchange rates and assets."""

from pathlib import Path
from typing import Any

from gtfk import Curve, InputError
from gtfk_mc._basics.faults import Faults, blamed
from gtfk_mc._io.quote_file import read_forwards
from gtfk_mc._io.run_curves import STAND_IN
from gtfk_mc._io.run_schema import PriceBlock, RunFile
from gtfk_mc._market.curves import piecewise
from gtfk_mc._market.factors import Factor, FxRate, Price
from gtfk_mc._market.prices import Asset, Fx


class RunPrices:
    """Those that are left `to_calibrate` have no volatility yet. Nor need any, without `models`."""

    def __init__(self, run: RunFile, path: Path, faults: Faults, models: bool) -> None:
        self._run, self._path, self._faults, self._models = run, path, faults, models
        self.to_calibrate: dict[Factor, tuple[str, Any]] = {}

    def fx(self) -> dict[str, Fx]:
        found = {}
        for name, block in self._run.fx.items():
            found[name], place = Fx(block.spot, 0.0), f"{self._path}: fx.{name}"
            with self._faults.noted():
                terms = self._terms(place, FxRate(name), block)
                with blamed(place):
                    found[name] = Fx(**terms)
        return found

    def assets(self, discounts: dict[str, Curve]) -> dict[str, Asset]:
        found, run = {}, self._run
        for name, block in run.assets.items():
            found[name], place = Asset(block.spot, 0.0), f"{self._path}: assets.{name}"
            with self._faults.noted():
                terms = self._terms(place, Price(name), block)
                if file := terms.pop("forwards", None):
                    if "yields" in terms:
                        raise InputError(f"{place}: forwards give the yields: drop one of the two")
                    discount = discounts.get(block.currency or run.currency, STAND_IN)
                    terms["yields"] = read_forwards(
                        self._path.parent / file, run.asof, run.notation, block.spot, discount
                    )
                with blamed(place):
                    found[name] = Asset(**terms)
        return found

    def _terms(self, place: str, factor: Factor, block: PriceBlock) -> dict[str, Any]:
        terms, vol = block.model_dump(exclude={"calibrate"}, exclude_none=True), block.vol
        if vol is None and not self._models:
            return terms | {"vol": 0.0}
        if vol is None and not block.calibrate:
            raise InputError(f"{place}.vol is missing: add it")
        if block.calibrate:
            if vol is not None:
                raise InputError(f"{place}: calibrate finds vol: drop one of the two")
            self.to_calibrate[factor], vol = (place, block), 0.0
        with blamed(f"{place}.vol"):
            return terms | {"vol": piecewise(self._run.asof, vol) if isinstance(vol, dict) else vol}
