"""Curves from the quotes that markets publish."""

import csv
import datetime
import json

import numpy as np
import pytest
import QuantLib as ql

import gtfk
import gtfk_mc as mc
from gtfk_mc._commands import cli
from gtfk_mc._dates.days import date_or_tenor
from support import MARKET_DATA, TODAY, market

needs_data = pytest.mark.skipif(not MARKET_DATA.exists(), reason="the market data is not at hand")
FLAT = gtfk.Curve.flat(0.01)


def published(name):
    return list(csv.DictReader((MARKET_DATA / name).read_text().splitlines()))


def isda_curve(date):
    quotes = [
        mc.RateQuote(
            row["type"],
            row["tenor"],
            float(row["rate"]),
            day_count=row["day_count"],
            fixed_months=int(row["fixed_period"][:-1] or 12),
            calendar="weekends",
            spot_lag=2,
        )
        for row in published("isda_rate_curves.csv")
        if row["trade_date"] == date
    ]
    return mc.bootstrap_curve(date, quotes)


@needs_data
def test_markits_upfronts():
    rows = published("isda_upfronts.csv")
    assert len(rows) == 21
    for row in rows:
        date, discount = row["trade_date"], isda_curve(row["trade_date"])
        terms = (float(row[key]) for key in ("quoted_spread", "coupon", "recovery"))
        found = mc.cds_upfront(date, row["maturity"], *terms, discount)
        amount = found.clean
        if row["measure"] != "clean_upfront_at_cash_settle":
            settlement = mc.year_fraction(
                date, mc.add_business_days(date, 3, "weekends"), "ACT/365F"
            )
            amount *= discount.value(settlement)
        assert float(row["notional"]) * amount == pytest.approx(
            float(row["expected_buyer_pays"]), abs=1
        ), row


@needs_data
def test_markits_accrued_amounts():
    for row in published("isda_accrued.csv"):
        found = mc.cds_upfront(
            row["trade_date"], row["maturity"], 0.01, float(row["coupon"]), 0.4, FLAT
        )
        assert round(1e7 * found.accrued, 2) == float(row["expected_accrued"]), row


@needs_data
def test_a_name_near_default_gives_a_fit_or_names_a_quote():
    factors, quotes = (
        published("near_default_2020-04-01_discount.csv"),
        published("near_default_2020-04-01.csv"),
    )
    discount = mc.discount_curve(
        "2020-04-01",
        [row["date"] for row in factors],
        discount_factors=[float(row["discount_factor"]) for row in factors],
    )
    with pytest.raises(gtfk.InputError, match=r"the \w+ CDS quote of [\d.]+ bp needs"):
        mc.cds_curve(
            "2020-04-01",
            [row["tenor"] for row in quotes],
            [float(row["par_spread"]) for row in quotes],
            0.035,
            discount,
        )


@pytest.mark.parametrize(
    ("traded", "ends"),
    [("2016-03-18", "2020-12-20"), ("2016-03-21", "2021-06-20"), ("2016-09-20", "2021-12-20")],
)
def test_standard_maturities_roll_twice_a_year_and_stay_on_weekends(traded, ends):
    assert str(mc.cds_upfront(traded, "5Y", 0.01, 0.01, 0.4, FLAT).maturity) == ends


def test_an_upfront_gives_back_its_spreads_curve():
    upfront = mc.cds_upfront(TODAY, "5Y", 0.08, 0.05, 0.4, FLAT).clean
    from_upfront, from_spread = (
        mc.upfront_curve(TODAY, ["5Y"], [upfront], 0.05, 0.4, FLAT),
        mc.cds_curve(TODAY, ["5Y"], [0.08], 0.4, FLAT),
    )
    assert from_upfront.value(4) == pytest.approx(from_spread.value(4), rel=1e-12)
    with pytest.raises(
        gtfk.InputError, match=r"5Y CDS quote of 70\.00% upfront needs a hazard above"
    ):
        mc.upfront_curve(TODAY, ["5Y"], [0.7], 0.05, 0.4, FLAT)


def test_quantlib_reprices_overnight_and_term_swaps_with_negative_rates():
    terms = {"calendar": "TARGET", "spot_lag": 2}
    overnight, term = (
        {"3M": -0.005, "18M": -0.004, "5Y": -0.001, "20Y": 0.006},
        {"2Y": -0.002, "7Y": 0.003, "20Y": 0.008},
    )
    discount = mc.bootstrap_curve(
        TODAY, [mc.RateQuote("ois", *quote, **terms) for quote in overnight.items()]
    )
    swaps = [
        mc.RateQuote("swap", *quote, day_count="30/360", float_months=6, **terms)
        for quote in term.items()
    ]
    projection = mc.bootstrap_curve(
        TODAY, [mc.RateQuote("deposit", "6M", -0.003, **terms), *swaps], discount
    )
    today = ql.Date.from_date(TODAY)
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today
        cheap, dear = (
            ql.YieldTermStructureHandle(
                ql.DiscountCurve(
                    [today + round(365 * t) for t in each.times],
                    list(each.value(each.times)),
                    ql.Actual365Fixed(),
                )
            )
            for each in (discount, projection)
        )
        for tenor, rate in overnight.items():
            assert ql.MakeOIS(
                ql.Period(tenor), ql.Estr(cheap), 0.0, settlementDays=2
            ).fairRate() == pytest.approx(rate, abs=1e-10)
        for tenor, rate in term.items():
            swap = ql.MakeVanillaSwap(
                ql.Period(tenor),
                ql.Euribor6M(dear),
                0.0,
                ql.Period("0D"),
                discountingTermStructure=cheap,
            )
            assert swap.fairRate() == pytest.approx(rate, abs=1e-10)
        assert ql.Euribor6M(dear).fixing(today) == pytest.approx(-0.003, abs=1e-10)
    for fitted in (
        gtfk.FittedModel.hull_white(discount, 0.03, 0.007),
        gtfk.FittedModel.black_karasinski(discount, 0.05, 0.2, 0.02),
    ):
        assert gtfk.BondTable.from_fitted(fitted, 6).bond(0, 3.3, fitted.y0) == pytest.approx(
            discount.value(3.3), rel=1e-10
        )


@needs_data
@pytest.mark.parametrize(
    "name",
    [f"{year}-daily-treasury-rates.csv" for year in (2020, 2022, 2024)]
    + ["2025-daily-treasury-rates.resaved.csv"],
)
def test_every_day_of_a_treasury_file_reprices_its_par_yields(name, tmp_path, capsys):
    header, *lines = (MARKET_DATA / name).read_text().splitlines()
    for number, (row, line) in enumerate(zip(published(name), lines, strict=True)):
        cell = row.pop("Date")
        asof = datetime.datetime.strptime(cell, "%m/%d/%Y" if "/" in cell else "%Y-%m-%d").date()
        # A file of the one row is quicker to read, and cannot show its date order by other rows.
        (tmp_path / "day.csv").write_text(f"{header}\n{line}\n")
        cli.curve(
            tmp_path / "day.csv" if number % 50 else MARKET_DATA / name,
            asof=str(asof),
            as_json=True,
        )
        built = json.loads(capsys.readouterr().out)
        days = [(datetime.date.fromisoformat(date) - asof).days for date in built["dates"]]
        assert len(days) == 1 + sum(map(bool, row.values()))
        for column, cell in row.items():
            months = float(column.split()[0]) * (12 if "Yr" in column else 1)
            if cell and months >= 6:
                coupons = [
                    (date_or_tenor("", f"{k}M", asof) - asof).days
                    for k in range(6, int(months) + 1, 6)
                ]
                factors = np.exp(np.interp(coupons, days, np.log(built["discount_factors"])))
                assert 200 * (1 - factors[-1]) / factors.sum() == pytest.approx(
                    float(cell), abs=0.005
                ), (asof, column)


@needs_data
@pytest.mark.parametrize(("model", "shift"), [("hull_white", 0), ("black_karasinski", 0.02)])
def test_the_euro_curve_at_its_lowest_fits_and_calibrates(model, shift):
    series = (published(f"ecb_aaa_spot_{tenor}.csv") for tenor in ("1Y", "10Y"))
    rows = [next(row for row in each if row["DATE"] == "2020-03-09") for each in series]
    rates = [float([*row.values()][-1]) / 100 for row in rows]
    assert max(rates) < -0.008
    curve = mc.discount_curve(TODAY, ["1Y", "10Y"], zero_rates=rates)
    quote = mc.VolQuote(expiry="5Y", tenor="5Y", normal_vol=0.005)
    found = mc.calibrate(market(curve), [quote], model, a=0.03, shift=shift)
    assert found.quotes[0].model == pytest.approx(0.005, abs=1e-6)
    paths = mc.simulate(market(found.fitted), ["5Y"], paths=2**15, maturities=["10Y"])["IR:EUR"]
    samples = paths.discount[:, 1] * paths.bonds[:, 1, 0]
    expected = np.exp(-rates[1] * 3652 / 365)
    assert samples.mean() == pytest.approx(expected, abs=3 * samples.std() / 2**7.5)


def test_quote_files_in_a_run_file(tmp_path, capsys):
    files = {
        "yields.csv": 'Date,"1 Mo","1.5 Month","2 Yr","10 Yr"\n01/15/2025,4.40,N/A,4.27,4.66\n',
        "swaps.csv": "type,tenor,rate,float_months\ndeposit,3M,4.6%,\nswap,10 years,4.8%,3\n",
        "cds.csv": "tenor,upfront,coupon\n3Y,-1%,100bp\n5Y,2%,100bp\n",
        "trades.csv": "id,counterparty,side,notional,start,end,fixed_rate,fixed_day_count\n"
        "S,A,payer,1e6,2025-01-15,10Y,4.8%,ACT/360\n",
        "run.toml": 'asof = 2025-01-15\ncurrency = "USD"\ntrades = "trades.csv"\n'
        'rates.USD.curve = "yields.csv"\nprojections.USD-3M.curve = "swaps.csv"\n'
        'counterparties.A = {curve = "cds.csv", recovery = 0.4}\n',
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert mc.load_run(tmp_path).xva(paths=2).npv == pytest.approx(0, abs=1e-6)
    cli.curve(tmp_path / "yields.csv", asof="2025-01-15")
    assert f"{1 / (1 + 0.022 * 31 / 184):.10f}" in capsys.readouterr().out
    with pytest.raises(gtfk.InputError, match="no row for 2025-01-18: the nearest is 2025-01-15"):
        cli.curve(tmp_path / "yields.csv", asof="2025-01-18")
