"""Standard errors where a discounted exposure is lognormal with a large deviation."""

import numpy as np
import pytest

import gtfk
import gtfk_mc as mc
from gtfk_mc._valuation import heavy_tails
from hull_white import HullWhite
from support import TODAY, anniversaries, market, swap

RATES, HAZARDS, STRIKE = gtfk.Curve.flat(0.04), gtfk.Curve.flat(0.02), 0.0408


def receiver(years):
    trade = swap(side="receiver", end=f"{years}Y", fixed_rate=STRIKE, float_months=12)
    return mc.NettingSet("set", "A", [trade])


def misses(a, sigma, years, seeds, **options):
    """Each seed's miss of the CVA, in its stated errors. On reset dates, the EPE is a swaption."""
    model, times = HullWhite(RATES, a, sigma), anniversaries(TODAY, years)
    swaptions = [model.swaption(times[k:], STRIKE, -1) for k in range(1, years)]
    right = 0.6e6 * -np.diff(HAZARDS.value(times[:-1])) @ swaptions
    world, book = market(model.fitted, HAZARDS), receiver(years)
    runs = (mc.xva(world, book, dates="1Y", seed=seed, **options) for seed in range(seeds))
    return np.array([(run.cva - right) / run.cva_error for run in runs])


def test_a_long_receiver_is_seldom_low_by_two_errors(monkeypatch):
    terms = 0.001, 0.012, 50, 80
    assert (misses(*terms, paths=4096) < -2.13).mean() <= 0.06
    monkeypatch.setattr(heavy_tails, "_RISE", 0.0)
    assert (misses(*terms, paths=4096) < -2.13).mean() > 0.1


def test_only_the_heavy_side_is_widened_and_the_result_says_so(monkeypatch):
    def run(a, sigma):
        world = market(gtfk.FittedModel.hull_white(RATES, a, sigma), HAZARDS, HAZARDS)
        return mc.risk(world, receiver(50), kinds=["hazard"], dates="1Y", default_time="dates")

    wild, usual = run(0.001, 0.012), run(0.08, 0.01)
    monkeypatch.setattr(heavy_tails, "_RISE", 0.0)
    plain = run(0.001, 0.012)
    (warning,) = wild.xva.warnings
    assert "has a heavy tail" in warning
    assert "widened 2.0 times" in warning
    assert wild.xva.cva == pytest.approx(plain.xva.cva, rel=1e-12)
    assert wild.xva.dva_error == plain.xva.dva_error
    for pick in (
        lambda risk: risk.xva.cva_error,
        lambda risk: risk.xva.netting_sets["set"].epe_error[30],
        lambda risk: max(row.cva_error for row in risk.sensitivities),
    ):
        assert pick(wild) == pytest.approx(2 * pick(plain), rel=0.03)
    assert not usual.xva.warnings
    assert usual.xva.cva_error == run(0.08, 0.01).xva.cva_error
