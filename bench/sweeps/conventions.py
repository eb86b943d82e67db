"""Our names of calendars, day counts and indices, with QuantLib's objects for them."""

import QuantLib as ql

_CALENDARS = {
    "TARGET": ql.TARGET(),
    "US-SOFR": ql.UnitedStates(ql.UnitedStates.SOFR),
    "UK": ql.UnitedKingdom(),
    "Japan": ql.Japan(),
}
CALENDAR_OF = {"EUR": "TARGET", "USD": "US-SOFR", "GBP": "UK", "JPY": "Japan"}
DAY_COUNTS = {
    "ACT/360": ql.Actual360(),
    "ACT/365F": ql.Actual365Fixed(),
    "ACT/ACT": ql.ActualActual(ql.ActualActual.ISDA),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "30E/360": ql.Thirty360(ql.Thirty360.European),
}
# A currency's first index is its overnight rate.
INDICES = {
    "EUR": {"ESTR": ql.Estr, "EURIBOR-3M": ql.Euribor3M, "EURIBOR-6M": ql.Euribor6M},
    "USD": {"SOFR": ql.Sofr},
    "GBP": {
        "SONIA": ql.Sonia,
        "GBP-LIBOR-6M": lambda curve: ql.GBPLibor(ql.Period("6M"), curve),
    },
    "JPY": {"TONA": ql.Tonar},
}
DOLLAR_PRICES = {"EUR": 1.1, "USD": 1.0, "GBP": 1.3, "JPY": 0.007}


def calendar_of(name: str) -> ql.Calendar:
    parts = [_CALENDARS[part] for part in name.split("+")]
    return ql.JointCalendar(*parts) if len(parts) > 1 else parts[0]


def is_overnight(index: ql.IborIndex) -> bool:
    return isinstance(index, ql.OvernightIndex)
