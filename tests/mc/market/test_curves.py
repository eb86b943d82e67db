import csv
import datetime
import math

import numpy as np
import pytest
import QuantLib as ql

import gtfk
import gtfk_mc as mc
from support import MARKET_DATA, TODAY

ONE_PERCENT = gtfk.Curve.flat(0.01)


def hazards(tenors, basis_points, recovery=0.4, asof="2019-03-22"):
    curve = mc.cds_curve(asof, tenors, np.array(basis_points) / 1e4, recovery, ONE_PERCENT)
    return curve.forward(curve.times[:-1])


def test_distressed_quotes():
    tenors, quotes = ["6M", "1Y", "2Y", "3Y"], [1214, 1769, 2471, 2816]
    np.testing.assert_allclose(hazards(tenors, quotes), [0.20, 0.47, 0.68, 0.88], atol=0.02)
    assert hazards(tenors, quotes, 0.5).max() > 1
    with pytest.raises(gtfk.InputError, match=r"the 2Y CDS quote of 2471 bp needs a hazard above"):
        hazards(tenors, quotes, 0.8)


def test_inverted_quotes():
    tenors = ["1Y", "2Y", "3Y", "5Y", "7Y"]
    assert (hazards(tenors, [750, 650, 550, 500, 450]) > 0).all()
    with pytest.raises(gtfk.InputError, match="the 5Y CDS quote of 250 bp needs a negative hazard"):
        hazards(tenors, [800, 550, 400, 250, 100])


def test_quotes_in_any_order():
    mixed, ordered = (["10Y", "1Y", "2Y"], [150, 60, 80]), (["1Y", "2Y", "10Y"], [60, 80, 150])
    np.testing.assert_array_equal(hazards(*mixed), hazards(*ordered))
    for build, key in ((mc.discount_curve, "zero_rates"), (mc.survival_curve, "hazards")):
        curves = [build(TODAY, t, **{key: np.array(q) / 1e4}) for t, q in (mixed, ordered)]
        np.testing.assert_array_equal(*(curve.value([0.5, 1.5, 7, 20]) for curve in curves))


def test_recovery_matters():
    assert hazards(["5Y"], [100], 0.2)[0] == pytest.approx(0.0126, abs=1e-4)
    assert hazards(["5Y"], [100], 0.6)[0] == pytest.approx(0.0253, abs=1e-4)


@pytest.mark.parametrize(
    "asof", ["2014-05-27", "2016-03-18", "2016-03-21", "2019-06-19", "2021-12-20"]
)
def test_quantlibs_isda_engine_reprices_the_quotes(asof):
    years, spreads = [1, 3, 5, 10], [0.02, 0.03, 0.045, 0.05]
    discount = gtfk.Curve.from_zero_rates([1, 4, 20], [0.01, 0.02, 0.035])
    survival = mc.cds_curve(asof, [f"{n}Y" for n in years], spreads, 0.35, discount)
    today = ql.Date.from_date(datetime.date.fromisoformat(asof))
    rule = ql.DateGeneration.CDS2015 if asof > "2015-12-20" else ql.DateGeneration.CDS

    def pillars(curve):
        return (
            [today + round(t * 365) for t in curve.times],
            list(curve.value(curve.times)),
            ql.Actual365Fixed(),
        )

    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today
        dates, _, basis = pillars(survival)
        flat = survival.forward(np.append(0, survival.times[:-1]))
        theirs = ql.HazardRateCurve(dates, list(flat), basis)
        theirs.enableExtrapolation()
        engine = ql.IsdaCdsEngine(
            ql.DefaultProbabilityTermStructureHandle(theirs),
            0.35,
            ql.YieldTermStructureHandle(ql.DiscountCurve(*pillars(discount))),
        )
        for tenor, spread in zip(years, spreads, strict=True):
            end = ql.cdsMaturity(today, ql.Period(tenor, ql.Years), rule)
            rolls = ql.WeekendsOnly(), ql.Following, ql.Unadjusted, rule, False
            schedule = ql.Schedule(today, end, ql.Period("3M"), *rolls)
            terms = schedule, ql.Following, ql.Actual360(), True, True, today
            extras = ql.FaceValueClaim(), ql.Actual360(True), True, today
            cds = ql.CreditDefaultSwap(ql.Protection.Buyer, 1.0, spread, *terms, *extras)
            cds.setPricingEngine(engine)
            assert cds.NPV() == pytest.approx(0, abs=1e-10)


@pytest.mark.skipif(not MARKET_DATA.exists(), reason="the market data files are not at hand")
@pytest.mark.parametrize("name", ["RadioShack Corp", "Pfizer Inc"])
def test_real_quotes_give_about_the_published_survival(name):
    with (MARKET_DATA / "radioshack_pfizer_2014-05-27.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["name"] == name]
    years, spreads, zeros, published = (
        np.array([float(row[key]) for row in rows])
        for key in ("tenor_years", "par_spread", "zero_rate_cc", "published_survival_pct")
    )
    tenors = [f"{n:.0f}Y" for n in years]
    discount = mc.discount_curve("2014-05-27", tenors, zero_rates=zeros)
    curve = mc.cds_curve("2014-05-27", tenors, spreads, 0.4, discount)
    # The published figures do not use ISDA dates or accruals.
    np.testing.assert_allclose(100 * curve.value(years), published, atol=1.0)


@pytest.mark.parametrize(
    ("compounding", "expected"),
    [
        ("continuous", math.exp(-0.08)),
        ("annual", 1.04**-2),
        ("semiannual", 1.02**-4),
        ("simple", 1 / 1.08),
    ],
)
def test_compounding(compounding, expected):
    curve = mc.discount_curve(TODAY, ["2Y"], zero_rates=[0.04], compounding=compounding)
    assert curve.value([1, 2, 4]) == pytest.approx([expected**0.5, expected, expected**2])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mc.discount_curve(TODAY, ["1Y", "12M"], zero_rates=[0.01, 0.02]), "1Y and 12M"),
        (lambda: mc.discount_curve(TODAY, ["1Y"], zero_rates=[4.25]), "decimals"),
        (lambda: mc.discount_curve(TODAY, ["1Y"], zero_rates=[math.nan]), r"zero_rates\[0\]"),
        (lambda: mc.discount_curve(TODAY, ["2024-01-01"], zero_rates=[0.01]), "is before"),
        (lambda: mc.discount_curve(TODAY, ["1Y"], discount_factors=[-0.9]), "quote for 1Y"),
        (lambda: mc.survival_curve(TODAY, ["2Y", "1Y"], survival=[0.95, 0.9]), "2Y.*cannot rise"),
        (lambda: mc.survival_curve(TODAY, ["1Y"], hazards=[-0.01]), "1Y.*negative"),
        (lambda: mc.cds_curve(TODAY, ["5Y"], [120], 0.4, ONE_PERCENT), "decimals"),
        (lambda: mc.cds_curve(TODAY, ["5Y"], [0.01], 40, ONE_PERCENT), "recovery"),
        (lambda: gtfk.Curve([0, 1], [0.9, 0.8]), "today must be 1"),
    ],
)
def test_impossible_quotes_are_named(call, message):
    with pytest.raises(gtfk.InputError, match=message):
        call()


def test_a_negative_forward_is_named_by_its_dates():
    curve = mc.discount_curve(TODAY, ["2Y", "3Y"], zero_rates=[0.02, 0.035 / 3])
    with pytest.raises(gtfk.InputError, match=r"from 2027-01-15 to 2028-01-15 .* shift = 0\.006"):
        gtfk.FittedModel.black_karasinski(curve, 0.1, 0.3)
