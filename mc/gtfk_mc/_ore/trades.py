"""Each of ORE's trade types, as rows of our trade file.

A row with a `part`, or a known payment, becomes a trade of its own beside the first.
"""

import datetime
from collections.abc import Callable
from typing import Any

from gtfk_mc._dates.calendars import adjust, advance
from gtfk_mc._dates.days import date_of, days_of
from gtfk_mc._ore.conventions import Conventions
from gtfk_mc._ore.legs import OreLeg, Row, constant, option_alone, payment, read_leg
from gtfk_mc._ore.names import as_calendar, as_currency, as_day_count, as_position, as_roll
from gtfk_mc._ore.nodes import Node, among, as_date, as_days, as_flag, as_number
from gtfk_mc._ore.options import as_settlement, exercise_dates, premiums, right_on_legs
from gtfk_mc._ore.schedules import CDS_RULES, Rules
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
            "CreditDefaultSwap": self._cds,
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
        return rows and as_swap(rows, kind if terms else "swap", terms) + paid

    def _cap_floor(self, data: Node) -> list[Row]:
        """With both, the holder has bought the cap and sold the floor."""
        position, legs = data.get("LongShort", as_position), self._legs(data)
        strikes = {x.lower(): y for x in ("Cap", "Floor") if (y := constant(data, x)) is not None}
        paid, rows = premiums(data, position), [row for leg in legs for row in leg.rows]
        if not rows:
            return []
        if len(rows) > 1 or "index" not in rows[0] or rows[0].keys() & {"cap", "floor"}:
            raise data.fault("LegData", "only one plain floating leg is supported")
        if not strikes:
            raise data.fault("Caps", "it is missing, and so is Floors: add one")
        found: list[Row] = []
        for bound, strike in strikes.items():
            is_bought = (position == "long") != (bound == "floor" and len(strikes) > 1)
            own = as_strip(rows[0], bound, strike, "long" if is_bought else "short")
            part = {"part": bound} if found else {}
            found += [x | part for x in own or option_alone(rows[0], bound, strike, is_bought)]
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
        day = advance(value_day, lag, own) if lag else adjust(value_day, own, roll)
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

    def _cds(self, data: Node) -> list[Row]:
        leg, reference = data.child("LegData"), data.get("CreditCurveId")
        data.ignore("IssuerId", "TradeDate", "CashSettlementDays", "ReferenceObligation")
        for tag in ("SettlesAccrual", "PaysAtDefaultTime", "RebatesAccrual"):
            data.expect(tag, as_flag, True)
        data.expect("ProtectionPaymentTime", str, "atDefault")
        leg.expect("LegType", str, "Fixed")
        leg.expect("DayCounter", as_day_count, "ACT/360")
        leg.ignore("PaymentConvention", "LastPeriodDayCounter")
        rules = Rules.read(schedule := leg.child("ScheduleData").child("Rules"))
        start = max(rules.start, data.get("ProtectionStart", as_date, rules.start))
        if rules.rule not in CDS_RULES or rules.tenor != (3, 0) or (start - self._asof).days > 1:
            schedule.refuse("", "only a running CDS on the standard quarterly dates is supported")
        is_bought, currency = leg.get("Payer", as_flag), leg.get("Currency", as_currency)
        row: dict[str, Any] = {"type": "cds", "reference": reference, "currency": currency}
        row |= {"protection": "bought" if is_bought else "sold", "end": rules.end}
        row["notional"] = constant(leg, "Notional")
        row["spread"] = constant(leg.child("FixedLegData"), "Rate")
        fee, due = data.get("UpfrontFee", as_number, 0.0), data.get("UpfrontDate", as_date, None)
        if not (fee and due and row["notional"]):
            return [row]
        return [row, payment(fee * row["notional"] * (-1 if is_bought else 1), currency, due)]


def _reversed(row: Row) -> Row:
    pairs = [(f"buy_{x}", f"sell_{x}") for x in ("currency", "amount")]
    return row | {x: row[y] for pair in pairs for x, y in (pair, pair[::-1])}
