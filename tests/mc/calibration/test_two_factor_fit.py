"""Two factors from a swaption matrix that QuantLib's G2 engine priced."""

import json
from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql

import gtfk
import gtfk_mc as mc
from quantlib_peer import to_ql
from support import TODAY, market, swap

A, SIGMAS, RHO, RATE = (0.05, 0.7), (0.01, 0.013), -0.7, 0.03
WORLD = market(gtfk.Curve.flat(RATE))


def quoted(expiry, tenor):
    basis, rule = ql.Actual365Fixed(), (ql.NullCalendar(), ql.Unadjusted, False)
    curve = ql.YieldTermStructureHandle(ql.FlatForward(to_ql(TODAY), RATE, basis))
    index = ql.IborIndex("6M", ql.Period("6M"), 0, ql.EURCurrency(), *rule, basis, curve)
    terms = ql.makeQuoteHandle(0.01), index, ql.Period("1Y"), basis, basis, curve
    normal = ql.BlackCalibrationHelper.PriceError, ql.nullDouble(), 1.0, ql.Normal
    helper = ql.SwaptionHelper(ql.Period(expiry), ql.Period(tenor), *terms, *normal)
    model = ql.G2(curve, A[0], SIGMAS[0], A[1], SIGMAS[1], RHO)
    helper.setPricingEngine(ql.G2SwaptionEngine(model, 8.0, 200))
    vol = helper.impliedVolatility(helper.modelValue(), 1e-12, 100, 1e-4, 0.1)
    return mc.VolQuote(expiry=expiry, tenor=tenor, normal_vol=vol, float_months=6)


@pytest.fixture
def matrix(peer):
    return [quoted(x, y) for x in ("6M", "2Y", "4Y") for y in ("1Y", "2Y", "5Y")]


def worst(found):
    return max(abs(each.model - each.market) for each in found.quotes)


def test_it_finds_the_parameters(matrix):
    found = mc.calibrate(WORLD, matrix, "hull_white", factors=2)
    assert [*found.a, *found.sigma, found.correlation] == pytest.approx([*A, *SIGMAS, RHO], 0.02)
    assert worst(found) < 1e-6 < 3e-4 < worst(found.one_factor)
    assert json.loads(json.dumps(found.to_dict()))["one_factor"]["a"] == found.one_factor.a


def test_steps_match_each_expiry_and_give_vega_by_quote(matrix):
    quotes = [
        replace(x, normal_vol=x.normal_vol * y) for x, y in zip(matrix[:6:3], (1.1, 1), strict=True)
    ]
    terms = {"a": A, "correlation": RHO, "piecewise": True}
    found = mc.calibrate(WORLD, quotes, "black_karasinski", **terms)
    assert worst(found) < 1e-7
    world, book = market(found.fitted), mc.NettingSet("N", "A", [swap(end="3Y")])
    options = {"kinds": ["vol_quote"], "paths": 4096, "dates": "6M", "default_time": "dates"}
    adjoint, bumps = (
        [x.cva for x in mc.risk(world, book, method=method, **options).sensitivities]
        for method in ("adjoint", "bump")
    )
    np.testing.assert_allclose(adjoint, bumps, 0.02)
    assert len(bumps) == 2


def test_the_command_shows_both_fits_and_its_block_loads(matrix, command, tmp_path):
    rows = "".join(f"{x.expiry},{x.tenor},{x.normal_vol},6\n" for x in matrix[:5])
    (tmp_path / "vols.csv").write_text("expiry,tenor,normal_vol,float_months\n" + rows)
    (tmp_path / "trades.csv").write_text(
        "id,type,counterparty,side,notional,start,end,fixed_rate\nS,swap,A,payer,1e6,2025-01-15,2Y,0.03\n"
    )
    head = 'asof = 2025-01-15\ncurrency = "EUR"\ntrades = "trades.csv"\n'
    head += "[counterparties.A]\ncurve = 0.01\nrecovery = 0.4\n"
    block, run = '[rates.EUR]\ncurve = 0.03\nmodel = "hull_white"\n', tmp_path / "run.toml"
    run.write_text(head + block + 'a = [0.05, 0.7]\ncalibrate = { quotes = "vols.csv" }\n')
    inside = mc.load_run(run).market.rates["EUR"].model
    printed = command("calibrate", run, tmp_path / "vols.csv", "--a", 0.05, "--a", 0.7)
    assert all(each in printed for each in ("one factor", "two factors", "root mean square"))
    run.write_text(head + printed)
    for model in (inside, mc.load_run(run).market.rates["EUR"].model):
        found = model.first.sigma, model.second.sigma, model.correlation
        assert found == pytest.approx([*SIGMAS, RHO], 0.005)


@pytest.mark.parametrize(
    ("terms", "complaint"),
    [
        ({"factors": 3}, "factors"),
        ({"factors": 2, "a": 0.05}, "take a as a pair"),
        ({"factors": 1, "correlation": 0.5}, "are for two factors"),
        ({"factors": 2, "model": "garch"}, "takes two factors"),
        ({"factors": 2}, "cannot settle 5 parameters"),
    ],
)
def test_bad_requests(matrix, terms, complaint):
    with pytest.raises(gtfk.InputError, match=complaint):
        mc.calibrate(WORLD, matrix[:3], **{"model": "hull_white"} | terms)
