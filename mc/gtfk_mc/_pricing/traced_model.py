"""The model as products are tabulated on it: every curve, lattice and spot is traced."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np

from gtfk import Curve
from gtfk_kernels import Floats, Ints, Recent
from gtfk_kernels.sums import COLUMN_UNIT
from gtfk_mc._dates.days import day_of
from gtfk_mc._market.factors import Factor, Intensity, Projection, Rate
from gtfk_mc._market.market import curve_of
from gtfk_mc._model.cross_asset import CrossAssetModel
from gtfk_mc._operations.lattice import TracedCurve, TracedLattice
from gtfk_mc._operations.traced import Tape, Traced, derived, moving_as


class Parameter(NamedTuple):
    """An array that paths read, and how it was made."""

    array: Floats
    is_splines: bool
    origin: Traced


class TracedModel:
    """With a `tape`, it lists the `parameters` that paths read, for the adjoint to start from.

    `inputs` are where the adjoint ends: the logarithms of each curve's pillars, and of each spot.
    """

    def __init__(self, model: CrossAssetModel, tape: Tape | None = None) -> None:
        self.model, self.market, self.tape = model, model.market, tape
        self._market_tape = tape
        self.today = day_of(model.market._today)
        self.parameters: list[Parameter] = []
        self.inputs: dict[Factor, Traced] = {}
        self._curves: dict[Factor, TracedCurve] = {}
        self._lattices: dict[Factor, TracedLattice] = {}
        self._remembered: dict[Hashable, Any] = {}
        # What one claim's tables share, and is too large to keep for all claims.
        self.latest = Recent[Hashable, Traced](1).get

    def remembered(self, build: Callable[..., Any], *arguments: Hashable) -> Any:
        """What several tables of one claim need."""
        if (key := (build, *arguments)) not in self._remembered:
            self._remembered[key] = build(*arguments)
        return self._remembered[key]

    def years(self, days: Ints) -> Floats:
        return (days - self.today) / 365

    def curve(self, factor: Factor) -> TracedCurve:
        if factor not in self._curves:
            market, is_index = self.market, isinstance(factor, Projection)
            source = market.projections[factor.name] if is_index else market._sources[factor]
            self._curves[factor] = TracedCurve(curve_of(source), self._market_tape)
            self.inputs[factor] = self._curves[factor].pillars
        return self._curves[factor]

    def lattice(self, factor: Factor, of_party: bool = False) -> TracedLattice:
        if factor in self._lattices:
            return self._lattices[factor]
        lattice = (self.model.party_lattice if of_party else self.model.lattice)(factor)
        found = TracedLattice(lattice, self.curve(factor), self.tape)
        # Hundreds of names' lattices are kept only if the adjoint needs them.
        if self.tape is not None or isinstance(factor, Rate):
            self._lattices[factor] = found
        return found

    def credit_in(self, name: Intensity, rate: Rate) -> TracedLattice:
        """A name's lattice in a currency's own measure. A jump J makes its intensity (1 + J) h."""
        jump = self.market._jumps.get(name, {}).get(rate)
        return self.remembered(self._multiplied, name, 1 + jump) if jump else self.lattice(name)

    def survival_in(self, name: Intensity, rate: Rate) -> Curve:
        """That lattice's curve."""
        jumps = self.market._jumps.get(name, {})
        return (self.credit_in(name, rate).curve if rate in jumps else self.curve(name)).curve

    def _multiplied(self, name: Intensity, lam: float) -> TracedLattice:
        """Its ln S is λ ln S plus a convexity, which goes as a positive intensity squared."""
        lattice = self.model.multiplied(name, lam)
        model, curve = lattice.model, TracedCurve(lattice.model.curve)
        plain = self.curve(name).logs(times := model.curve.times)
        levels = np.maximum(model.shift / lam * times - plain.value, 1e-9)
        slopes = lam - 2 * model.is_scaled * (model.curve.logs - lam * plain.value) / levels
        curve.pillars = moving_as(model.curve.logs, plain * slopes.clip(0.0, 2 * lam))
        return TracedLattice(lattice, curve, self.tape)

    def log_spot(self, unit: Rate) -> Traced:
        """That of today's price of a currency or an asset in the base currency, as (1,)."""
        market, logs = self.market, Traced(np.zeros(1))
        for price in market._price_chain(unit):
            quoted = Traced(np.log([market._prices[price].spot]), self._market_tape)
            logs += self.inputs.setdefault(price, quoted)
            if (time := np.array([market._spot_time(price)])).any():
                logs += self.curve(market._base_rate).logs(time) - self.curve(price.rate).logs(time)
        return logs

    def log_growths(self, rate: Rate, curves: Ints, starts: Floats, ends: Floats) -> Traced:
        """Those of forward rates, on the market's projections by number, or the rate's for −1."""
        growths, indices = Traced(np.zeros(curves.size)), list(self.market.projections)
        for number in np.unique(curves).tolist():
            curve = self.curve(rate if number < 0 else Projection(indices[number]))
            on_it = curves == number
            growths.add_at(on_it, curve.log_growths(starts[on_it], ends[on_it]))
        return growths

    def parameter(self, origin: Traced, is_splines: bool = False) -> Floats:
        """The only way from a traced array into a table."""
        array = np.ascontiguousarray(origin.value, float)
        if self.tape is not None:
            self.parameters.append(Parameter(array := array.copy(), is_splines, origin))
        return array


class SizedModel(TracedModel):
    """Its tape leads back to the sizes of trades, and not to the market.

    A figure's slope in a trade's size is its slope in each netted amount, times the trade's part
    of that amount. So one reverse sweep allocates to any number of linear trades.
    """

    tape: Tape

    def __init__(self, model: CrossAssetModel, first_trade: int, trades: int) -> None:
        super().__init__(model, Tape())
        self._market_tape, self.tape.columns = None, COLUMN_UNIT
        self._first_trade, self._shares = first_trade, np.zeros((0, trades))

    def sized(self, netted: Floats, places: Ints, amounts: Floats, trades: Ints) -> Traced:
        """`netted` sums the flows' `amounts` by their `places`, where −1 stands for none."""

        def adjoint(bar: Floats) -> None:
            numbers, parts = trades - self._first_trade, amounts * (places >= 0)
            for shares, slopes in zip(self._shares, np.ascontiguousarray(bar.T), strict=False):
                shares += np.bincount(numbers, slopes[places] * parts, shares.size)

        return derived(netted, adjoint, self)

    def shared(self, amounts: Floats, slopes: Callable[[Floats], Floats]) -> Traced:
        """Amounts of any other kind. `slopes` takes their bar to the sizes', as (column, trade)."""

        def adjoint(bar: Floats) -> None:
            self._shares += slopes(bar[:, : len(self._shares)])

        return derived(amounts, adjoint, self)

    def shares(self, bars: list[Floats], columns: int) -> Floats:
        """The slopes in the sizes as (column, trade), from those in the `parameters`."""
        self._shares = np.zeros((columns, self._shares.shape[1]))
        for parameter, bar in zip(self.parameters, bars, strict=True):
            if parameter.origin.tape is not None:
                parameter.origin.whole_bar()[..., :columns] += bar[..., :columns]
        self.tape.unwind()
        return self._shares
