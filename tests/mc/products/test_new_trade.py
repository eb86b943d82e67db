"""The architecture page's new kind of trade, as it is written there."""

import re
import runpy

import numpy as np
import pytest
from scipy.special import ndtr

import gtfk
import gtfk_mc as mc
from mc.risk.test_risk import gaps
from support import CURVE, HAZARDS, ROOT, day, market, swap, value

A, SIGMA, STRIKE = 0.05, 0.01, 0.915
HULL_WHITE = gtfk.FittedModel.hull_white(CURVE, A, SIGMA)
MARGINED = mc.Csa(initial_margin_quantile=0.99)


@pytest.fixture(scope="module")
def call(tmp_path_factory):
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    file = tmp_path_factory.mktemp("trade") / "bond_call.py"
    file.write_text(re.search(r"```python bond_call.py\n(.*?)```", page, re.DOTALL)[1], "utf-8")
    terms = {"date": day(730), "maturity_date": day(1825), "notional": 1e6, "strike": STRIKE}
    return runpy.run_path(str(file))["BondCall"](id="B", **terms)


def duration(t, a=A):
    return -np.expm1(-a * t) / a


def jamshidian(t, x):
    """Its value at t under Hull-White, where the state is x."""

    def bond(maturity):
        slope = duration(maturity - t)
        convexity = SIGMA**2 / 2 * slope * (duration(t) ** 2 + slope * duration(t, 2 * A))
        return CURVE.value(maturity) / CURVE.value(t) * np.exp(-slope * x - convexity)

    deviation = SIGMA * duration(3.0) * duration(2 - t, 2 * A) ** 0.5
    d = np.log(bond(5) / (STRIKE * bond(2))) / deviation + deviation / 2
    return 1e6 * (bond(5) * ndtr(d) - STRIKE * bond(2) * ndtr(d - deviation))


def test_its_value_and_exposure(call):
    found = value(market(HULL_WHITE), [call], dates=[day(365), day(728), day(731)], paths=2**16)
    assert found.npv == pytest.approx(jamshidian(0, 0), rel=1e-5)
    assert found.epe[1:] == pytest.approx([found.npv, found.npv, 0], rel=1e-3)


def test_its_daily_cva(call):
    """Its discounted value is a martingale until it is paid."""
    found = value(market(HULL_WHITE), [call], paths=2**16, dates="1Y", default_time="daily")
    chance = 1 - HAZARDS.value(729 / 365)
    assert found.cva == pytest.approx(0.6 * chance * jamshidian(0, 0), rel=3e-4)


def test_its_initial_margin(call):
    """We post its fall in value when the rate rises to its quantile."""
    period = MARGINED.mpor_days / 365
    rise = 2.326348 * SIGMA * duration(period, 2 * A) ** 0.5
    found = value(market(HULL_WHITE), [call], MARGINED)
    assert found.initial_margin[0] == pytest.approx(
        jamshidian(0, 0) - jamshidian(period, rise), rel=2e-3
    )


@pytest.mark.parametrize("csa", [None, mc.Csa(initial_margin_quantile=0.8, mpor_flows="stopped")])
def test_its_risk_against_bumps(call, csa):
    world = market(gtfk.FittedModel.black_karasinski(CURVE, 0.1, 0.3), funding=mc.Funding(0.01))
    book = mc.NettingSet("set", "A", [call, swap(end="1Y")], csa)
    dates = [day(72 * k) for k in range(1, 12)]
    for gap, error, largest in gaps(world, book, ["zero_rate", "hazard"], paths=2**15, dates=dates):
        assert largest[0] > 0
        assert (largest[3] > 0) == bool(csa)
        assert (gap <= 4 * error + 0.005 * largest + 1e-9).all()
