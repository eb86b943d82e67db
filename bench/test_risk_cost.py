"""All curve and spot buckets, with the valuation that comes with them, against one valuation."""

import datetime

import numpy as np
import pytest

import books
from run_case import value_case

PATHS = 131_072


def with_buckets(case, count):
    """The same case, with the base curve and the counterparty's hazards cut into so many."""
    today, currency = datetime.date.fromisoformat(case["asof"]), case["base_currency"]

    def days(rows):
        return [(datetime.date.fromisoformat(date) - today).days for date, _ in rows]

    def cuts(count):
        ends = np.linspace(0, 15 * 365, count + 1)[1:].astype(int).tolist()
        return [(end, str(today + datetime.timedelta(end))) for end in ends]

    curve, hazards = case["curves"][currency], case["counterparty"]["hazard"]
    logs = np.log([factor for _, factor in curve])
    curve = [
        [date, np.exp(np.interp(end, days(curve), logs))] for end, date in cuts(count * 4 // 5)
    ]
    hazards = [
        [date, hazards[np.searchsorted(days(hazards), end)][1]] for end, date in cuts(count // 5)
    ]
    party = case["counterparty"] | {"hazard": hazards}
    return case | {"curves": case["curves"] | {currency: curve}, "counterparty": party}


@pytest.mark.parametrize(
    ("name", "buckets"),
    [
        *(
            (name, count)
            for name in ("b_netting10", "w2_bk_rates_garch_credit")
            for count in (10, 200)
        ),
        *((name, 0) for name in ("c_csa", "d_swaption_cap", "e_fx_xccy", "f_bermudan")),
    ],
)
def test_risk_against_a_valuation(race, report, name, buckets):
    case = with_buckets(books.case(name), buckets) if buckets else books.case(name)
    risk, plain = race(
        lambda: value_case(case, PATHS, risk=True, threads=1),
        lambda: value_case(case, PATHS, threads=1),
        7,
    )
    work = f"risk over a valuation: {name.split('_')[0]}" + f", {buckets} buckets" * bool(buckets)
    report(work, risk / plain, most=5, detail=f"{risk:.2f} s and {plain:.2f} s")
