"""Fitted tables at the volatilities of credit, on long horizons and dense curves."""

import numpy as np
import pytest

import gtfk
from closed_forms import pde_bond
from gtfk import BondTable, FittedModel

HAZARDS = gtfk.Curve.from_forwards([1, 3, 5, 7, 10], [0.03, 0.05, 0.07, 0.08, 0.08])
BREAKS = [(0.98, 1, 1.02), (12.3, 12.301), (2.6, 3, 3.4), (6.1, 7, 9.9)]
MODELS = {
    "black_karasinski": (FittedModel.black_karasinski(HAZARDS, 0.1, 1.1), 30),
    "garch": (FittedModel.garch(HAZARDS, 0.1, 1.2), 50),
}


@pytest.fixture(scope="module", params=MODELS)
def table(request):
    return BondTable.from_fitted(*MODELS[request.param])


def pde_bonds(table, breaks):
    """States, and their bonds under the table's own short rate."""
    model, is_garch = table.model, isinstance(table.model, gtfk.Garch)

    def drift(x):
        return model.a * np.expm1(-x) - model.sigma**2 / 2 if is_garch else -model.a * x

    bounds, x = (-6.5 if is_garch else -15, 15), np.linspace(-3.5 if is_garch else -9, 13, 90)
    exact = pde_bond(drift, model.sigma, lambda t, x: table.rate(t, np.exp(x)), breaks, bounds, 190)
    return np.exp(x), exact(x)


@pytest.mark.parametrize("breaks", BREAKS)
def test_bonds_match_a_pde_at_every_state(table, breaks):
    y, exact = pde_bonds(table, breaks)
    in_bulk = table.bond(breaks[0], breaks[-1], np.tile(y, 100))[-y.size :]
    np.testing.assert_allclose(in_bulk, exact, 0, 1e-7)
    singly = [table.bond(breaks[0], breaks[-1], state) for state in y]
    np.testing.assert_allclose(singly, in_bulk, 0, 1e-9)


def test_paths_stay_inside_and_reprice_the_curve(table):
    times, random = np.arange(4 * table.horizon + 1) / 4, np.random.default_rng(0)
    dated, y, survival = table.on_dates(times, []), np.ones(40_000), np.ones(40_000)
    for i in range(times.size - 1):
        y, step = dated.step(i, y, random.standard_normal(y.size))
        survival *= step
        if i % 20 == 19:
            error = survival.std() / 200
            assert survival.mean() == pytest.approx(HAZARDS.value(times[i + 1]), abs=4 * error)
            assert error < 0.002


def test_under_one_path_in_a_million_leaves(table):
    """The chance of reaching an end is at most about the stationary flux there, times the years."""
    a, sigma, x = table.model.a, table.model.sigma, np.linspace(-30, 60, 90_001)
    if isinstance(table.model, gtfk.Garch):
        drift = a * np.expm1(-x) - sigma**2 / 2
        logs = -2 * (a * np.exp(-x) + (a + sigma**2 / 2) * x) / sigma**2
    else:
        drift, logs = -a * x, -a * x**2 / sigma**2
    flux = np.abs(drift) * np.exp(logs) / (np.exp(logs).sum() * 0.001)
    assert table.horizon * np.interp(np.log(table.states), x, flux).sum() < 1e-6


def test_a_saved_table_is_small_and_reads_the_same(tmp_path):
    table, y = BondTable.from_fitted(*MODELS["black_karasinski"]), np.geomspace(1e-5, 1e5, 99)
    table.save(tmp_path / "table")
    loaded = BondTable.load(tmp_path / "table")
    assert (tmp_path / "table").stat().st_size < 20e6
    for times in ((3.2, 3.21), (3.2, 3.9), (3.2, 27)):
        np.testing.assert_array_equal(loaded.bond(*times, y), table.bond(*times, y))


def test_size_is_in_proportion_to_the_pillars():
    def size(pillars):
        t = np.linspace(0, 30, pillars + 1)[1:]
        curve = gtfk.Curve.from_zero_rates(t, 0.04 + 0.005 * np.sin(t / 5))
        table = BondTable.from_fitted(FittedModel.black_karasinski(curve, 0.05, 0.25), 30)
        assert table.bond(0, t - 0.01, 1.0) == pytest.approx(curve.value(t - 0.01), rel=1e-9)
        return table._arrays.surface.blocks.nbytes + sum(x.nbytes for x in table._arrays.far[:-1])

    assert size(400) < 6 * size(100)


def test_far_bonds_that_do_not_fit_together_are_refused(tmp_path):
    path = tmp_path / "table.npz"
    BondTable.from_fitted(MODELS["garch"][0], 2).save(path)
    arrays = dict(np.load(path))
    for name in ("bases", "starts", "ends", "moves", "first_nodes", "until", "terms"):
        for cut in (arrays[name][1:], arrays[name][..., 1:]):
            np.savez(path, **(arrays | {name: cut}))
            with pytest.raises(gtfk.InputError, match="damaged"):
                BondTable.load(path)
