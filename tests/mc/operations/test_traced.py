"""Each operation that builds tables against its adjoint: ⟨ō, Jv⟩ = ⟨Jᵀō, v⟩."""

import numpy as np
import pytest

import gtfk
from gtfk_mc._operations import traced
from gtfk_mc._operations.black import options_on_grid
from gtfk_mc._operations.lattice import TracedCurve, TracedLattice
from gtfk_mc._operations.traced import MissingAdjointError, Tape, Traced
from support import CURVE

COLUMNS, TIMES = 16, np.arange(1, 17) / 4
MODELS = {
    "hull_white": lambda curve: gtfk.FittedModel.hull_white(curve, 0.05, 0.01),
    "black_karasinski": lambda curve: gtfk.FittedModel.black_karasinski(curve, 0.1, 0.4),
}


def both_sides(function, *values, step=1e-6, weights=1.0):
    random, tape = np.random.default_rng(0), Tape()
    tape.columns, inputs = COLUMNS, [Traced(each.copy(), tape) for each in values]
    result = function(*inputs)
    seed = random.normal(size=(*result.value.shape, COLUMNS)) * np.asarray(weights)[..., None]
    result.add_bar(seed.copy())
    tape.unwind()
    moves = [random.normal(size=each.shape) for each in values]
    up, down = (
        function(*(Traced(x + sign * step * v) for x, v in zip(values, moves, strict=True))).value
        for sign in (1, -1)
    )
    pairs = zip(moves, inputs, strict=True)
    return (
        np.tensordot((up - down) / (2 * step), seed, up.ndim),
        sum(np.tensordot(v, x.whole_bar(), v.ndim) for v, x in pairs),
    )


def accumulated(x, y):
    total = Traced(np.zeros((5, 16)))
    total.add_at(np.array([True, False, True, True, False]), x)
    total.add_at(slice(1, 3), x[0] * y[1])
    return total * total


@pytest.mark.parametrize(
    "function",
    [
        lambda x, y: x * y + 2 * x - y * np.arange(16) + (1 - x[1]) * -x,
        lambda x, y: x * x + y + y,
        lambda x, y: x[np.array([2, 0, 2])] * x[np.ones(3, bool)] + y[np.array([0, 1, 0], bool)],
        lambda x, y: (x[:, :, None] * y[:, None]).reshape(6, 8),
        lambda x, y: traced.exp(x) * traced.moving_as(y.value, y),
        lambda x, y: traced.concatenate([x, x * y, x[:0]]),
        lambda x, y: traced.summed(np.array([1, -1, 1]), x * y, 4),
        lambda x, y: traced.sums_before(x[0] * y[2]),
        lambda x, y: traced.splines(x * y),
        lambda x, y: options_on_grid(x, y[:, 0], np.array([0.2, -0.3, 0.01])),
        accumulated,
    ],
)
def test_arrays(function):
    random = np.random.default_rng(1)
    forward, backward = both_sides(
        function, random.normal(size=(3, 16)), random.normal(size=(3, 1))
    )
    np.testing.assert_allclose(backward, forward, atol=1e-4 * np.abs(forward).max())


def functions(rates, amounts):
    t, rows = np.array([0.3, 1.0, 2.9]), np.array([1, 0, 1])
    bonds = rates.bonds(t, t + 0.2, amounts, rows, 2)
    gains = rates.bonds(t[1:2], t[1:2] + 0.25, amounts[:1], rows[1:2], 1)[0] - amounts[:1]
    weights = (amounts[:2, None] * np.array([1.0, -0.5])).reshape(2, 2, 1)
    return {
        "bonds": lambda: bonds,
        "coupons": lambda: rates.coupons((t, t + 0.01, t + 0.25), amounts, rows, 2),
        "sweep": lambda: rates.sweep(traced.concatenate([bonds * 0.0] * 4 + [bonds]), 2),
        "roll_back": lambda: rates.roll_back(bonds[0], 0.8, 1.0),
        "positive part": lambda: rates.roll_back(gains, 0.8, 1.0, positive_part=True),
        "weighted_bonds": lambda: rates.weighted_bonds(np.array([0.6, 3.7]), rows[:2] * 3, weights),
    }


NAMES = ["bonds", "coupons", "sweep", "roll_back", "positive part", "weighted_bonds"]


def near_today(lattice):
    """Paths weigh a table's entries like this."""
    return np.exp(-0.5 * ((lattice.grid.nodes - lattice.process.x0) / lattice.deviation(0, 1)) ** 2)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("name", NAMES)
def test_a_lattice_to_its_amounts(model, name):
    lattice = gtfk.Lattice(MODELS[model](CURVE), TIMES, option_detail=1)

    def function(amounts):
        return functions(TracedLattice(lattice, TracedCurve(CURVE, amounts.tape)), amounts)[name]()

    forward, backward = both_sides(
        function, np.array([1.0, -2.0, 0.5]), weights=near_today(lattice)
    )
    np.testing.assert_allclose(backward, forward, atol=1e-6 * np.abs(forward).max())


@pytest.mark.parametrize("name", NAMES)
def test_a_lattice_to_its_curve_against_fitting_again(name):
    """This adjoint is of first order in the rate's move inside a step, and so not exact."""
    model = MODELS["black_karasinski"]

    def function(logs):
        curve = TracedCurve(gtfk.Curve.from_logs(CURVE.times[1:], logs.value), logs.tape)
        curve.pillars = traced.concatenate([Traced(np.zeros(1)), logs])
        rates = TracedLattice(gtfk.Lattice(model(curve.curve), TIMES, option_detail=1), curve)
        return functions(rates, Traced(np.array([1.0, -2.0, 0.5])))[name]()

    weights = near_today(gtfk.Lattice(model(CURVE), TIMES, option_detail=1))
    forward, backward = both_sides(function, CURVE.logs[1:], weights=weights)
    np.testing.assert_allclose(backward, forward, atol=0.02 * np.abs(forward).max())


def test_a_curve():
    times = np.array([[-1.0, 0.0, 0.4], [2.0, 7.0, 45.0]])

    def function(logs):
        curve = TracedCurve(gtfk.Curve.from_logs(CURVE.times[1:], logs.value))
        curve.pillars = traced.concatenate([Traced(np.zeros(1)), logs])
        return curve.values(times) * curve.log_growths(times, times + 1)

    np.testing.assert_allclose(*both_sides(function, CURVE.logs[1:]), atol=1e-7)


@pytest.mark.parametrize("function", [np.sqrt, np.sum, np.asarray, lambda x: np.maximum(x, 0)])
def test_numpy_cannot_drop_the_risk(function):
    with pytest.raises((MissingAdjointError, TypeError)):
        function(Traced(np.ones(3), Tape()))
