"""Discount and projection curves that reprice their quotes."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gtfk import Curve, FittedModel, FittedModel2, InputError
from gtfk_kernels import Floats, positive
from gtfk_mc._basics.warnings import warn
from gtfk_mc._dates.days import DateLike, day_of, to_date
from gtfk_mc._market.convexity import future_convexity
from gtfk_mc._market.curves import QuoteError, Trial, bootstrapped, check_curve_date, check_pillars
from gtfk_mc._market.quoted import Gradients
from gtfk_mc._market.rate_instruments import Instrument, Surroundings, instrument_of
from gtfk_mc._market.rate_quote import RateQuote as RateQuote

# The forward rate is sought in this range.
_FORWARDS = (-0.5, 3.0)


class _Quotes(NamedTuple):
    """`rates` are the quotes', less any convexity. Instruments number the `others` from 1."""

    asof: datetime.date
    quotes: list[RateQuote]
    rates: Floats
    instruments: list[Instrument]
    others: Sequence[Curve]
    recovery: None = None

    @classmethod
    def of(cls, asof: datetime.date, quotes: list[RateQuote], others: Surroundings) -> "_Quotes":
        instruments = []
        for number, quote in enumerate(quotes):
            try:
                instruments.append(instrument_of(quote, asof, others))
            except InputError as error:
                raise QuoteError(str(error), number) from None
        for curve in others.used:
            check_curve_date("the discount curve", curve, asof)
        rates = np.array([quote.rate - (quote.convexity or 0.0) for quote in quotes])
        return cls(asof, quotes, rates, instruments, others.used)

    @property
    def labels(self) -> list[str]:
        return [f"{quote.maturity} {quote.type}" for quote in self.quotes]

    def values(self, curve: Curve) -> Floats:
        pairs = zip(self.instruments, self.rates.tolist(), strict=True)
        return np.array([each.value(rate, (curve, *self.others)) for each, rate in pairs])

    def gradients(self, curve: Curve) -> Gradients:
        pairs = zip(self.instruments, self.rates.tolist(), strict=True)
        rows = [each.gradients(rate, (curve, *self.others)) for each, rate in pairs]
        by_quote, by_curve = zip(*rows, strict=True)
        own, *others = map(np.array, zip(*by_curve, strict=True))
        return Gradients(np.array(by_quote), np.zeros(len(rows)), own, others)

    def rebuilt(self, shifts: Floats, others: Sequence[Curve], recovery_shift: float) -> Curve:
        return self._replace(rates=self.rates + shifts, others=others).curve()

    def curve(self) -> Curve:
        from scipy.optimize import brentq

        days = np.array([each.last_day for each in self.instruments])
        check_pillars(days, [quote.maturity for quote in self.quotes], day_of(self.asof) + 1)

        def forward(number: int, trial: Trial) -> float:
            def value(forward: float) -> float:
                curves = trial(forward), *self.others
                return self.instruments[number].value(self.rates[number], curves)

            if not value(_FORWARDS[0]) * value(_FORWARDS[1]) < 0:
                quote = self.quotes[number]
                shown = (
                    f"{quote.rate:g}, pips and all"
                    if quote.type == "fx_swap"
                    else f"{quote.rate:.4%}"
                )
                raise QuoteError(
                    f"no forward rate reprices the {quote.maturity} {quote.type} at {shown}: "
                    "check it against the shorter quotes",
                    number,
                )
            return brentq(value, *_FORWARDS, xtol=1e-15)

        return bootstrapped(self.asof, days, self, forward)


def bootstrap_curve(
    asof: DateLike,
    quotes: Sequence[RateQuote],
    discount: Curve | None = None,
    *,
    projections: Mapping[str, Curve] | None = None,
    base: Curve | None = None,
    spot: float | None = None,
    model: FittedModel | FittedModel2 | None = None,
) -> Curve:
    """The log-linear curve that reprices the quotes, with a pillar at each one's last payment.

    With P this curve and D the discount curve, a swap's rate K on accruals τ satisfies

        Σ (P(start)/P(end) − 1) D(payment) = K Σ τ D(payment)

    Parameters
    ----------
    asof
        Today's date.
    quotes
        In any order, each with its own last date.
    discount
        With it, the result is the projection curve of the quotes' floating index. Without it, the
        curve discounts itself.
    projections
        By name, the curves of the other indices that basis swaps pay. An overnight index that has
        none takes its currency's discount curve, unless that is the one being built.
    base
        For FX swaps and cross-currency swaps: the base currency's discount curve. The result is
        then the other currency's.
    spot
        For FX swaps: that currency's price in the base currency.
    model
        For futures that state no convexity: a model with the rate's volatility. Its own curve is
        not used.

    Returns
    -------
    gtfk.Curve
        It remembers its quotes, so that `risk` can report to them.

    Raises
    ------
    InputError
        If two quotes end on one day, or no forward rate reprices one, or one needs another curve.
    """
    today, listed = to_date("asof", asof), list(quotes)
    if not listed or not all(isinstance(quote, RateQuote) for quote in listed):
        raise InputError("quotes must be a list of RateQuote, and not empty")
    if not all(isinstance(each, Curve | None) for each in (discount, base)):
        raise InputError("discount and base must each be a gtfk.Curve")
    spot = None if spot is None else positive("spot", spot)
    given = {} if projections is None else projections
    quoted = _Quotes.of(today, listed, Surroundings(discount, given, base, spot))
    curve = quoted.curve()
    periods = (
        x.period if y.convexity is None else None
        for x, y in zip(quoted.instruments, listed, strict=True)
    )
    if not any(futures := list(periods)):
        return curve
    if not isinstance(model, FittedModel | FittedModel2):
        warn("futures are taken as forwards, since no model gives their convexity: state it")
        return curve
    convexities = [future_convexity(model, curve, *each) if each else 0.0 for each in futures]
    return quoted.rebuilt(-np.array(convexities), quoted.others, 0.0)


class _Instrument:
    """In a pickle of the first release. Its quote says as much."""

    def __new__(cls, *_: Any) -> Any:
        return None


class _RateQuotes:
    """In a pickle of the first release."""

    def __new__(cls, asof: datetime.date, quotes: Any, _: Any, discount: Any, *rest: Any) -> Any:
        return _Quotes.of(asof, quotes, Surroundings(discount, {}, None, None))
