"""A netting set with many reference names keeps less, and gives the same figures."""

import numpy as np
import pytest

import gtfk
import gtfk_mc as mc
from gtfk_mc._model import block, cross_asset
from support import CURVE, market, value

NAMES = {
    "quiet": gtfk.FittedModel.black_karasinski(gtfk.Curve.flat(0.01), 0.5, 0.2),
    "wild": gtfk.FittedModel.black_karasinski(gtfk.Curve.flat(0.06), 0.05, 1.0),
    "garch": gtfk.FittedModel.garch(gtfk.Curve.flat(0.03), 0.1, 0.6),
    "gaussian": gtfk.FittedModel.hull_white(gtfk.Curve.flat(0.04), 0.1, 0.005),
    "fixed": gtfk.Curve.flat(0.02),
}
WORLD = market(
    gtfk.FittedModel.black_karasinski(CURVE, 0.05, 0.25),
    references={name: mc.Credit(model, 0.4) for name, model in NAMES.items()},
    correlations={("CR:quiet", "CR:wild"): 0.5, ("IR:EUR", "CR:garch"): -0.3},
)
SWAPS = [
    mc.Cds(id=name + end, reference=name, protection=side, notional=1e6, spread=0.01, end=end)
    for end, side in (("5Y", "bought"), ("2Y", "sold"))
    for name in NAMES
]


def crowd(monkeypatch):
    for module in (cross_asset, block):
        monkeypatch.setattr(module, "MANY_NAMES", 2)
    monkeypatch.setattr(cross_asset, "_BYTES_FOR_NAMES", 1)


@pytest.mark.parametrize("csa", [None, mc.Csa(initial_margin_quantile=0.9)])
def test_thinned_tables_and_shared_paths_change_next_to_nothing(csa, monkeypatch):
    usual = value(WORLD, SWAPS, csa, allocate=True, paths=1024)
    crowd(monkeypatch)
    thinned = value(WORLD, SWAPS, csa, allocate=True, paths=1024)
    assert thinned.cva != usual.cva
    assert thinned.cva == pytest.approx(usual.cva, rel=1e-3)
    np.testing.assert_allclose(thinned.initial_margin, usual.initial_margin, rtol=2e-3, atol=1)
    # Under initial margin few paths are exposed, and a share jumps when one of them changes.
    allowed = (1e-2 if csa else 1e-3) * usual.cva
    for trade, parts in usual.allocation.items():
        assert thinned.allocation[trade]["cva"] == pytest.approx(parts["cva"], abs=allowed)


def test_they_have_the_same_risk(monkeypatch):
    def slopes():
        book = mc.NettingSet("set", "A", SWAPS)
        found = mc.risk(WORLD, book, kinds=["hazard"], paths=4096, dates="3M")
        return np.array([row.cva for row in found.sensitivities])

    usual = slopes()
    crowd(monkeypatch)
    np.testing.assert_allclose(slopes(), usual, atol=2e-3 * np.abs(usual).max())
