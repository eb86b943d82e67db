"""Trades in ORE's own XML, with many of its terms, and ORE's values of them.

    python bench/ore_trades.py

It runs ORE, and stores those values in tests/reference/ore_trades.json for the importer's tests.
"""

import csv
import datetime
import json
import math
import tempfile
from pathlib import Path
from typing import Any

import books
from ore_inputs import DEFAULTS, Json, each, el, params, write_inputs

STORED = books.CASES.parent / "reference" / "ore_trades.json"
NOTIONAL = 1e7


def rules(start: str = "2024-08-30", end: str = "2030-08-30", **others: Any) -> str:
    terms = {"Tenor": "6M", "Calendar": "TARGET", "Convention": "MF", "Rule": "Forward"} | others
    return el("Rules", StartDate=start, EndDate=end, **terms)


def dated(tag: str, *entries: tuple[str, float]) -> str:
    items = (el(tag, str(x), attrs={"startDate": when} if when else {}) for when, x in entries)
    return el(f"{tag}s", *items)


def leg(
    kind: str, data: str, *more: str, schedule: str = "", notionals: str = "", **terms: Any
) -> str:
    usual = {"Payer": False, "Currency": "EUR", "DayCounter": "A360", "PaymentConvention": "F"}
    sizes = notionals or each("Notionals", "Notional", [NOTIONAL])
    dates = el("ScheduleData", schedule or rules())
    return el("LegData", sizes, dates, data, *more, LegType=kind, **usual | terms)


def fixed(*more: str, rates: str = "", **terms: Any) -> str:
    data = el("FixedLegData", rates or each("Rates", "Rate", [0.03]))
    return leg("Fixed", data, *more, **terms)


def floating(
    index: str = "EUR-EURIBOR-6M", *inner: str, on: Json | None = None, **terms: Any
) -> str:
    return leg("Floating", el("FloatingLegData", *inner, Index=index, **on or {}), **terms)


def exchanged(*sizes: float, reset: str = "") -> str:
    flags = {f"Notional{x}Exchange": True for x in ("Initial", "Final")}
    flags["NotionalAmortizingExchange"] = len(sizes) > 1
    return each("Notionals", "Notional", sizes, reset, el("Exchanges", **flags))


def amortized(kind: str, value: float) -> str:
    terms = {"Value": value, "StartDate": "2026-01-01", "EndDate": "2029-06-01", "Frequency": "1Y"}
    return fixed(el("Amortizations", el("AmortizationData", Type=kind, **terms)))


def right(*dates: str, extra: str = "", **terms: Any) -> str:
    usual = {"LongShort": "Long", "OptionType": "Call", "Settlement": "Physical"}
    usual["Style"] = "European" if len(dates) == 1 else "Bermudan"
    return el("OptionData", each("ExerciseDates", "ExerciseDate", dates), extra, **usual | terms)


def swap(*legs: str) -> tuple[str, str]:
    return "Swap", el("SwapData", *legs)


def overnight(**on: Any) -> tuple[str, str]:
    terms = {"Currency": "USD", "PaymentLag": 2, "schedule": rules(Calendar="US", Tenor="3M")}
    return swap(floating("USD-SOFR", each("Spreads", "Spread", [0.001]), on=on, **terms))


LATER = rules("2027-05-31", "2032-05-31")
OPTION_LEGS = (
    fixed(schedule=rules("2027-05-31", "2032-05-31", Tenor="1Y", Calendar="EUR,GBP"), Payer=True),
    floating(schedule=rules("2027-05-31", "2032-05-31", Calendar="EUR,GBP", TermConvention="F")),
)
PLAIN_LEGS = fixed(schedule=LATER), floating(schedule=LATER, Payer=True)
PREMIUM = el("Premiums", el("Premium", Amount=1e5, Currency="USD", PayDate="2025-03-03"))
AMOUNTS = {"BoughtCurrency": "USD", "BoughtAmount": 1.1e7, "SoldCurrency": "EUR", "SoldAmount": 1e7}
RESET = el("FXReset", ForeignCurrency="USD", ForeignAmount=1.1e7, FXIndex="FX-ECB-USD-EUR")
LISTED = each("Dates", "Date", ["2025-02-01", "2025-05-31", "2026-08-30", "2027-01-01"])
LATE_CASH = el("SettlementData", Currency="EUR", FXIndex="FX-ECB-USD-EUR", Date="2026-06-17")
FEES = el("Cashflow", el("Amount", "2e5", attrs={"date": "2026-03-01"}))
CDS_DATES = rules("2024-12-20", "2029-12-20", Tenor="3M", Rule="CDS2015", Convention="F")
TRADES = {
    "plain": swap(fixed(Payer=True, DayCounter="30/360"), floating()),
    "backward": swap(fixed(schedule=rules("2024-10-09", Rule="Backward"), DayCounter="ACT/ACT")),
    "month ends": swap(fixed(schedule=rules("2025-02-28", "2029-02-28", EndOfMonth=True))),
    "first and last": swap(floating(schedule=rules(FirstDate="20241115", LastDate="15/11/2029"))),
    "unadjusted": swap(fixed(schedule=rules(Convention="U"), DayCounter="30E/360")),
    "paid early": swap(floating(schedule=rules(Convention="U"), PaymentConvention="MF")),
    "last unadjusted": swap(fixed(schedule=rules(end="2030-08-31", TermConvention="U"))),
    "other payments": swap(fixed(PaymentCalendar="JPY,US", PaymentLag="3D")),
    "weeks": swap(fixed(schedule=rules(Tenor="4W", end="2027-01-01"))),
    "IMM": swap(fixed(schedule=rules("2025-03-19", "2028-03-15", Rule="ThirdWednesday"))),
    "zero": swap(fixed(schedule=rules(Rule="Zero"))),
    "listed": swap(fixed(schedule=el("Dates", LISTED, Calendar="UK"))),
    "listed, following": swap(fixed(schedule=el("Dates", LISTED, Calendar="UK", Convention="F"))),
    "two parts": swap(fixed(schedule=rules(end="2027-05-31", Tenor="1Y") + LATER)),
    "rates by period": swap(fixed(rates=each("Rates", "Rate", [0.01, 0.02, 0.25, 0.04]))),
    "rates by date": swap(fixed(rates=dated("Rate", ("", 0.01), ("2026-05-01", -0.002)))),
    "notionals by date": swap(fixed(notionals=dated("Notional", ("", 1e7), ("2027-02-26", 4e6)))),
    "repaid": swap(fixed(notionals=exchanged(1e7, 1e7, 8e6, 5e6))),
    "lagged exchange": swap(fixed(notionals=exchanged(1e7), schedule=LATER, PaymentLag=2)),
    "fixed amount": swap(amortized("FixedAmount", 3e6)),
    "share of first": swap(amortized("RelativeToInitialNotional", 0.1)),
    "share of last": swap(amortized("RelativeToPreviousNotional", 0.2)),
    "geared": swap(
        floating(
            "EUR-EURIBOR-6M",
            each("Gearings", "Gearing", [1.5]),
            each("Spreads", "Spread", [0.001, 0.002, -0.003]),
            on={"FixingDays": 0},
        )
    ),
    "compounded": overnight(),
    "averaged": overnight(IsAveraged=True),
    "lookback": overnight(FixingDays=5),
    "shifted": overnight(Lookback="5D"),
    "locked": overnight(RateCutoff=2),
    "zero coupon": swap(
        leg("ZeroCouponFixed", el("ZeroCouponFixedLegData", each("Rates", "Rate", [0.03])))
    ),
    "fee": swap(
        fixed(),
        el("LegData", el("CashflowData", FEES), LegType="Cashflow", Payer=True, Currency="USD"),
    ),
    "resetting": swap(
        floating(notionals=exchanged(1e7, reset=RESET), schedule=rules("2024-05-15"), PaymentLag=2),
        fixed(Currency="USD", Payer=True, notionals=exchanged(1.1e7)),
    ),
    "FRA": (
        "ForwardRateAgreement",
        el(
            "ForwardRateAgreementData",
            StartDate="2025-08-29",
            EndDate="2026-02-28",
            Currency="EUR",
            Index="EUR-EURIBOR-6M",
            LongShort="Long",
            Strike=0.01,
            Notional=NOTIONAL,
        ),
    ),
    "forward": ("FxForward", el("FxForwardData", ValueDate="2027-05-01", **AMOUNTS)),
    "NDF": (
        "FxForward",
        el("FxForwardData", LATE_CASH, ValueDate="2026-06-15", Settlement="Cash", **AMOUNTS),
    ),
    "FX swap": (
        "FxSwap",
        el(
            "FxSwapData",
            NearDate="2025-03-03",
            FarDate="2026-03-03",
            FarBoughtAmount=9.9e6,
            FarSoldAmount=1.1e7,
            **{f"Near{k}": x for k, x in AMOUNTS.items()},
        ),
    ),
    "FX put": (
        "FxOption",
        el(
            "FxOptionData",
            right("2025-04-15", extra=PREMIUM, OptionType="Put", LongShort="Short"),
            **AMOUNTS,
        ),
    ),
    "swaption": (
        "Swaption",
        el("SwaptionData", right("2027-05-27", extra=PREMIUM, LongShort="Short"), *PLAIN_LEGS),
    ),
    "Bermudan on legs": (
        "Swaption",
        el(
            "SwaptionData",
            right("2027-05-26", "2029-05-25", NoticePeriod="5D", NoticeCalendar="TARGET"),
            *OPTION_LEGS,
        ),
    ),
    "callable legs": (
        "CallableSwap",
        el("CallableSwapData", right("2028-05-26", "2030-05-28"), *OPTION_LEGS),
    ),
    "new CDS": (
        "CreditDefaultSwap",
        el(
            "CreditDefaultSwapData",
            fixed(
                schedule=rules(
                    "2025-01-15", "2028-02-05", Tenor="3M", Rule="CDS2015", Convention="F"
                )
            ),
            CreditCurveId="BANK",
            TradeDate="2025-01-14",
        ),
    ),
    "expired": (
        "Swaption",
        el("SwaptionData", right("2024-05-27", Settlement="Cash"), *PLAIN_LEGS),
    ),
    "a week's notice": (
        "Swaption",
        el("SwaptionData", right("2027-05-31", NoticePeriod="1W"), *PLAIN_LEGS),
    ),
    "CDS": (
        "CreditDefaultSwap",
        el(
            "CreditDefaultSwapData",
            fixed(schedule=CDS_DATES, Payer=True),
            CreditCurveId="BANK",
            UpfrontFee=0.02,
            UpfrontDate="2025-01-20",
        ),
    ),
}


def case(trades: dict[str, tuple[str, str]]) -> Json:
    """The market of e_fx_xccy, with made-up fixings that change each day."""
    market = books.case("e_fx_xccy")
    days = [
        datetime.date.fromisoformat(market["asof"]) - datetime.timedelta(k) for k in range(1, 400)
    ]
    levels = {"EUR-EURIBOR-6M": 0.03, "USD-SOFR": 0.045, "FX-ECB-EUR-USD": 1.1}
    fixings = [
        (day, name, round(level * (1 + 0.1 * math.sin(k)), 6))
        for name, level in levels.items()
        for k, day in enumerate(days)
    ]
    listed = [{"id": k, "type": x, "xml": y, "end": "2033-01-01"} for k, (x, y) in trades.items()]
    return market | {"trades": listed, "fixings": fixings}


def main() -> None:
    import ore_peer

    with tempfile.TemporaryDirectory() as name:
        write_inputs(case(TRADES), DEFAULTS, folder := Path(name))
        before = (master := folder / "ore.xml").read_text().partition("<Analytics>")[0]
        npv = params("Analytic", {"active": True, "outputFileName": "npv.csv"}, type="npv")
        master.write_text(before + el("Analytics", npv) + "</ORE>")
        *_, log = ore_peer.launch(master, folder / "output", strict=False)
        rows = csv.DictReader((folder / "output" / "npv.csv").read_text().splitlines())
        texts = {row["#TradeId"]: row["NPV(Base)"] for row in rows}
    values = {name: round(float(x), 2) for name, x in texts.items() if x != "#N/A"}
    values.setdefault("expired", 0.0)  # ORE drops it.
    if missing := TRADES.keys() - values.keys():
        alerts = (line for line in log.splitlines() if "Trade" in line and "ALERT" in line)
        raise RuntimeError("\n".join([f"ORE did not value {missing}", *alerts]))
    STORED.write_text(json.dumps(values, indent=1) + "\n")


if __name__ == "__main__":
    main()
