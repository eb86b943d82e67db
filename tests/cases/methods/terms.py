"""A case's curves and flows, and the sums that turn exposures into adjustments.

Days count from the as-of date, and a year has 365 of them.
"""

import datetime
import itertools
from collections import Counter
from typing import NamedTuple

import numpy as np


class Flows(NamedTuple):
    """In one currency. A coupon fixes at its start, and pays notional × (1/P(start, end) − 1)."""

    payments: Counter  # day → amount
    coupons: Counter  # (start, end) → notional

    def as_bonds(self, today):
        """Maturities in years and amounts of the zero bonds that equal the flows after `today`."""
        bonds = Counter({day: amount for day, amount in self.payments.items() if day > today})
        for (start, end), notional in self.coupons.items():
            if start < today < end:
                raise ValueError("a running coupon depends on the path: use brute force")
            if start >= today:
                bonds[start] += notional
                bonds[end] -= notional
        return np.array(list(bonds), float) / 365, np.array(list(bonds.values()), float)


class Case:
    def __init__(self, fields):
        self.fields, self.base, self.trades = fields, fields["base_currency"], fields["trades"]
        self.days = [self.day(date) for date in fields["exposure_dates"]]
        if fields.get("default_time") == "daily":
            self.days = list(range(1, max(self.day(each["end"]) for each in self.trades) + 1))
        self.times = np.array([0, *self.days]) / 365

    def day(self, date):
        read = datetime.date.fromisoformat
        return (read(date) - read(self.fields["asof"])).days

    def _columns(self, rows):
        return np.array([(self.day(date) / 365, figure) for date, figure in rows]).T

    def discount(self, t, currency=None):
        times, factors = self._columns(self.fields["curves"][currency or self.base])
        return np.exp(np.interp(t, times, np.log(factors)))

    def survival(self, t, party):
        ends, hazards = self._columns(self.fields[party]["hazard"])
        decays = np.cumsum(hazards * np.diff(ends, prepend=0))
        return np.exp(-np.interp(t, [0, *ends], [0, *decays]))

    def correlation(self, first, second):
        given = {frozenset(names): value for *names, value in self.fields.get("correlations", [])}
        return 1.0 if first == second else given.get(frozenset((first, second)), 0.0)

    def periods(self, trade, months):
        """The start and end day of each, rolled forward from the trade's start."""
        start, days = datetime.date.fromisoformat(trade["start"]), []
        while not days or days[-1] < self.day(trade["end"]):
            years, month = divmod(start.month - 1 + months * len(days), 12)
            days.append(self.day(str(start.replace(start.year + years, month + 1))))
        return list(itertools.pairwise(days))

    def flows(self, trades):
        """By currency. A swaption gives those of its swap."""
        flows = {currency: Flows(Counter(), Counter()) for currency in self.fields["curves"]}

        def add_leg(trade, currency, notional, months, fixed_rate=None):
            for start, end in self.periods(trade, months):
                if fixed_rate is None:
                    flows[currency].coupons[start, end] += notional
                else:
                    flows[currency].payments[end] += notional * fixed_rate * (end - start) / 365

        for trade in trades:
            match trade["type"]:
                case "swap" | "swaption":
                    size = trade["notional"] * (1 if trade["side"] == "payer" else -1)
                    currency, rate = trade["currency"], trade["fixed_rate"]
                    add_leg(trade, currency, size, trade["float_months"])
                    add_leg(trade, currency, -size, trade["fixed_months"], rate)
                case "fx_forward":
                    for side, sign in (("buy", 1), ("sell", -1)):
                        payments = flows[trade[f"{side}_currency"]].payments
                        payments[self.day(trade["date"])] += sign * trade[f"{side}_amount"]
                case "xccy_swap":
                    for leg, sign in ((trade["receive"], 1), (trade["pay"], -1)):
                        currency, size = leg["currency"], sign * leg["notional"]
                        add_leg(trade, currency, size, leg["months"], leg.get("fixed_rate"))
                        flows[currency].payments[self.day(trade["start"])] -= size
                        flows[currency].payments[self.day(trade["end"])] += size
                case kind:
                    raise ValueError(f"a {kind} has no flows that are linear in bonds")
        return flows

    def value_today(self, trade):
        """That of a linear trade."""
        value = 0.0
        for currency, flows in self.flows([trade]).items():
            maturities, amounts = flows.as_bonds(0)
            spot = 1.0 if currency == self.base else self.fields["fx"][currency]["spot"]
            value += spot * amounts @ self.discount(maturities, currency)
        return value

    def adjustments(self, gains, debts, theirs=None):
        """From D·V⁺ and D·V⁻, or their means, with dates last. `theirs` is survival on paths."""
        if theirs is None:
            theirs = self.survival(self.times, "counterparty")
        ours, discounts = self.survival(self.times, "own"), self.discount(self.times)
        funded = theirs[..., :-1] * ours[:-1] * discounts[:-1] / discounts[1:]
        spreads, lengths = self.fields["funding"], np.diff(self.times)
        terms = {
            "cva": (self.fields["counterparty"]["recovery"] - 1) * np.diff(theirs) * gains,
            "dva": (self.fields["own"]["recovery"] - 1) * np.diff(ours) * debts,
            "fca": funded * np.expm1(spreads["borrow_spread"] * lengths) * gains,
            "fba": funded * np.expm1(spreads["lend_spread"] * lengths) * debts,
        }
        return {name: each.sum(axis=-1) for name, each in terms.items()}

    def result(self, epe, ene):
        """Under deterministic credit, with the keys of an expected file."""
        return self.adjustments(epe, ene) | {"epe_after_today": epe, "ene_after_today": ene}
