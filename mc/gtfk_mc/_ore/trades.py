"""Each of ORE's trade types, as rows of our trade file.

A row with a `part`, or a known payment, becomes a trade of its own beside the first.
"""

import datetime
from collections.abc import Callable

from gtfk_mc._dates.calendars import adjust, lagged
from gtfk_mc._dates.days import date_of, days_of
from gtfk_mc._ore.conventions import Conventions
from gtfk_mc._ore.default_swaps import read_cds
from gtfk_mc._ore.legs import OreLeg, Row, option_alone, payment, read_leg
from gtfk_mc._ore.names import as_calendar, as_currency, as_position, as_roll
from gtfk_mc._ore.nodes import Node, among, as_date, as_days, as_number
from gtfk_mc._ore.options import as_settlement, exercise_dates, premiums, right_on_legs
from gtfk_mc._ore.schedules import as_steps, by_period
from gtfk_mc._ore.shorthands import as_strip, as_swap


class TradeReader:
    """Each method takes a trade's data. It gives no rows if a leg could not be read."""

    def __init__(self, conventions: Conventions, asof: datetime.date) -> None:
        self._conventions, self._asof = conventions, asof
        self.kinds: dict[str, Callable[[Node], list[Row]]] = {
            "Swap": self._swap,
            "CrossCurrencySwap": self._swap,
            "Swaption": lambda data: self._with_right(data, "swaption"),
            "CallableSwap": lambda data: self._with_right(data, "callable_swap"),
            "CapFloor": self._cap_floor,
            "ForwardRateAgreement": self._fra,
            "FxForward": self._fx_forward,
            "FxSwap": self._fx_swap,
            "FxOption": self._fx_option,
            "CreditDefaultSwap": lambda data: read_cds(data, asof),
        }

    def _legs(self, data: Node) -> list[OreLeg]:
        if not (nodes := data.children("LegData")):
            raise data.fault("LegData", "it is missing: add it")
        legs = [data.reading.attempt(each, read_leg, self._conventions) for each in nodes]
        return [leg for leg in legs if leg] if all(legs) else []

    def _swap(self, data: Node) -> list[Row]:
        data.expect("Settlement", as_settlement, "physical")
        legs = self._legs(data)
        coupons = [row for leg in legs if leg.schedule for row in leg.rows]
        payments = [row for leg in legs if not leg.schedule for row in leg.rows]
        return (as_swap(coupons, "swap", {}) if coupons else []) + payments

    def _with_right(self, data: Node, kind: str) -> list[Row]:
        legs, option = self._legs(data), data.child("OptionData")
        terms = right_on_legs(option, legs, self._asof, enters=kind == "swaption")
        paid = premiums(option, terms.get("position", "long"))
        if not all(leg.schedule for leg in legs):
            data.refuse("LegData", "known payments under an option are not supported")
        rows = [row for leg in legs for row in leg.rows]
        if rows and kind == "swaption" and (expiry := terms["exercise_dates"][-1]) < self._asof:
            ends = (leg.schedule.dates[-1] for leg in legs if leg.schedule)
            if terms["settlement"] != "physical" or max(ends, default=expiry) <= self._asof:
                return [payment(0.0, rows[0]["currency"], expiry), *paid]
        return rows and as_swap(rows, kind if terms else "swap", terms) + paid

    def _cap_floor(self, data: Node) -> list[Row]:
        """With both, the holder has bought the cap and sold the floor."""
        position, legs = data.get("LongShort", as_position), self._legs(data)
        lists = {x.lower(): data.listed(x, as_number) for x in ("Cap", "Floor")}
        paid, bounds = premiums(data, position), {k: x for k, x in lists.items() if x}
        if not legs:
            return []
        (row, *others), schedule = [row for leg in legs for row in leg.rows], legs[0].schedule
        if others or not schedule or "index" not in row or row.keys() & {"cap", "floor"}:
            raise data.fault("LegData", "only one plain floating leg is supported")
        if not bounds:
            raise data.fault("Caps", "it is missing, and so is Floors: add one")
        found: list[Row] = []
        for bound, entries in bounds.items():
            is_bought = (position == "long") != (bound == "floor" and len(bounds) > 1)
            own, strike = dict(row), entries[0][1]
            if len(entries) > 1:
                if "spread_steps" in row:
                    raise data.fault("LegData", "only the strikes or the spreads may step")
                # A strike that rises is a spread that falls.
                spreads = [
                    row.get("spread", 0.0) + strike - x for x in by_period(entries, schedule)
                ]
                own["spread_steps"] = as_steps(spreads, schedule)
            strip = as_strip(own, bound, strike, "long" if is_bought else "short")
            part = {"part": bound} if found else {}
            found += [x | part for x in strip or option_alone(own, bound, strike, is_bought)]
        return found + paid

    def _fra(self, data: Node) -> list[Row]:
        index = data.get("Index", self._conventions.index)
        row = {"type": "fra", "index": index.name, "calendar": index.calendar}
        row["side"] = "payer" if data.get("LongShort", as_position) == "long" else "receiver"
        row |= {x: data.get(f"{x.title()}Date", as_date) for x in ("start", "end")}
        row |= {"currency": data.get("Currency", as_currency)}
        row |= {"notional": data.get("Notional", as_number)}
        return [row | {"fixed_rate": data.get("Strike", as_number)}]

    def _exchange(self, data: Node, prefix: str = "") -> Row:
        row: Row = {"type": "fx_forward"}
        for ours, theirs in (("buy", "Bought"), ("sell", "Sold")):
            row[f"{ours}_currency"] = data.get(f"{prefix}{theirs}Currency", as_currency)
            row[f"{ours}_amount"] = data.get(f"{prefix}{theirs}Amount", as_number)
        return row

    def _fx_forward(self, data: Node) -> list[Row]:
        row, date = self._exchange(data), data.get("ValueDate", as_date)
        _, calendar = self._conventions.spot(row["buy_currency"], row["sell_currency"])
        value_day, terms = (
            adjust(days_of(date), calendar, "following"),
            data.child("SettlementData"),
        )
        paid, rules = terms.get("Date", as_date, None), terms.child("Rules")
        own, lag = (
            rules.get("PaymentCalendar", as_calendar, "none"),
            rules.get("PaymentLag", as_days, 0),
        )
        roll = rules.get("PaymentConvention", as_roll, "unadjusted")
        day = lagged(value_day, lag, own, roll)
        row["date"], fixing = paid or date_of(day[0]), date_of(value_day[0])
        currency = terms.get("Currency", as_currency, row["sell_currency"])
        index = terms.get("FXIndex", default=None)
        if data.get("Settlement", as_settlement, "physical") == "cash" and row["date"] > fixing:
            row |= {"type": "ndf", "fixing_date": fixing, "settlement_currency": currency}
            row |= {"fx_index": index} if index else {}
        return [row]

    def _fx_swap(self, data: Node) -> list[Row]:
        data.expect("Settlement", as_settlement, "physical")
        near = self._exchange(data, "Near") | {"date": data.get("NearDate", as_date)}
        far = _reversed(near) | {"date": data.get("FarDate", as_date), "part": "far"}
        far |= {"buy_amount": data.get("FarBoughtAmount", as_number)}
        return [near, far | {"sell_amount": data.get("FarSoldAmount", as_number)}]

    def _fx_option(self, data: Node) -> list[Row]:
        """A put is the right to sell the currency that is called bought."""
        row, option = self._exchange(data), data.child("OptionData")
        if option.get("OptionType", among({"Call": False, "Put": True})):
            row = _reversed(row)
        row |= {"type": "fx_option", "date": exercise_dates(option, "European")[0]}
        row["position"] = option.get("LongShort", as_position)
        # Delivered on the day of expiry, it is worth the same in cash.
        row["settlement"] = option.get("Settlement", as_settlement, "physical")
        data.ignore("FXIndex")
        return [row, *premiums(option, row["position"])]


def _reversed(row: Row) -> Row:
    pairs = [(f"buy_{x}", f"sell_{x}") for x in ("currency", "amount")]
    return row | {x: row[y] for pair in pairs for x, y in (pair, pair[::-1])}
