"""A bond table on a simulation's own dates."""

import subprocess
import sys

import numba
import numpy as np
import pytest
from numpy.polynomial.hermite_e import hermegauss

import gtfk
from closed_forms import hull_white_bond
from gtfk import BondTable, FittedModel
from gtfk._tables.in_numba import _log_once
from support import CURVE

TIMES, TENORS = np.arange(21) / 4, np.array([0, 0.02, 0.25, 1, 5])
STEPPED = gtfk.Piecewise([1.1, 10], [0.8, 0.3])
TABLES = {
    "hull_white": lambda: BondTable.from_fitted(FittedModel.hull_white(CURVE, 0.03, 0.01), 10),
    "volatile": lambda: BondTable.from_fitted(FittedModel.black_karasinski(CURVE, 0.1, 1.1), 10),
    "garch": lambda: BondTable.from_fitted(FittedModel.garch(CURVE, 0.2, STEPPED, 0.01), 10),
    "unfitted": lambda: BondTable(gtfk.BlackKarasinski(0.1, -3.2, 0.6), 0.05, 10),
    "narrow": lambda: BondTable(gtfk.Garch(0.1, 0.04, 0.3), 0.04, 10, states=(0.0399, 0.0402)),
    "cir": lambda: BondTable(gtfk.CIR(0.3, 0.04, 0.08), 0.04, 10),
}


@pytest.fixture(scope="module")
def pairs():
    tables = {name: make() for name, make in TABLES.items()}
    return {name: (x, x.on_dates(TIMES, TIMES[:, None] + TENORS)) for name, x in tables.items()}


@pytest.mark.parametrize("name", TABLES)
def test_it_reads_as_its_table_does(pairs, name):
    table, dated = pairs[name]
    y = (np.linspace if name == "hull_white" else np.geomspace)(*table.states, 301)
    for i in (0, 3, 4, 20):
        right = table.bond(TIMES[i], TIMES[i] + TENORS[:, None], y).T
        np.testing.assert_allclose(dated.bonds(i, y), right, 0, 3e-8)
        np.testing.assert_allclose(dated.rate(i, y), table.rate(TIMES[i], y), 1e-8, 1e-12)
    assert (dated.bond(7, 0, y) == 1).all()


def test_hull_white_with_fixed_maturities(pairs):
    dated, x = pairs["hull_white"][0].on_dates([0.7, 3, 4], [3, 9.5]), np.linspace(-0.1, 0.1, 50)
    exact = hull_white_bond(CURVE, 0.03, 0.01, 3, 9.5, x)
    np.testing.assert_allclose(dated.bond(1, 1, x), exact, 1e-8)
    assert [dated.bond(i, 0, 0.01) for i in (1, 2)] == [1, 0]


@pytest.mark.parametrize("name", ["hull_white", "volatile", "garch", "unfitted"])
def test_a_step_prices_later_bonds(pairs, name):
    """By quadrature in its normal number, so that a bias shows without noise."""
    (table, dated), (z, weights) = pairs[name], hermegauss(12)
    later = table.on_dates(TIMES, [10])
    for i in (0, 4, 13):
        for y in table.y0 * np.array([0.5, 1, 4]) + 0.01 * (name == "hull_white"):
            states, discounts = dated.step(i, y, z)
            weighed = weights * discounts / weights.sum()
            assert weighed.sum() == pytest.approx(dated.bond(i, 2, y), abs=1e-6)
            # Across a jump in σ, a step takes the constant with the same variance.
            allowed = 2e-3 if (name, i) == ("garch", 4) else 3e-6
            assert weighed @ later.bond(i + 1, 0, states) == pytest.approx(
                later.bond(i, 0, y), abs=allowed
            )


def test_compiled_reads_agree_with_python(pairs):
    dated, y = pairs["volatile"][1], np.geomspace(1e-3, 1e3, 7)

    def reads(dated, y):
        filled = np.empty(5)
        dated.fill_bonds(3, y[1], filled)
        state, discount = dated.step(3, y[4], -0.4)
        ones = (
            dated.bond(3, 4, y[2]),
            dated.rate(3, y[5]),
            dated.y0,
            dated.times[3],
            state,
            discount,
        )
        parts = dated.bond(2, 1, y), dated.rate(2, y), dated.bonds(3, y[0]), dated.maturities[1]
        return np.concatenate((filled, np.array(ones)) + parts)  # noqa: RUF005

    np.testing.assert_allclose(numba.njit(reads)(dated, y), reads(dated, y), 1e-14)
    assert numba.njit(lambda y: dated.bond(3, 4, y))(2.0) == pytest.approx(dated.bond(3, 4, 2.0))


def positive_sum(dated, j, y):
    """A sum that would drop a NaN."""
    total = 0.0
    for k in numba.prange(y.size):
        bond = dated.bond(2, j, y[k])
        if bond > 0:
            total += bond
    return total


@pytest.mark.parametrize("options", [{}, {"nogil": True}, {"parallel": True}], ids=str)
def test_a_stray_is_an_error_in_any_loop(pairs, options):
    dated, loop = pairs["garch"][1], numba.njit(**options)(positive_sum)
    for place, stray in ((0, np.nan), (5000, -1.0), (9999, 1e99)):
        y = np.ones(10_000)
        assert loop(dated, 3, y) == pytest.approx(1e4 * dated.bond(2, 3, 1.0))
        y[place] = stray
        with pytest.raises(gtfk.InputError, match="outside"):
            loop(dated, 3, y)
    for j in (-1, 5):
        with pytest.raises(gtfk.InputError, match=r"no such date or maturity|an index"):
            loop(dated, j, np.ones(9))


def test_a_stray_in_a_parallel_loop_over_a_bond_table(pairs):
    table, y = pairs["unfitted"][0], np.full(1000, 0.05)

    def read(given, y):
        out = np.empty(y.size)
        for k in numba.prange(y.size):
            out[k] = given.bond(1.0, 2.0, y[k])
        return out

    y[700] = 1e9
    with pytest.raises(gtfk.InputError, match="outside"):
        numba.njit(parallel=True)(read)(table, y)


def test_a_stray_that_cannot_raise_is_logged(pairs, caplog):
    dated = pairs["garch"][1]

    @numba.njit(nogil=True)
    def in_a_list(tables):
        return tables[0].bond(2, 3, -1.0)

    _log_once.cache_clear()
    assert np.isnan(in_a_list(numba.typed.List([dated])))
    assert "a table gave NaN" in caplog.text


def test_times_with_rounding_errors(pairs):
    table = pairs["hull_white"][0]
    assert table.on_dates(np.float32([0, 0.1]), [0.1]).bond(1, 0, 0.0) == 1
    assert table.rate(np.full(24, 1 / 12).cumsum()[-1], 0.0) == pytest.approx(table.rate(2.0, 0.0))


def test_a_cached_function(tmp_path):
    (tmp_path / "mine.py").write_text("""
import numba, gtfk
@numba.njit(cache=True)
def read(dated):
    return dated.bond(0, 0, 0.0)
model = gtfk.FittedModel.hull_white(gtfk.Curve.flat(0.03), 0.1, 0.01)
dated = gtfk.BondTable.from_fitted(model, 2).on_dates([0, 0.2], [2])
print(read(dated), len(read.stats.cache_hits))
""")
    for hits in (0, 1):
        done = subprocess.run(
            [sys.executable, tmp_path / "mine.py"], capture_output=True, check=True
        )
        assert [*map(float, done.stdout.split())] == pytest.approx([np.exp(-0.06), hits])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda table, dated: table.on_dates([1, 0.5], [2]), "rising"),
        (lambda table, dated: table.on_dates([0, 1], [11]), "horizon of 10"),
        (lambda table, dated: table.on_dates([0, 1], np.ones((3, 2))), r"\(2, k\)"),
        (lambda table, dated: dated.fill_bonds(0, 1.0, np.zeros(5, int)), "floats"),
        (lambda table, dated: dated.bond(21, 0, 1.0), "i must be from 0 to 20"),
        (lambda table, dated: dated.bond(0.25, 0, 1.0), "whole number"),
        (lambda table, dated: dated.bond(0, 5, 1.0), "j must be from 0 to 4"),
        (lambda table, dated: dated.rate(0, [1, -2]), "y = -2 is outside"),
        (lambda table, dated: table.on_dates([0, 1], [2]).step(0, 1, 0), "0.26 years apart"),
    ],
)
def test_bad_input(pairs, call, message):
    with pytest.raises(gtfk.InputError, match=message):
        call(*pairs["garch"])
