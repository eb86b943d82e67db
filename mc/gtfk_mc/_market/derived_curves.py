"""Curves that come from another: an asset's yields from its forwards, and a proxy's survival."""

import copy
import datetime
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gtfk import Curve, FittedModel, FittedModel2, InputError
from gtfk_kernels import Floats, Ints, number, positive
from gtfk_mc._dates.days import DateLike, date_or_tenor, day_of, to_date, years_after
from gtfk_mc._market.curves import (
    DatedCurve,
    check_curve_date,
    check_pillars,
    quoted_values,
    refuse_quotes,
)
from gtfk_mc._market.quoted import Gradients, pillar_weights


class _Forwards(NamedTuple):
    """A quote is the logarithm of a forward price over the spot, so it moves by a share."""

    asof: datetime.date
    labels: list[str]
    days: Ints
    logs: Floats
    others: tuple[Curve]
    recovery: None = None

    def curve(self) -> Curve:
        logs = self.logs + self.others[0].log_value(years_after(self.asof, self.days))
        return DatedCurve(self.asof, self.days, logs, self)

    def values(self, curve: Curve) -> Floats:
        times = years_after(self.asof, self.days)
        return curve.log_value(times) - self.others[0].log_value(times) - self.logs

    def gradients(self, curve: Curve) -> Gradients:
        times, ones = years_after(self.asof, self.days), np.ones(self.days.size)
        own, discount = (
            np.array([pillar_weights(each, times[k : k + 1], ones[:1]) for k in range(times.size)])
            for each in (curve, *self.others)
        )
        return Gradients(-ones, 0 * ones, own, [-discount])

    def rebuilt(self, shifts: Floats, others: Sequence[Curve], recovery_shift: float) -> Curve:
        return self._replace(logs=self.logs + shifts, others=(others[0],)).curve()


def yield_curve(
    asof: DateLike,
    spot: float,
    forwards: Mapping[Any, float],
    discount: Curve | FittedModel | FittedModel2,
) -> Curve:
    """The `yields` of an `Asset` that has these forward prices F.

        P_q(T) = F(T) P(T) / spot

    Parameters
    ----------
    asof
        Today's date.
    spot
        Today's price.
    forwards
        The price for delivery on each date or tenor.
    discount
        The curve P of the price's currency, or its model.

    Returns
    -------
    gtfk.Curve
        Log-linear between the dates. It remembers the prices, so that `risk` can report to them.

    Raises
    ------
    InputError
        If a price is not above 0, or two are for one day.
    """
    today, curve = to_date("asof", asof), getattr(discount, "curve", discount)
    if not isinstance(forwards, Mapping) or not isinstance(curve, Curve):
        raise InputError("forwards must map dates to prices, and discount must be a gtfk.Curve")
    check_curve_date("the discount curve", curve, today)
    prices = quoted_values("forwards", list(forwards.values()), ends := list(forwards))
    refuse_quotes(prices <= 0, ends, prices, "but a price must be above 0")
    days = np.array([day_of(date_or_tenor("maturity", each, today)) for each in ends])
    check_pillars(days, ends, day_of(today) + 1)
    labels, logs = [f"{each} forward" for each in ends], np.log(prices / positive("spot", spot))
    return _Forwards(today, labels, days, logs, (curve,)).curve()


def proxy_curve(survival: Curve | FittedModel, multiple: float = 1.0) -> Curve:
    """The survival curve of a name with no CDS: another's hazards, times a multiple.

    If that other curve is a name's in the same market, `risk` reports to its hazards and quotes.

    Parameters
    ----------
    survival
        The curve of the name, sector or index that stands in, or its model.
    multiple
        From 0.001 to 1,000.

    Returns
    -------
    gtfk.Curve
        It can be fitted by a model of its own.

    Raises
    ------
    InputError
        If the multiple is out of range.
    """
    curve = getattr(survival, "curve", survival)
    if not isinstance(curve, Curve):
        raise InputError(f"survival must be a gtfk.Curve, not {type(survival).__name__}")
    source, factor = proxy_of(curve) or (curve, 1.0)
    factor *= number("multiple", multiple, 1e-3, 1e3)
    scaled = Curve.from_logs(source.times[1:], factor * source.logs[1:])
    found = copy.copy(source)
    vars(found).update(vars(scaled), _quoted=None, _proxy=(source, factor))
    return found


def proxy_of(curve: Curve) -> tuple[Curve, float] | None:
    """The curve that it follows, and the multiple."""
    return getattr(curve, "_proxy", None)
