"""Far quantiles of the exposure, and their standard errors."""

import numpy as np
import pytest

import gtfk
import gtfk_mc as mc
from support import CURVE, day, market, swap, value

RATES = market(gtfk.FittedModel.black_karasinski(CURVE, 0.05, 0.25))
FLOOR = mc.Floor(id="floor", notional=1e7, start=day(2), end="3Y", strike=0.008)


@pytest.mark.parametrize(("quantile", "paths"), [(0.999, 16_384), (0.9999, 8192), (0.001, 8192)])
@pytest.mark.parametrize("seed", range(4))
def test_a_far_pfe_is_the_quantile_of_the_paths_values(quantile, paths, seed, tmp_path):
    trades = [FLOOR] if quantile > 0.5 else [swap(fixed_rate=-0.01, end="3Y")]
    options = {"pfe_quantile": quantile, "paths": paths, "seed": seed, "cube": tmp_path}
    result = value(RATES, trades, **options)
    values = np.sort(np.load(tmp_path / "cube.npy")["exposure"][0], axis=0)
    rank = int(quantile * paths)
    low, high = values[rank - 1], values[min(rank + 1, paths - 1)]
    slack = 2e-3 * values[-1] + 1e-6
    assert result.pfe.max() > 100
    assert ((low - slack <= result.pfe) & (result.pfe <= high + slack)).all()


@pytest.mark.parametrize("sampler", ["sobol", "pseudo"])
@pytest.mark.parametrize("quantile", [0.95, 0.995])
def test_the_pfes_error_matches_its_scatter_between_seeds(sampler, quantile):
    options = {"sampler": sampler, "pfe_quantile": quantile, "dates": "1Y", "paths": 8192}
    runs = [value(RATES, [swap(end="5Y")], seed=seed, **options) for seed in range(100)]
    scatter = np.std([run.pfe[1:5] for run in runs], axis=0)
    stated = np.sqrt(np.mean([run.pfe_error[1:5] ** 2 for run in runs], axis=0))
    np.testing.assert_allclose(stated, scatter, rtol=0.3)


def test_a_pfe_beyond_the_paths_is_flagged():
    book = mc.NettingSet("set", "A", [swap(end="2Y")])
    assert not mc.xva(RATES, book, paths=4096, pfe_quantile=0.999).warnings
    (warning,) = mc.xva(RATES, book, paths=4096, pfe_quantile=0.9999).warnings
    assert "use 30,000 paths or more" in warning


def test_a_foreign_flow_keeps_its_value_and_its_pfe_where_base_rates_explode(tmp_path):
    base = gtfk.FittedModel.black_karasinski(gtfk.Curve.flat(0.07), 0.02, 0.8)
    world = market(base, foreign={"USD": CURVE}, fx={"USD": mc.Fx(0.9, 0.1)})
    flow = mc.Cashflow(id="C", amount=1e6, date=day(11_000), currency="USD")
    result = value(world, [flow], dates="1Y", pfe_quantile=0.6, cube=tmp_path)
    assert result.epe[:-1] == pytest.approx(result.npv, rel=0.005)
    values = np.load(tmp_path / "cube.npy")["exposure"][0]
    low, high = np.quantile(values, [0.599, 0.601], axis=0, method="nearest")
    assert ((0.995 * low <= result.pfe) & (result.pfe <= 1.005 * high))[:20].all()
