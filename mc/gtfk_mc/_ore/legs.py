"""ORE's LegData, as rows of our trade file."""

import datetime
import itertools
import math
from typing import Any, NamedTuple

from gtfk_mc._dates.calendars import lagged
from gtfk_mc._dates.day_counts import year_fraction
from gtfk_mc._dates.days import date_of, date_or_tenor, days_of
from gtfk_mc._ore.conventions import Conventions
from gtfk_mc._ore.names import as_calendar, as_currency, as_day_count, as_roll
from gtfk_mc._ore.nodes import Node, among, as_date, as_days, as_flag, as_number
from gtfk_mc._ore.schedules import Schedule, as_steps, by_period, read_schedule

Row = dict[str, Any]
_as_leg_type = among({x: x for x in ("Fixed", "Floating", "ZeroCouponFixed", "Cashflow")})
_EXCHANGES = {(True, True): "both", (True, False): "start", (False, True): "end"}
# The fall in the notional, from the Value, the first notional and the last one.
_as_fall = among(
    {
        "FixedAmount": lambda value, first, last: value,
        "RelativeToInitialNotional": lambda value, first, last: value * first,
        "RelativeToPreviousNotional": lambda value, first, last: value * last,
    }
)


class OreLeg(NamedTuple):
    """Rows of the type leg share its `schedule`. Those of the type cashflow are known payments."""

    rows: list[Row]
    schedule: Schedule | None = None


def payment(amount: float, currency: str, date: datetime.date) -> Row:
    return {"type": "cashflow", "amount": amount, "currency": currency, "date": date}


def opposite(row: Row) -> Row:
    return row | {"side": "payer" if row["side"] == "receiver" else "receiver"}


def option_alone(row: Row, bound: str, strike: float, is_bought: bool) -> list[Row]:
    """A cap is the coupon less the capped one, and a floor is the floored one less the coupon."""
    plain = row | {"side": "receiver" if is_bought == (bound == "cap") else "payer"}
    return [plain, opposite(plain) | {bound: strike}]


def constant(node: Node, tag: str) -> float | None:
    """The value of a list that must not step."""
    values = {value for _, value in node.listed(tag, as_number)}
    if len(values) > 1:
        node.refuse(f"{tag}s", "values that change by period are not supported")
    return values.pop() if values else None


def _stepped(node: Node, tag: str, schedule: Schedule) -> list[float]:
    """One value, or one for each period."""
    if len(entries := node.listed(tag, as_number)) < 2:
        return [value for _, value in entries]
    return node.parsed(f"{tag}s", "", lambda _: by_period(entries, schedule))


def _columns(values: list[float], first: str, later: str, schedule: Schedule) -> Row:
    steps = as_steps(values, schedule) if len(values) > 1 else None
    return {first: values[0], later: steps} if steps else {first: values[0]}


def read_leg(node: Node, conventions: Conventions) -> OreLeg:
    kind, is_payer = node.get("LegType", _as_leg_type), node.get("Payer", as_flag)
    currency = node.get("Currency", as_currency)
    node.expect("StrictNotionalDates", as_flag, False)
    if kind == "Cashflow":
        return OreLeg(_listed_payments(node, currency, is_payer))
    schedule = read_schedule(node.child("ScheduleData"))
    row = {"type": "leg", "side": "payer" if is_payer else "receiver", "currency": currency}
    row |= schedule.terms | _paying(node, schedule)
    row["day_count"] = node.get("DayCounter", as_day_count)
    node.expect("LastPeriodDayCounter", as_day_count, row["day_count"])
    row |= _notional(node, row, schedule, conventions)
    data = node.child(f"{kind}LegData")
    if kind == "Floating":
        return OreLeg(_floating(data, row, schedule, conventions), schedule)
    if not (rates := _stepped(data, "Rate", schedule)):
        raise data.fault("Rates", "it is missing: add it")
    if kind == "ZeroCouponFixed":
        return OreLeg(_zero_coupon(data, row, rates, schedule))
    return OreLeg([row | _columns(rates, "fixed_rate", "rate_steps", schedule)], schedule)


def _listed_payments(node: Node, currency: str, is_payer: bool) -> list[Row]:
    node.ignore("DayCounter", "PaymentConvention", "Notionals", "ScheduleData")
    flows = node.child("CashflowData").child("Cashflow")
    entries = flows.entries("Amount", as_number, dated="date")
    if not all(date for date, _ in entries):
        raise flows.fault("Amount", "its date is missing: add it")
    return [payment(-x if is_payer else x, currency, date) for date, x in entries if date]


def _paying(node: Node, schedule: Schedule) -> Row:
    roll, lag = (
        node.get("PaymentConvention", as_roll, "following"),
        node.get("PaymentLag", as_days, 0),
    )
    calendar, row = node.get("PaymentCalendar", as_calendar, schedule.calendar), {}
    if calendar != schedule.calendar:
        row["payment_calendar"] = calendar
    if not schedule.is_adjusted or row:
        row["payment_roll"] = roll
    return row | {"payment_lag": lag} if lag else row


def _notional(node: Node, row: Row, schedule: Schedule, conventions: Conventions) -> Row:
    notionals = node.child("Notionals")
    if not (entries := notionals.entries("Notional", as_number)):
        raise notionals.fault("Notional", "a leg with no first notional is not supported")
    found: Row = {"notional": entries[0][1]}
    if len(entries) > 1 or "Amortizations" in node.unread:
        sizes = notionals.parsed("Notional", "", lambda _: by_period(entries, schedule))
        for each in node.child("Amortizations").children("AmortizationData"):
            _amortize(each, sizes, schedule)
        found = _columns(sizes, "notional", "notional_steps", schedule)
    lag = node.get("NotionalPaymentLag", as_days, 0)
    if "FXReset" in notionals.unread and (reset := notionals.child("FXReset")):
        other, index = reset.get("ForeignCurrency", as_currency), reset.get("FXIndex")
        # ORE takes these from the index's conventions.
        reset.ignore("FixingDays", "FixingCalendar")
        found |= {"reset_currency": other, "reset_amount": reset.get("ForeignAmount", as_number)}
        found["reset_lag"] = conventions.spot(other, row["currency"], index)[0]
        found["fx_index"] = index
    if "Exchanges" in notionals.unread:
        found |= _exchanges(notionals.child("Exchanges"), "notional_steps" in found, lag)
    if "exchanges" in found and lag != row.get("payment_lag", 0):
        found["exchange_lag"] = lag
    return found


def _exchanges(node: Node, has_steps: bool, lag: int) -> Row:
    at_start, at_end, at_steps = (
        node.get(f"Notional{when}Exchange", as_flag, False)
        for when in ("Initial", "Final", "Amortizing")
    )
    if has_steps and at_steps != at_end:
        node.refuse("NotionalAmortizingExchange", "it must be as NotionalFinalExchange is")
    if lag and at_start:
        node.refuse("NotionalInitialExchange", "it is not supported with a NotionalPaymentLag")
    return {"exchanges": _EXCHANGES[at_start, at_end]} if at_start or at_end else {}


def _amortize(node: Node, sizes: list[float], schedule: Schedule) -> None:
    """The notional falls on the first period from the start, and then once in each Frequency."""
    fall, value, starts = node.get("Type", _as_fall), node.get("Value", as_number), schedule.dates
    first, last = (
        node.get("StartDate", as_date, starts[0]),
        node.get("EndDate", as_date, starts[-1]),
    )
    every, latest = node.get("Frequency", default="0D"), None
    node.expect("Underflow", as_flag, False)
    for k, start in enumerate(starts[1:-1], 1):
        # Periods roll to business days, so one may be a few days short.
        due = latest and date_or_tenor("Frequency", every, latest) - datetime.timedelta(4)
        if first <= start < last and (not due or start > due):
            sizes[k], latest = max(sizes[k - 1] - fall(value, sizes[0], sizes[k - 1]), 0.0), start
        elif latest:
            sizes[k] = sizes[k - 1]


def _zero_coupon(data: Node, row: Row, rates: list[float], schedule: Schedule) -> list[Row]:
    """At each period's end, ORE pays all the interest since the start."""
    if row.keys() & {"notional_steps", "exchanges", "reset_currency"}:
        data.refuse("", "a notional that steps, resets or is exchanged is not supported")
    is_simple = data.get("Compounding", among({"Simple": True, "Compounded": False}), False)
    years = [year_fraction(*each, row["day_count"]) for each in itertools.pairwise(schedule.dates)]
    if min(rates) <= -1 or max(rates) >= 1:
        raise data.fault("Rates", "a rate is a decimal, such as 0.04: correct it")
    ends, calendar = days_of(*schedule.dates[1:]), row.get("payment_calendar", schedule.calendar)
    days = lagged(ends, row.get("payment_lag", 0), calendar, row.get("payment_roll", "following"))
    rows = []
    size = -row["notional"] if row["side"] == "payer" else row["notional"]
    less_notional = data.get("SubtractNotional", as_flag, True)
    for count, (day, rate) in enumerate(zip(days, itertools.cycle(rates)), 1):
        growth = math.prod(1 + rate * t if is_simple else (1 + rate) ** t for t in years[:count])
        rows.append(payment(size * (growth - less_notional), row["currency"], date_of(day)))
    return rows


def _floating(data: Node, row: Row, schedule: Schedule, conventions: Conventions) -> list[Row]:
    index = data.get("Index", conventions.index)
    if index.name[:3] != row["currency"]:
        data.refuse("Index", f"a rate of {index.name[:3]} that is paid in another is not supported")
    row["index"], spreads = index.name, _stepped(data, "Spread", schedule)
    if any(spreads):
        row |= _columns(spreads, "spread", "spread_steps", schedule)
    if (gearing := constant(data, "Gearing")) not in (None, 1.0):
        row["gearing"] = gearing
    data.expect("IsInArrears", as_flag, index.overnight)
    data.ignore("TelescopicValueDates")
    lag = data.get("FixingDays", as_days, None)
    if index.overnight:
        row |= _daily(data, lag or 0, any(spreads))
    else:
        data.expect("HasSubPeriods", as_flag, False)
        data.ignore("IsAveraged", "IncludeSpread", "LocalCapFloor", "Lookback", "RateCutoff")
        row |= {} if lag is None else {"fixing_lag": lag}
    bounds = {x.lower(): y for x in ("Cap", "Floor") if (y := constant(data, x)) is not None}
    if not (data.get("NakedOption", as_flag, False) and bounds):
        return [row | bounds]
    # Whoever gets the leg holds its one option; but in a collar, has sold the cap.
    receives, rows = row["side"] == "receiver", []
    for bound, strike in bounds.items():
        rows += option_alone(row, bound, strike, receives != (bound == "cap" and len(bounds) > 1))
    return rows


def _daily(data: Node, lag: int, has_spread: bool) -> Row:
    """FixingDays moves the rates alone, and Lookback their weights too."""
    shift, averaged = data.get("Lookback", as_days, 0), data.get("IsAveraged", as_flag, False)
    if lag and shift:
        data.refuse("Lookback", "it is not supported together with FixingDays")
    if data.get("IncludeSpread", as_flag, False) and has_spread and not averaged:
        data.refuse("IncludeSpread", "a spread that compounds is not supported")
    data.expect("LocalCapFloor", as_flag, False)
    data.ignore("HasSubPeriods")
    terms = {"lookback": lag or shift, "observation_shift": shift > 0, "averaged": averaged}
    terms["lockout"] = data.get("RateCutoff", as_days, 0)
    return {name: value for name, value in terms.items() if value}
