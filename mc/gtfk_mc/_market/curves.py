"""Discount curves, survival curves and volatility steps from dated values."""

import datetime
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gtfk import Curve, InputError, Piecewise
from gtfk_kernels import Flags, Floats, Ints, finite_array
from gtfk_mc._basics.names import Choices
from gtfk_mc._dates.days import DateLike, date_of, date_or_tenor, day_of, to_date, years_after
from gtfk_mc._market.quoted import Quoted

_PER_YEAR = {"annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12}
_COMPOUNDINGS = Choices("continuous", "simple", *_PER_YEAR)
# From the forward on a curve's newest interval, to the curve so far.
Trial = Callable[[float], Curve]


class QuoteError(InputError):
    """An error in the quote at position `quote`, so that a file reader can name its row."""

    def __init__(self, message: str, quote: int = 0) -> None:
        super().__init__(message)
        self.quote = quote


class DatedCurve(Curve):
    """A curve that knows its first date, and names dates in its errors."""

    def __init__(
        self, asof: datetime.date, days: Ints, logs: Floats, quoted: Quoted | None = None
    ) -> None:
        self.asof, self._quoted = asof, quoted
        vars(self).update(vars(Curve.from_logs(years_after(asof, days), logs)))

    def label(self, t: float) -> str:
        return str(date_of(day_of(self.asof) + round(t * 365)))


def bootstrapped(
    asof: datetime.date, days: Ints, quoted: Quoted, solve: Callable[[int, Trial], float]
) -> Curve:
    """The curve with a pillar on each quote's day, whose flat forwards are found one by one.

    `solve` gives the forward on the newest interval that reprices the quote at a position.
    """
    order = np.argsort(days)
    times, logs = np.append(0.0, years_after(asof, days[order])), np.zeros(days.size + 1)

    def extended(k: int, forward: float) -> Curve:
        logs[k] = logs[k - 1] - forward * (times[k] - times[k - 1])
        return Curve.from_logs(times[: k + 1], logs[: k + 1])

    for k, quote in enumerate(order.tolist(), start=1):
        extended(k, solve(quote, functools.partial(extended, k)))
    return DatedCurve(asof, days[order], logs[1:], quoted)


def check_curve_date(name: str, curve: object, asof: datetime.date) -> None:
    if isinstance(curve, DatedCurve) and curve.asof != asof:
        raise InputError(f"{name} was built for {curve.asof}, not {asof}: rebuild it for that date")


def quoted_values(name: str, values: ArrayLike, maturities: Sequence[DateLike]) -> Floats:
    array = finite_array(name, values)
    if isinstance(maturities, str) or array.shape != (len(maturities),) or not array.size:
        raise InputError(f"maturities and {name} must be two lists of one length, and not empty")
    return array


def check_pillars(days: Ints, maturities: Sequence[DateLike], earliest: int) -> None:
    seen: dict[int, int] = {}
    for quote, day in enumerate(days.tolist()):
        if day < earliest:
            raise QuoteError(
                f"the maturity {maturities[quote]} is before {date_of(earliest)}: "
                "drop the quote, or check the as-of date",
                quote,
            )
        if seen.setdefault(day, quote) != quote:
            raise QuoteError(
                f"the quotes for {maturities[seen[day]]} and {maturities[quote]} "
                f"both end on {date_of(day)}: keep one",
                quote,
            )


def refuse_quotes(wrong: Flags, maturities: Sequence[DateLike], values: Floats, why: str) -> None:
    if wrong.any():
        quote = int(wrong.argmax())
        raise QuoteError(f"the quote for {maturities[quote]} is {values[quote]:g}, {why}", quote)


def _pillar_days(asof: datetime.date, maturities: Sequence[DateLike]) -> Ints:
    days = np.array([day_of(date_or_tenor("maturity", each, asof)) for each in maturities])
    check_pillars(days, maturities, day_of(asof))
    return days


def _logs_of_factors(values: Floats, maturities: Sequence[DateLike], today: Flags) -> Floats:
    refuse_quotes((values <= 0) | (values > 5), maturities, values, "but must be like 0.97")
    refuse_quotes(today & (np.abs(values - 1) > 1e-12), maturities, values, "but today's must be 1")
    return np.log(values)


def discount_curve(
    asof: DateLike,
    maturities: Sequence[DateLike],
    *,
    zero_rates: ArrayLike | None = None,
    discount_factors: ArrayLike | None = None,
    compounding: str = "continuous",
) -> Curve:
    """A discount curve from ACT/365F zero rates, or from discount factors.

        P(T) = exp(−z T),  1/(1 + z T)  or  (1 + z/n)^(−n T),  by the compounding

    Parameters
    ----------
    asof
        Today's date.
    maturities
        Dates, or tenors from today, in any order.
    zero_rates
        The rate z to each maturity, as a decimal.
    discount_factors
        P at each maturity, in place of `zero_rates`.
    compounding
        That of the zero rates: "continuous", "simple", "annual", "semiannual", "quarterly" or
        "monthly".

    Returns
    -------
    gtfk.Curve
        Log-linear between the maturities.

    Raises
    ------
    InputError
        Unless just one kind of quote is given, or if a quote is impossible or repeated.
    """
    today = to_date("asof", asof)
    compounding = _COMPOUNDINGS("compounding", compounding)
    if zero_rates is None and discount_factors is not None:
        if compounding != "continuous":
            raise InputError("compounding applies to zero rates, not discount factors: drop it")
        factors = quoted_values("discount_factors", discount_factors, maturities)
        days = _pillar_days(today, maturities)
        return DatedCurve(today, days, _logs_of_factors(factors, maturities, days == day_of(today)))
    if zero_rates is None or discount_factors is not None:
        raise InputError("give either zero_rates or discount_factors")

    rates = quoted_values("zero_rates", zero_rates, maturities)
    days = _pillar_days(today, maturities)
    times = years_after(today, days)
    refuse_quotes(np.abs(rates) >= 1, maturities, rates, "but rates are decimals: 4.25% is 0.0425")
    if compounding == "simple":
        refuse_quotes(rates * times <= -1, maturities, rates, "which gives no discount factor")
        return DatedCurve(today, days, -np.log1p(rates * times))
    if compounding != "continuous":
        rates = _PER_YEAR[compounding] * np.log1p(rates / _PER_YEAR[compounding])
    return DatedCurve(today, days, -rates * times)


def survival_curve(
    asof: DateLike,
    maturities: Sequence[DateLike],
    *,
    hazards: ArrayLike | None = None,
    survival: ArrayLike | None = None,
) -> Curve:
    """A survival curve from hazards, or from survival probabilities.

        Q(T) = exp(−∫h dt),  with the integral from 0 to T

    Parameters
    ----------
    asof
        Today's date.
    maturities
        Dates, or tenors from today, in any order.
    hazards
        The hazard h, as a decimal, which is flat up to each maturity from the one before.
    survival
        Q at each maturity, in place of `hazards`.

    Returns
    -------
    gtfk.Curve
        Log-linear between the maturities.

    Raises
    ------
    InputError
        Unless just one kind of quote is given, or if survival would rise.
    """
    today = to_date("asof", asof)
    given = survival if hazards is None else hazards
    if given is None or (hazards is not None and survival is not None):
        raise InputError("give either hazards or survival")
    values = quoted_values("survival" if hazards is None else "hazards", given, maturities)
    days = _pillar_days(today, maturities)
    order = np.argsort(days)
    if hazards is None:
        logs = _logs_of_factors(values, maturities, days == day_of(today))
        rising = (np.diff(logs[order], prepend=0.0) > 0)[np.argsort(order)]
        refuse_quotes(rising, maturities, values, "but survival cannot rise")
        return DatedCurve(today, days, logs)
    check_pillars(days, maturities, day_of(today) + 1)
    refuse_quotes(values < 0, maturities, values, "but a hazard cannot be negative")
    refuse_quotes(values > 50, maturities, values, "but hazards are decimals: 150bp is 0.015")
    lengths = np.diff(years_after(today, days[order]), prepend=0.0)
    return DatedCurve(today, days[order], -np.cumsum(lengths * values[order]))


def piecewise(asof: DateLike, steps: Mapping[Any, float]) -> Piecewise:
    """A volatility whose values each hold up to a date or tenor. The last goes on.

    Parameters
    ----------
    asof
        Today's date.
    steps
        The value up to each date or tenor, such as `{"1Y": 0.3, "5Y": 0.2}`. Steps that have ended
        have no effect, but for the last.

    Returns
    -------
    gtfk.Piecewise
        The steps, in ACT/365F years from today.

    Raises
    ------
    InputError
        If there is no step, or two end on one day.
    """
    if not isinstance(steps, Mapping) or not steps:
        raise InputError('steps must map dates or tenors to values, such as {"1Y": 0.3, "5Y": 0.2}')
    today, ends = to_date("asof", asof), list(steps)
    days = np.array([day_of(date_or_tenor("the end of a step", each, today)) for each in ends])
    if np.unique(days).size < days.size:
        raise InputError("two steps end on the same day: keep one")
    # Steps that have ended have no effect, but for the last, which goes on.
    live = (days > day_of(today)) | (days == days.max())
    values = [value for value, kept in zip(steps.values(), live, strict=True) if kept]
    days = np.maximum(days[live], day_of(today) + 1)
    return Piecewise(years_after(today, days), values)
