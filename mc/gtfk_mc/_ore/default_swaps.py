"""ORE's CreditDefaultSwapData, as a running contract and any payments that are still due."""

import datetime

from gtfk_mc._dates.calendars import add_business_days
from gtfk_mc._ore.legs import Row, constant, payment
from gtfk_mc._ore.names import as_currency, as_day_count
from gtfk_mc._ore.nodes import Node, as_date, as_days, as_flag, as_number
from gtfk_mc._ore.schedules import CDS_RULES, Rules, generated

_DAY = datetime.timedelta(1)


def read_cds(data: Node, asof: datetime.date) -> list[Row]:
    leg, row = data.child("LegData"), {"type": "cds", "reference": data.get("CreditCurveId")}
    data.ignore("IssuerId", "ReferenceObligation")
    data.expect("SettlesAccrual", as_flag, True)
    data.expect("PaysAtDefaultTime", as_flag, True)
    data.expect("ProtectionPaymentTime", str, "atDefault")
    leg.expect("LegType", str, "Fixed")
    leg.expect("DayCounter", as_day_count, "ACT/360")
    leg.ignore("PaymentConvention", "LastPeriodDayCounter")
    rules = Rules.read(schedule := leg.child("ScheduleData").child("Rules"))
    start = data.get("ProtectionStart", as_date, (dates := generated(rules))[0])
    is_standard = all(x.day == 20 and x.month % 3 == 0 for x in (rules.start, rules.end))
    if not (is_standard or rules.rule in CDS_RULES) or rules.tenor != (3, 0) or start > asof + _DAY:
        schedule.refuse("", "only a running CDS on the standard quarterly dates is supported")
    is_bought, currency = leg.get("Payer", as_flag), leg.get("Currency", as_currency)
    notional, spread = constant(leg, "Notional"), constant(leg.child("FixedLegData"), "Rate")
    if notional is None or spread is None:
        raise leg.fault("", "it needs its Notionals and its Rates: add them")
    row |= {"currency": currency, "protection": "bought" if is_bought else "sold"}
    row |= {"notional": notional, "spread": spread, "end": dates[-1].replace(day=20)}

    # The buyer pays the upfront, and gets back the premium that accrued before the trade.
    traded, owed = data.get("TradeDate", as_date, None), data.get("UpfrontFee", as_number, 0.0)
    is_rebated = data.get("RebatesAccrual", as_flag, True) and rules.rule in ("CDS", "CDS2015")
    traded, lag = (
        traded or start - _DAY * (not is_rebated),
        data.get("CashSettlementDays", as_days, 3),
    )
    due = data.get("UpfrontDate", as_date, None) or add_business_days(traded, lag, rules.calendar)
    if is_rebated:
        opened = max((date for date in dates if date <= traded + _DAY), default=traded + _DAY)
        owed -= spread * (traded + _DAY - opened).days / 360
    amount = -owed * notional if is_bought else owed * notional
    return [row, *[payment(amount, currency, due)] * (bool(owed) and due > asof)]
