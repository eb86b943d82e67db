"""A run file's discount, projection and funding curves. Each is built after those that it needs."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from gtfk import Curve, FittedModel, FittedModel2, InputError
from gtfk_mc._basics.faults import Faults
from gtfk_mc._basics.names import unknown
from gtfk_mc._basics.warnings import warn
from gtfk_mc._io.quote_file import read_rate_curve, read_spreads
from gtfk_mc._io.run_schema import RunFile
from gtfk_mc._market.curves import discount_curve
from gtfk_mc._market.index import Index
from gtfk_mc._market.index_names import spelling_of
from gtfk_mc._market.quoted import quotes_of

# It takes the place of a curve with an error, so that the checks after it can go on.
STAND_IN = Curve.flat(0.02)
_OF_SPOT = "spot_lag", "calendar"


class RunCurves(Mapping[str, Curve]):
    """As a mapping, it has the projections. `dynamics` gives a currency's model, for futures."""

    def __init__(
        self,
        run: RunFile,
        path: Path,
        faults: Faults,
        indices: dict[str, Index],
        dynamics: Callable[[str], FittedModel | FittedModel2 | None],
    ) -> None:
        self._run, self._path, self._faults = run, path, faults
        self._indices, self._dynamics = indices, dynamics
        self._built: dict[str, Curve] = {}
        self._waiting: list[str] = []

    def __iter__(self) -> Iterator[str]:
        return iter(self._run.projections)

    def __len__(self) -> int:
        return len(self._run.projections)

    def __getitem__(self, name: str) -> Curve:
        block, key = self._run.projections[name], f"projections.{name}"
        currency = block.currency or self._run.currency
        if block.currency not in (None, *self._run.rates):
            self._faults.add(
                f"{self._path}: {key}: {unknown('currency', currency, self._run.rates)}"
            )
        if block.discount not in (None, *self):
            self._faults.add(
                f"{self._path}: {key}.discount: {unknown('projection', block.discount, self)}"
            )
            return STAND_IN

        def discount() -> dict[str, Any]:
            if block.discount is None:
                return {"discount": self.discount(currency)}
            return {} if block.discount == name else {"discount": self[block.discount]}

        return self._curve(key, block, currency, discount)

    def discount(self, currency: str) -> Curve:
        def base() -> dict[str, Any]:
            if currency == self._run.currency:
                return {}
            fx = self._run.fx.get(currency)
            return {"base": self.discount(self._run.currency), "spot": fx and fx.spot}

        block = self._run.rates.get(currency)
        return self._curve(f"rates.{currency}", block, currency, base) if block else STAND_IN

    def funding_spreads(self) -> dict[str, Any]:
        spreads = self._run.funding.given()
        for name, file in spreads.items():
            if isinstance(file, str):
                spreads[name] = 0.0
                with self._faults.noted():
                    spreads[name] = read_spreads(
                        self._path.parent / file, self._run.asof, self._run.notation
                    )
        return spreads

    def _curve(
        self, key: str, block: Any, currency: str, others: Callable[[], dict[str, Any]]
    ) -> Curve:
        if key in self._waiting:
            circle = self._waiting[self._waiting.index(key) :]
            index = next(each for each in circle if each.startswith("projections.")).partition(".")[
                2
            ]
            raise InputError(
                f"{' and '.join(circle)} each need the other: let the projection discount itself, "
                f'with discount = "{index}"'
            )
        if key not in self._built:
            self._waiting.append(key)
            self._built[key], asof, source = STAND_IN, self._run.asof, block.curve

            def surroundings() -> dict[str, Any]:
                return others() | {"projections": self, "model": self._dynamics(currency)}

            with self._faults.noted(None if isinstance(source, str) else f"{self._path}: {key}"):
                if isinstance(source, str):
                    terms = asof, self._run.notation, block.compounding, surroundings, self._indices
                    fx, file = self._run.fx.get(currency), self._path.parent / source
                    spot = {k: x for k, x in (fx.given() if fx else {}).items() if k in _OF_SPOT}
                    self._built[key] = read_rate_curve(file, *terms, spot)
                    stated = block.currency if key.startswith("projections.") else currency
                    _check_indices(self._built[key], file, key, stated)
                else:
                    flat = {"zero_rates": [source], "compounding": block.compounding}
                    self._built[key] = discount_curve(asof, ["1Y"], **flat)
            self._waiting.pop()
        return self._built[key]


def _check_indices(curve: Curve, file: Path, key: str, currency: str | None) -> None:
    """A file may have been put under the wrong key. Short quotes are often on another index."""
    table, _, name = key.partition(".")
    for quote in (x for x in getattr(quotes_of(curve), "quotes", ()) if x.index):
        if currency not in (None, own := quote._index(quote.index).conventions.currency):
            raise InputError(
                f"{file}: {quote.index} is a rate of {own}, but {key} is not: move the file"
            )
        theirs, ours = spelling_of(quote.index), spelling_of(name)
        is_other = theirs.key != ours.key and ours.is_real and ours.tenor
        if table == "projections" and quote.type in ("swap", "ois") and is_other:
            warn(f"{key} is built from swaps on {quote.index}: check that {file.name} is its file")
