import json
import math

import numba
import numpy as np
import pytest

import gtfk
from closed_forms import hull_white_bond, pde_bond, quadratic_bond
from gtfk import BondTable, FittedModel
from support import CURVE, reference_rows

FITTED = {
    "hull_white": FittedModel.hull_white(CURVE, 0.03, 0.01),
    "black_karasinski": FittedModel.black_karasinski(CURVE, 0.1, 0.6),
    "shifted": FittedModel.black_karasinski(CURVE, 0.05, 0.3, shift=0.02),
    "garch": FittedModel.garch(CURVE, 0.2, 0.5),
    "still": FittedModel.black_karasinski(CURVE, 0.0, 0.0),
}


@pytest.fixture(scope="module")
def tables():
    return {name: BondTable.from_fitted(fitted, 30) for name, fitted in FITTED.items()}


def test_unfitted_tables_match_the_reference_off_their_grids():
    rows = [row for row in reference_rows("bonds.csv") if row["lam"] == 1]
    assert len(rows) > 60
    for row in rows[::5]:  # bench/accuracy.py takes them all
        table = BondTable(row["model"], 1.3 * row["y0"], row["maturity"] + 0.917)
        price = table.bond(0.371, 0.371 + row["maturity"], row["y0"])
        assert price == pytest.approx(row["bond"], rel=1e-7), row


def test_a_quadratic_table_matches_riccati():
    table, y = (
        BondTable(gtfk.Quadratic(0.3, -0.8, 0.1, 2, 1), -0.85, 10),
        np.linspace(-1.2, -0.4, 99),
    )
    exact = quadratic_bond(0.3, -0.8, 0.1, 2, 1, y, 7.77)
    np.testing.assert_allclose(table.bond(1.1, 8.87, y), exact, 0, 1e-8)


@pytest.mark.parametrize("name", FITTED)
def test_the_curve_is_repriced_at_any_date(tables, name):
    times = np.append(np.random.default_rng(1).uniform(0, 30, 2000), [0, 1e-7, 1, 2 - 1e-9, 30])
    np.testing.assert_allclose(
        tables[name].bond(0, times, FITTED[name].y0), CURVE.value(times), 1e-10
    )


def test_hull_white_matches_its_closed_form(tables):
    generator, table = np.random.default_rng(2), tables["hull_white"]
    t, maturity = np.sort(generator.uniform(0, 30, (2, 5000)), axis=0)
    x = generator.uniform(*table.states, 5000)
    exact = hull_white_bond(CURVE, 0.03, 0.01, t, maturity, x)
    np.testing.assert_allclose(table.bond(t, maturity, x), exact, 1e-8, 1e-8)
    drift = CURVE.forward(t) + (0.01 * np.expm1(-0.03 * t) / 0.03) ** 2 / 2
    np.testing.assert_allclose(table.rate(t, x), x + drift, 0, 1e-9)


@pytest.mark.parametrize("breaks", [(0, 1, 2, 3.3), (1.23, 1.71), (4.567, 5, 10, 11.9)])
@pytest.mark.parametrize("name", ["black_karasinski", "shifted", "garch"])
def test_fitted_tables_match_a_pde_under_their_own_short_rate(tables, name, breaks):
    table, model = tables[name], FITTED[name].model

    def drift(x):
        return model.a * np.expm1(-x) - model.sigma**2 / 2 if name == "garch" else -model.a * x

    bounds = (-4.5, 9) if name == "garch" else (-11, 9)
    exact = pde_bond(drift, model.sigma, lambda t, x: table.rate(t, np.exp(x)), breaks, bounds)
    y = np.geomspace(0.15, 20, 60)
    np.testing.assert_allclose(table.bond(breaks[0], breaks[-1], y), exact(np.log(y)), 0, 2e-8)


def test_default_tables_cover_distressed_names_and_fast_reversion():
    curve = gtfk.Curve.from_forwards([1, 2, 3, 10], [1.07, 0.8, 0.4, 0.1])
    assert BondTable.from_fitted(FittedModel.garch(curve, 0.1, 0.6), 10).states[1] > 10
    assert BondTable.from_fitted(FittedModel.black_karasinski(CURVE, 5, 1), 20).error < 1e-8


def test_a_table_that_cannot_settle_gives_up():
    kinked = gtfk.Diffusion(
        lambda y: 0.1 * (0.02 - y), lambda y: 0.01, lambda y: np.logaddexp(0, y / 0.001)
    )
    with pytest.raises(gtfk.AccuracyError, match="raise tol"):
        BondTable(kinked, 0.0, 10, CURVE)


def test_a_curve_with_a_stretch_of_zero_hazard_and_one_above_1():
    curve = gtfk.Curve.from_forwards([1, 2, 3], [1.3, 0.0, 0.1])
    table = BondTable.from_fitted(FittedModel.garch(curve, 0.1, 0.5), 3)
    assert table.bond(0, 2.5, 1.0) == pytest.approx(math.exp(-1.35), rel=1e-10)
    np.testing.assert_allclose(table.bond(1.2, 1.9, [0.5, 1.5]), 1, 1e-10)


@pytest.mark.parametrize(
    ("curve", "interval"),
    [
        (gtfk.Curve.flat(-0.005), "0y to 1y"),
        (gtfk.Curve.from_forwards([2, 9], [0.02, -0.005]), "2y to 9y"),
    ],
)
def test_negative_forwards_name_the_interval_and_a_shift_that_fits(curve, interval):
    with pytest.raises(gtfk.InputError, match=f"from {interval} is -0.5.*shift = 0.006 would do"):
        FittedModel.black_karasinski(curve, 0.1, 0.3)
    table = BondTable(gtfk.BlackKarasinski(0.1, 0, 0.3), 1.0, 9, curve, shift=0.006)
    assert table.bond(0, 7.3, 1.0) == pytest.approx(curve.value(7.3), rel=1e-10)


def test_every_way_of_reading_agrees(tables):
    table, y = tables["garch"], np.geomspace(0.2, 9, 101)

    @numba.njit
    def inside(table, y):
        return np.array([table.bond(1, 7.7, state) for state in y]), table.bond(1, 7.7, y[::-1])[
            ::-1
        ]

    @numba.njit
    def captured(y):
        return table.bond(1.0, 7.7, y)

    frozen = y.copy()
    frozen.flags.writeable = False
    others = [
        *inside(table, y),
        captured(y.reshape(-1, 1))[:, 0],
        captured(frozen),
        table.bond(1, 7.7, frozen),
        [table.bond(1, 7.7, state) for state in y],
        table.bond(1, [[3], [7.7]], y)[1],
        table.bond(1, [3, 7.7], y[:, None])[:, 1],
    ]
    for other in others:
        np.testing.assert_allclose(other, table.bond(1, 7.7, y), 1e-13)
    assert (table.bond(4.4, 4.4, y) == 1).all()
    with pytest.raises(gtfk.InputError, match="outside the BondTable's"):
        inside(table, y * 1e9)


@pytest.mark.parametrize("count", [1, 200])
def test_states_outside_the_table(count):
    model, y = (
        gtfk.BlackKarasinski(0.1, -3.2, 0.3),
        np.tile([0.05, 9.0, -1.0, np.inf, np.nan], count),
    )
    strict, clamping, marking = (
        BondTable(model, 0.05, 5, states=(0.01, 0.5), outside=mode)
        for mode in ("raise", "clamp", "nan")
    )
    middle, top, bottom = strict.bond(0, 5, [0.05, 0.5, 0.01])
    np.testing.assert_allclose(
        clamping.bond(0, 5, y)[-5:], [middle, top, bottom, top, np.nan], 1e-10
    )
    np.testing.assert_allclose(marking.bond(0, 5, y)[-5:], [middle, *[np.nan] * 4], 1e-10)
    for stray in y[1:5]:
        with pytest.raises(gtfk.InputError, match=rf"y = {stray:g} is outside .* 0\.01 to 0\.5"):
            strict.bond(0, 5, [*[0.05] * count, stray])


@pytest.mark.parametrize(("t", "maturity"), [(-1, 2), (3, 2), (0, 30.1), (math.nan, 2)])
def test_dates_outside_the_table_raise(tables, t, maturity):
    with pytest.raises(gtfk.InputError, match="horizon of 30"):
        tables["garch"].bond(t, maturity, 1.0)


def test_a_saved_table_loads_bit_for_bit(tables, tmp_path):
    for table in (tables["shifted"], BondTable(gtfk.Garch(0.1, 1, 0.3), 1, 9, outside="nan")):
        table.save(tmp_path / "table")
        loaded, y = BondTable.load(tmp_path / "table"), np.geomspace(*table.states, 77)[1:-1]
        np.testing.assert_array_equal(loaded.bond(0.3, 8.1, y), table.bond(0.3, 8.1, y))
        np.testing.assert_array_equal(loaded.rate(0.3, y), table.rate(0.3, y))
        assert repr(loaded) == repr(table)
    assert np.isnan(loaded.bond(0, 1, -1))
    assert [file.name for file in tmp_path.iterdir()] == ["table"]


def test_a_file_that_is_no_sound_table_is_refused(tmp_path):
    path = tmp_path / "table.npz"
    BondTable(gtfk.Vasicek(0.1, 0.03, 0.01), 0.03, 2).save(path)
    whole, arrays = path.read_bytes(), dict(np.load(path))
    header = json.loads(str(arrays["header"]))
    for change in (
        {"blocks": arrays["blocks"][:, :, :, :8]},
        {"blocks": np.array([{"pickled": 1}])},
        {"header": json.dumps(header | {"highest": 9.0})},
    ):
        np.savez(path, **(arrays | change))
        with pytest.raises(gtfk.InputError, match="damaged"):
            BondTable.load(path)
    for content in (b"", b"a,b\n", whole[: len(whole) // 2]):
        path.write_bytes(content)
        with pytest.raises(gtfk.InputError, match="damaged"):
            BondTable.load(path)
    np.savez(path, **(arrays | {"header": json.dumps(header | {"format": 99})}))
    with pytest.raises(gtfk.InputError, match=r"format 99.*upgrade"):
        BondTable.load(path)
