"""Risk that is known to be approximate says so, and other risk does not."""

from dataclasses import replace

import pytest

import gtfk
import gtfk_mc as mc
from support import CURVE, TODAY, day, market, swap

RATES = gtfk.FittedModel.hull_white(CURVE, 0.03, 0.01)
MARGIN = mc.Csa(initial_margin_quantile=0.99)
FRA = mc.Fra(id="F", side="payer", notional=1e6, start=day(365), end="6M", fixed_rate=0.03)


def warnings_of(world, trade, csa=None, **options):
    book = mc.NettingSet("set", "A", [trade], csa)
    options = {"kinds": ["zero_rate"], "paths": 4096, "dates": "6M"} | options
    return " ".join(mc.risk(world, book, default_time="dates", **options).xva.warnings)


@pytest.mark.parametrize(
    ("trade", "csa", "method", "warns"),
    [
        (swap(end="2Y", currency="USD"), MARGIN, "adjoint", True),
        (swap(end="2Y", currency="USD"), MARGIN, "bump", False),
        (swap(end="2Y", currency="USD"), None, "adjoint", False),
        (swap(end="2Y"), MARGIN, "adjoint", False),
        (FRA, None, "adjoint", True),
        (FRA, None, "bump", False),
    ],
)
def test_an_approximate_adjoint_points_to_bumps(trade, csa, method, warns):
    world = market(RATES, foreign={"USD": CURVE}, fx={"USD": mc.Fx(0.9, 0.12)})
    assert ("off by the adjoint" in warnings_of(world, trade, csa, method=method)) == warns


def test_a_correlated_fit_is_said_to_be_held_fixed():
    curve = mc.cds_curve(TODAY, ["2Y"], [0.01], 0.4, CURVE)
    theirs = gtfk.FittedModel.black_karasinski(curve, 0.1, 0.7)
    linked = market(RATES, theirs, correlations={("IR:EUR", "CR:A"): 0.5})
    fitted = replace(linked, counterparties={"A": mc.correlated_fit(linked, "A")})
    assert "risk of CR:A holds the move" in warnings_of(fitted, swap(end="2Y"))
    assert "holds the move" not in warnings_of(linked, swap(end="2Y"))
