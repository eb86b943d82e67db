"""Less noise from a party's intensity, with no bias and with honest errors."""

import numpy as np
import pytest

import gtfk
import gtfk_mc as mc
from gtfk_mc._model.survival_control import SurvivalControl
from support import CURVE, HAZARDS, market, swap, value

BK, GARCH = gtfk.FittedModel.black_karasinski, gtfk.FittedModel.garch
TRADES = [swap(end="15Y"), swap("T", end="10Y", currency="USD", side="receiver")]


def world(credit, correlation):
    return market(
        BK(CURVE, 0.05, 0.25),
        credit,
        foreign={"USD": BK(CURVE, 0.05, 0.25)},
        fx={"USD": mc.Fx(1.0, 0.1)},
        funding=mc.Funding(0.01),
        correlations={("IR:EUR", "CR:A"): correlation},
    )


@pytest.mark.parametrize(
    "credit", [BK(HAZARDS, 0.1, 0.8), GARCH(HAZARDS, 0.1, 0.9)], ids=["bk", "garch"]
)
def test_against_runs_without_it(credit, monkeypatch):
    def runs():
        found = (value(world(credit, 0.3), TRADES, dates="1Y", seed=k) for k in range(40))
        return np.array([(each.cva, each.fca, each.cva_error) for each in found])

    controlled = runs()
    monkeypatch.setattr(SurvivalControl, "of", lambda *_: None)
    plain = runs()
    gaps, scatter = (controlled - plain)[:, :2], controlled[:, 0].std(ddof=1)
    assert (np.abs(gaps.mean(axis=0)) < 4 * gaps.std(axis=0) / 40**0.5).all()
    assert scatter < 0.65 * plain[:, 0].std(ddof=1)
    assert np.sqrt(np.mean(controlled[:, 2] ** 2)) == pytest.approx(scatter, rel=0.3)


def test_an_intensity_that_moves_with_nothing_counts_by_its_curve():
    random, fixed = (value(world(x, 0.0), TRADES) for x in (BK(HAZARDS, 0.1, 0.8), HAZARDS))
    assert (random.cva, random.fca, random.cva_error) == (fixed.cva, fixed.fca, fixed.cva_error)
