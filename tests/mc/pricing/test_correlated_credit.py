"""A CDS whose intensity is correlated with its rate and its currency."""

from dataclasses import replace

import numpy as np
import pytest

import cds_references as references
import gtfk
import gtfk_mc as mc
from support import CURVE, TODAY, edit, market, value


@pytest.mark.parametrize("links", [(0.5, 0.0), (-0.5, 0.5)])
@pytest.mark.parametrize("name", references.RATES)
def test_against_two_factors_today_and_on_later_paths(name, links, tmp_path):
    rate = references.RATES[name]
    right = references.correlations_add(rate, 10, *links)
    assert references.ours_add(rate, 10, *links) == pytest.approx(right, abs=0.5)
    assert abs(right) > 30
    assert abs(references.later_gaps(rate, links, tmp_path).mean()) < 0.5


def test_with_its_flows_it_is_a_martingale():
    """The first year's flows are a one-year CDS, and the rest is the value after it."""
    world = references.cds_market(references.RATES["black_karasinski"], 10, 0.5, 0.5)
    book = [mc.NettingSet(f"{x}", "A", [replace(references.cds(x), id=f"{x}")]) for x in (3, 10)]
    short, long = mc.xva(
        world, book, paths=2**19, dates=["3Y"], default_time="dates"
    ).netting_sets.values()
    error = np.hypot(long.epe_error[1], long.ene_error[1])
    assert long.epe[1] - long.ene[1] == pytest.approx(long.npv - short.npv, abs=0.3 + 3 * error)
    assert error < 0.7


def test_the_adjoint_follows_it():
    rates = gtfk.FittedModel.black_karasinski(CURVE, 0.05, 0.3)
    name = mc.Credit(gtfk.FittedModel.garch(gtfk.Curve.flat(0.002), 0.1, 0.7), 0.4)
    world = market(rates, references={"R": name}, correlations={("IR:EUR", "CR:R"): 0.9})
    trade = mc.Cds(id="C", reference="R", protection="bought", notional=1e6, spread=1e-3, end="4Y")
    book, options = mc.NettingSet("N", "A", [trade]), {"dates": "1Y", "default_time": "dates"}
    adjoint, bumps = (
        np.array(
            [
                x.cva
                for x in mc.risk(
                    world, book, kinds=["zero_rate"], method=method, paths=4096, **options
                ).select("zero_rate", "IR:EUR")
            ]
        )
        for method in ("adjoint", "bump")
    )
    np.testing.assert_allclose(adjoint, bumps, 0, 0.02 * np.abs(bumps).max())


def test_a_correlated_fit_reprices_the_quotes():
    spreads, rates = {"2Y": 0.01, "10Y": 0.025}, gtfk.FittedModel.hull_white(CURVE, 0.03, 0.01)
    curve = mc.cds_curve(TODAY, list(spreads), list(spreads.values()), 0.4, CURVE)
    name = mc.Credit(gtfk.FittedModel.black_karasinski(curve, 0.1, 0.7), 0.4)
    apart = market(rates, references={"R": name})
    linked = replace(apart, correlations={("IR:EUR", "CR:R"): 0.5})
    fitted = replace(linked, references={"R": mc.correlated_fit(linked, "R")})
    terms = {"reference": "R", "protection": "bought", "notional": 1e4}
    trades = [mc.Cds(id=end, end=end, spread=spread, **terms) for end, spread in spreads.items()]
    at_par, off, found = (value(x, trades, paths=2).trade_npv for x in (apart, linked, fitted))
    assert off["10Y"] - at_par["10Y"] < -25
    assert found == pytest.approx(at_par, abs=0.05)


def test_the_fit_from_a_run_file(demo):
    (demo / "cds_radioshack.csv").write_text("tenor,spread\n1Y,2%\n3Y,3%\n")
    before = mc.load_run(demo).market
    edit(
        demo / "run.toml",
        "[counterparties.RadioShack]",
        '[counterparties.RadioShack]\nfit = "correlated"',
    )
    curve = mc.load_run(demo).market.counterparties["RadioShack"].survival.curve
    assert curve.value(3) == mc.correlated_fit(before, "RadioShack").survival.curve.value(3)
    assert curve.value(3) != before.counterparties["RadioShack"].survival.curve.value(3)
    edit(demo / "run.toml", "[own]", '[own]\nfit = "correlated"')
    with pytest.raises(gtfk.InputError, match=r"own\.fit: .* no CDS quotes"):
        mc.load_run(demo)
