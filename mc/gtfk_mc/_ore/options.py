"""ORE's OptionData: who holds the right, its dates, its settlement and its premiums."""

import datetime

from gtfk_mc._dates.calendars import adjust, advance
from gtfk_mc._dates.days import add_months, date_of, days_of
from gtfk_mc._ore.legs import OreLeg, Row, payment
from gtfk_mc._ore.names import as_calendar, as_currency, as_position, as_roll
from gtfk_mc._ore.nodes import Node, among, as_date, as_number, as_tenor
from gtfk_mc._ore.schedules import read_schedule

as_settlement = among({"Cash": "cash", "C": "cash", "Physical": "physical", "P": "physical"})
_as_method = among(
    {"ParYieldCurve": "par_yield", "CollateralizedCashPrice": "cash"}
    | dict.fromkeys(("PhysicalOTC", "PhysicalCleared"), "physical")
)


def premiums(node: Node, position: str) -> list[Row]:
    """In a list, or in ORE's older form."""
    given = [(each, "") for each in node.child("Premiums").children("Premium")]
    rows, sign = [], -1.0 if position == "long" else 1.0
    for each, prefix in [*given, (node, "Premium")]:
        if amount := each.get(f"{prefix}Amount", as_number, 0.0):
            currency = each.get(f"{prefix}Currency", as_currency)
            rows.append(payment(sign * amount, currency, each.get(f"{prefix}PayDate", as_date)))
        each.ignore(f"{prefix}Currency", f"{prefix}PayDate")
    return [row | {"part": "premium"} for row in rows]


def exercise_dates(node: Node, *styles: str) -> list[datetime.date]:
    style = node.get("Style", default="European")
    if style not in styles:
        node.refuse("Style", f"{style} is not supported")
    # They say when a payoff comes, and whether a holder must ask for it.
    node.ignore("PayOffAtExpiry", "AutomaticExercise")
    dates = [date for _, date in node.listed("ExerciseDate", as_date)]
    if schedule := node.child("ExerciseSchedule"):
        dates += read_schedule(schedule).dates
    if not dates or (style == "European" and len(dates) > 1):
        raise node.fault("ExerciseDates", f"{len(dates)} dates do not fit the style: correct them")
    return sorted(dates)


def right_on_legs(node: Node, legs: list[OreLeg], asof: datetime.date, enters: bool) -> Row:
    """The terms of a swaption, or of a right to cancel. Exercise is on the day of the notice."""
    dates = exercise_dates(node, "European", "Bermudan")
    terms = {"position": node.get("LongShort", as_position)}
    node.ignore("OptionType", *(f"ExerciseFeeSettlement{x}" for x in ("Period", "Calendar")))
    node.ignore("ExerciseFeeSettlementConvention")
    node.expect("MidCouponExercise", str.lower, "false")
    if any(fee for _, fee in node.listed("ExerciseFee", as_number)):
        node.refuse("ExerciseFees", "a fee is not supported")
    settlement = node.get("Settlement", as_settlement, "physical")
    # ORE's default for cash is the par yield, but its pricer of Bermudans passes over that.
    usual = "par_yield" if settlement == "cash" and len(dates) == 1 else settlement
    method = node.get("SettlementMethod", _as_method, usual)
    if enters:
        terms["settlement"] = method if settlement == "cash" else settlement
    elif settlement == "cash":
        node.refuse("Settlement", "a right to cancel for cash is not supported")

    notice = node.get("NoticePeriod", default="0D")
    months, lag = node.parsed("NoticePeriod", notice, as_tenor)
    calendar = node.get("NoticeCalendar", as_calendar, "none")
    days, roll = days_of(*dates), node.get("NoticeConvention", as_roll, "unadjusted")
    if lag and notice.upper().endswith("D"):
        days = advance(days, -lag, calendar)
    else:
        days = adjust(add_months(days, -months) - lag, calendar, roll)
    starts, useful = [leg.schedule.dates[:-1] for leg in legs if leg.schedule], []
    for date, told in zip(dates, map(date_of, days), strict=True):
        entries = {
            next((x for x in each if x >= day), None) for each in starts for day in (date, told)
        }
        if told < asof or entries == {None}:
            continue
        if len(entries) > 1:
            node.refuse(
                "ExerciseDates", "an exercise after which the legs start apart is not supported"
            )
            break
        useful.append(told)
    if useful or enters:
        return terms | {"exercise_dates": useful or dates}
    return {}
