"""The public lattice against closed forms, the PDE solver, and its own transposes."""

import doctest
import pickle

import numpy as np
import pytest
from scipy.special import ndtr

import gtfk
from support import CURVE

A, SIGMA = 0.05, 0.012
HULL_WHITE = gtfk.FittedModel.hull_white(CURVE, A, SIGMA)
POSITIVE = [gtfk.BlackKarasinski(0.1, np.log(0.04), 0.5), gtfk.Garch(0.1, 0.04, 0.4)]
PAIRS = [(0.0, 10.0), (1.0, 2.0), (0.33, 0.34), (0.9, 7.77), (2.0, 2.0)]


def duration(t, a=A):
    return -np.expm1(-a * t) / a


def likely(lattice, t):
    return np.abs(lattice.grid.nodes - lattice.process.x0) <= 3 * lattice.deviation(0.0, max(t, 1))


def test_its_example():
    (example,) = doctest.DocTestFinder(recurse=False).find(gtfk.Lattice, globs={"gtfk": gtfk})
    assert doctest.DocTestRunner().run(example) == (0, 4)


@pytest.mark.parametrize(("t", "maturity"), PAIRS)
def test_hull_white_bonds(t, maturity):
    lattice, slope = gtfk.Lattice(HULL_WHITE, [10, 2, 1]), duration(maturity - t)
    convexity = SIGMA**2 / 2 * slope * (duration(t) ** 2 + slope * duration(t, 2 * A))
    exact = CURVE.value(maturity) / CURVE.value(t) * np.exp(-slope * lattice.states - convexity)
    near = likely(lattice, t)
    np.testing.assert_allclose(lattice.bonds(t, maturity)[near], exact[near], rtol=1e-6)


@pytest.mark.parametrize("model", POSITIVE, ids=lambda each: type(each).__name__)
def test_a_model_fitted_to_its_own_bonds_has_the_pde_solvers(model):
    pillars = np.arange(1, 201) / 20
    curve = gtfk.Curve(pillars, gtfk.bond(model, 0.03, pillars, method="pde"))
    lattice = gtfk.Lattice(gtfk.FittedModel(model, 0.03, curve), [10.0])
    near = likely(lattice, 2.0)
    exact = gtfk.bond(model, lattice.states[near], 6.5, method="pde")
    np.testing.assert_allclose(lattice.bonds(2.0, 8.5)[near], exact, rtol=2e-5)


def test_an_option_on_a_bond():
    lattice, strike = gtfk.Lattice(HULL_WHITE, [2.0, 7.0]), 0.86
    gains, start = lattice.bonds(2.0, 7.0) - strike, lattice.times[lattice.nodes_before(2.0).start]
    # A step's values are in today's money.
    values = (
        lattice.step(start, 2.0).where_positive(gains)(gains) * CURVE.value(2) / CURVE.value(start)
    )
    deviation = SIGMA * duration(5.0) * duration(2.0, 2 * A) ** 0.5
    bond, cash = CURVE.value(7.0), strike * CURVE.value(2.0)
    d = np.log(bond / cash) / deviation + deviation / 2
    exact = bond * ndtr(d) - cash * ndtr(d - deviation)
    assert lattice.roll_back(values, 0.0, start)[lattice.origin] == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize(("start", "end"), PAIRS)
def test_rolling_forward_is_the_transpose(start, end):
    lattice = gtfk.Lattice(gtfk.FittedModel.garch(CURVE, 0.1, 0.4), [1, 2, 10])
    values, prices = np.random.default_rng(0).normal(size=(2, lattice.grid.size))
    back, forward = lattice.roll_back(values, start, end), lattice.roll_forward(prices, start, end)
    assert prices @ back == pytest.approx(forward @ values, rel=1e-10)


@pytest.mark.parametrize("name", ["hull_white", "black_karasinski", "garch"])
def test_discounted_bonds_on_paths_are_martingales(name):
    model = getattr(gtfk.FittedModel, name)(CURVE, 0.1, 0.01 if name == "hull_white" else 0.4)
    lattice = gtfk.Lattice(model, [5, 10])
    steps = int(np.searchsorted(lattice.times, 5))
    normals = np.random.default_rng(0).normal(size=(50_000, steps))
    tables = pickle.loads(pickle.dumps(lattice.path_steps(steps)))
    states, discounts = tables.paths(np.vstack((normals, -normals)))
    values = discounts[:, -1] * lattice.grid.read(lattice.bonds(5, 10), states[:, -1])
    pairs = values.reshape(2, -1).mean(axis=0)
    error = pairs.std() / pairs.size**0.5
    assert error < 2e-4
    assert pairs.mean() == pytest.approx(CURVE.value(10), abs=4 * error)


def test_lists_numbers_and_rounded_times():
    lattice = gtfk.Lattice(HULL_WHITE, np.cumsum([0.1] * 10))
    assert lattice.grid.read(lattice.bonds(0, 1), 0.0) == pytest.approx(CURVE.value(1))
    relative = lattice.relative_bonds([0], [0.2], [3], [1], 2)
    assert lattice.grid.read(relative[1], [[0.0, 0.0]]) == pytest.approx(np.full((1, 2), 3.0))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: gtfk.Lattice(CURVE, [1]), "FittedModel"),
        (lambda x: gtfk.Lattice(HULL_WHITE, [0]), "after today"),
        (lambda x: gtfk.Lattice(HULL_WHITE, [-1, 2]), "at least 0"),
        (lambda x: x.bonds(1, 2.5), "from 0 to 2"),
        (lambda x: x.bonds(1.5, 1), "from 0 to 1"),
        (lambda x: x.roll_back(np.ones(3), 0, 1), "each of the grid's"),
        (lambda x: gtfk.Lattice(HULL_WHITE, np.array(["2030-01-01"], "M8[D]")), "not dates"),
        (lambda x: x.step(0.0, 0.5), "reach"),
        (lambda x: x.step(1.0, 1.0), "after its start"),
        (lambda x: gtfk.Lattice(HULL_WHITE, [5], reach=5).step(0, 5), "too far"),
        (
            lambda x: (
                gtfk.Lattice(HULL_WHITE, [1], option_detail=0).step(0.8, 1).where_positive([])
            ),
            "coarse",
        ),
        (lambda x: x.grid.read(x.step(1.75, 2, 2)(x.bonds(2, 2)), 0.0), "each of the grid's"),
        (lambda x: x.bonds_on_nodes([1.0], [-1]), "nodes must be"),
        (lambda x: x.bonds_on_nodes([3.0], [0]), "a maturity must be"),
        (lambda x: x.sweep(np.ones((2, x.grid.size), int)), "floats"),
        (lambda x: x.sweep(np.ones((99, x.grid.size))), "nodes of the lattice"),
        (lambda x: x.path_steps().paths(np.ones((5, 3))), "shape"),
        (lambda x: gtfk.LatticeAdjoint(x, 3), "multiple of 16"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(gtfk.InputError, match=message):
        call(gtfk.Lattice(HULL_WHITE, [2]))
