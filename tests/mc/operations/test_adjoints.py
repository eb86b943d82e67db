"""Each operation on paths against its adjoint: ⟨ō, Jv⟩ = ⟨Jᵀō, v⟩, with Jv by differences."""

import importlib
import pkgutil
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import gtfk
import gtfk_mc as mc
from gtfk_kernels import BLOCK, WIDTH, kernel
from gtfk_mc._dates.days import day_of
from gtfk_mc._engine.adjoint import Adjoint
from gtfk_mc._engine.plan import Plan
from gtfk_mc._engine.set_paths import SetPaths
from gtfk_mc._engine.settings import Settings
from gtfk_mc._exposure.daily_values import walk_values
from gtfk_mc._exposure.initial_margin import add_moves
from gtfk_mc._exposure.margin.period import InScenarios
from gtfk_mc._exposure.margin.source import PeriodStates
from gtfk_mc._market.factors import OWN
from gtfk_mc._measures.weighted_sums import add_measures
from gtfk_mc._model.block import Block
from gtfk_mc._model.survival_control import add_control
from gtfk_mc._operations.bars import GROUP
from gtfk_mc._operations.fx_jumps import scale_by_jump
from gtfk_mc._operations.near_flows import keep_amounts
from gtfk_mc._operations.operation import Operation, operation
from gtfk_mc._operations.products import fill_zeros
from gtfk_mc._operations.program import Program
from gtfk_mc._operations.registers import open_registers
from gtfk_mc._operations.reversal import ReversibleProgram
from gtfk_mc._operations.table_reads import read_table
from gtfk_mc._operations.traced import MissingAdjointError
from gtfk_mc._pricing.evaluator import PathStates, Variant
from gtfk_mc._products.resolve import resolve_sets
from gtfk_mc._saccr.kernels import fill_base_prices, fill_capital
from support import CURVE, HAZARDS, TODAY, day, market, swap

BK = gtfk.FittedModel.black_karasinski
WORLD = market(
    BK(CURVE, 0.1, 0.35),
    BK(HAZARDS, 0.1, 0.6),
    BK(HAZARDS, 0.1, 0.4),
    funding=mc.Funding(0.01, 0.004),
    foreign={"USD": BK(CURVE, 0.1, 0.25)},
    fx={"USD": mc.Fx(0.9, 0.12)},
    correlations={("IR:USD", "CR:A"): 0.4},
    references={"R": mc.Credit(BK(HAZARDS, 0.1, 0.6), 0.4, {"USD": -0.2}, rating="BB")},
)
WORLD = replace(WORLD, own=replace(WORLD.own, fx_jumps={"USD": 0.1}))
RATED = replace(WORLD.counterparties["A"], sector="financial", rating="A", risk_weight=0.5)
WORLD = replace(WORLD, counterparties={"A": RATED}, capital=mc.Capital(hurdle_rate=0.1))
# Two exercises and several fixings fall in the margin period that starts on day 360.
TERMS = {"notional": 1e6, "start": day(365), "end": "2Y", "currency": "USD"}
OPTION = {"side": "payer", "fixed_rate": 0.03, **TERMS}
EXCHANGE = {"buy_currency": "USD", "buy_amount": 1e6, "sell_currency": "EUR", "sell_amount": 9e5}
TRADES = [
    swap(start=day(3), end="2Y", currency="USD"),
    mc.Swaption(id="O", **OPTION | {"overnight": True, "exercise_dates": [day(364), day(729)]}),
    mc.Swaption(id="P", **OPTION | {"side": "receiver"}),
    mc.Swaption(id="Q", **OPTION, settlement="cash"),
    mc.Cap(id="C", strike=0.03, **TERMS),
    mc.Floor(id="F", strike=0.03, overnight=True, **TERMS | {"start": day(300)}),
    mc.Ndf(id="N", date=day(368), fixing_date=day(364), **EXCHANGE),
    mc.FxOption(id="X", date=day(500), **EXCHANGE),
    mc.FxOption(id="Y", date=day(380), expiry=day(366), **EXCHANGE),
    mc.FxOption(id="Z", date=day(350), expiry=day(320), settlement="cash", **EXCHANGE),
    mc.Cds(
        id="D",
        reference="R",
        protection="sold",
        notional=1e6,
        spread=0.02,
        end="2Y",
        currency="USD",
    ),
]
CSA = mc.Csa(threshold=2e3, mta=2e3, initial_margin_quantile=0.6, collateral_spread=0.002)
DATES, PERIOD = 30 * np.arange(38), 12
# More than one group of a spline's adjoint.
COLUMNS = GROUP + 1


def every_operation():
    found = set()
    for module in pkgutil.walk_packages(mc.__path__, "gtfk_mc."):
        if not module.name.endswith("__main__"):
            values = vars(importlib.import_module(module.name)).values()
            found |= {each for each in values if isinstance(each, Operation)}
    return sorted(found, key=lambda each: each.name)


class Recorded(ReversibleProgram):
    """A valuation's program that is played forward only, and lists its operations."""

    def __init__(self):
        super().__init__(COLUMNS)
        self.operations, self._log = [], []
        sets = resolve_sets([mc.NettingSet("S", "A", TRADES, CSA)], WORLD)
        plan = Plan.of(WORLD, [sets[0]._replace(grid=DATES)], day_of(TODAY) + DATES)
        (job,), settings = plan.jobs, Settings.checked(WORLD, BLOCK, 0, "sobol", 1, 0.5, True)
        model, simulation, parameters, rates, *_ = Adjoint(job, plan.days, settings).tables
        for key, (array, is_splines) in enumerate(parameters):
            self.parameter(key, array, is_splines)
        block, party = Block(self, model, settings.sampler, BLOCK, 1), simulation.party
        self.discounts = [block.paths(factor, party).discounts for factor in rates]
        for each in self.discounts:
            self.defer(print, each)
        paths, (span,) = (
            SetPaths(simulation, block, Variant(alive=(OWN,), failed=OWN)),
            simulation.rows.spans(whole=True),
        )
        amounts, weights = paths.exposure(span).amounts, paths.weights()
        # Like discounts, the parties' entries have the adjoints of their logarithms.
        self.discounts += weights[1:]
        self.discounts += [given[2] for each, given in self.operations if each is add_control]
        terms = simulation.measures, span, weights, amounts, block.counted
        self.record(add_measures, *terms, np.zeros((7, BLOCK)))

        turn, self.turn = self.turn, np.array([PERIOD])
        period = PeriodStates(simulation.margined, PathStates(block, party, simulation.position))
        period.start()
        probes = simulation.margined.model.probes.scenarios(self.turn, with_levels=True)
        inner, self.turn = period.value(probes), turn
        weights = np.random.default_rng(1).normal(size=(2, *inner.shape))
        self.record(add_moves, probes, weights, inner, paths.values, paths.margins.amounts)
        self.discounts += [given[-1] for each, given in self.operations if each is scale_by_jump]
        self.play(range(1))

    def record(self, function, *arguments):
        super().record(function, *arguments)
        if isinstance(function, Operation) and self._log is not None:
            self.operations.append((function, arguments))

    def run(self, calls, backward=False):
        """Play these calls alone."""
        self._calls, self._instructions, self._log = [], np.empty(0), None
        for function, arguments in reversed(calls) if backward else calls:
            (self.record_adjoint if backward else partial(Program.record, self))(
                function, *arguments
            )
        self.play(range(1))


@pytest.fixture(scope="module")
def program():
    return Recorded()


def inputs_of(function, named):
    for name, kind in function.reverse_parameters.items():
        if name.endswith("_bar") and name not in ("out_bar", "registers_bar"):
            value = named[name.removesuffix("_bar")]
            arrays = [getattr(value, x) for x in getattr(kind, "_fields", ())] or [value]
            yield from (each for each in arrays if each.size)


def by_column(bar, array):
    """An adjoint as (column, *array's shape), or (column, row) for one that sums over the paths."""
    if bar.shape[2] == GROUP:
        return np.hstack(list(bar)).T[:COLUMNS].reshape(COLUMNS, *array.shape)
    return bar.sum(axis=2) if bar.shape[2] == WIDTH else bar.reshape(COLUMNS, *array.shape)


def both_sides(program, function, arguments, random):
    """For each input, ⟨ō, Jv⟩ and ⟨Jᵀō, v⟩ by column."""
    named, calls = dict(zip(function.parameters, arguments, strict=True)), [(function, arguments)]
    if function is read_table:
        calls.insert(0, (open_registers, (named["table"], named["paths"], named["registers"])))
    if function is keep_amounts:
        # Its registers are an input through the table that fills them.
        calls[:0] = [
            x
            for x in program.operations
            if x[0] in (open_registers, read_table) and any(y is named["registers"] for y in x[1])
        ]
    out, in_scenarios = named["out"], any(isinstance(each, InScenarios) for each in arguments)
    kept, seed = out.copy(), random.normal(size=(COLUMNS, *out.shape))
    if in_scenarios:
        seed[:, next(x for x in arguments if isinstance(x, InScenarios)).batch_count() :] = 0.0
    for _, bar in program._bars.values():
        getattr(bar, "values", bar).fill(0.0)
    program.bar(out)[:] = seed.reshape(COLUMNS, -1, BLOCK)
    program.run(calls, backward=True)

    through = [calls[1][1][0].payoffs] if function is keep_amounts else []
    for array in [*inputs_of(function, named), *(each for each in through if each.size)]:
        is_log, before = any(array is each for each in program.discounts), array.copy()
        # In a scenario the path's discounts stand in for its own, so only their level is exact.
        v = random.normal(size=array.shape[-1:] if is_log and in_scenarios else array.shape)
        v *= 1.0 if is_log else np.abs(array) + 1e-3 * np.median(np.abs(array))
        if function in (walk_values, fill_capital):
            # The root of a variance has no derivative at 0, and nor has a mean over no trades.
            v *= array != 0
        results = []
        for step in (1e-7, -1e-7):
            array[...], out[...] = before * np.exp(step * v) if is_log else before + step * v, 0.0
            program.run(calls)
            results.append(out.copy())
        array[...], out[...] = before, kept
        changes = results[0] - results[1]
        if any(out is each for each in program.discounts):
            changes /= kept
        terms = (seed * changes / 2e-7).reshape(COLUMNS, -1)
        adjoint = (by_column(program.bar(array), array) * v).reshape(COLUMNS, -1).sum(axis=1)
        # Rounding is relative to the notionals, which cancel in a value.
        noise = 1e-7 * max(np.linalg.norm(results[0]), 1e7 * (function is read_table))
        yield terms.sum(axis=1), adjoint, 1e-4 * np.linalg.norm(terms, axis=1) + noise


@pytest.mark.parametrize(
    "function",
    # The first is tested with `read_table`, and the others have no input.
    [
        each
        for each in every_operation()
        if each not in (open_registers, fill_zeros, fill_base_prices)
    ],
    ids=lambda each: each.name,
)
def test_dot_product(program, function):
    random, sizes = np.random.default_rng(0), []
    for each, arguments in list(program.operations):
        for forward, backward, tolerance in (
            both_sides(program, each, arguments, random) if each is function else ()
        ):
            assert (np.abs(forward - backward) <= tolerance).all()
            sizes.append(np.abs(forward).max() / max(tolerance.max(), 1e-300))
    assert max(sizes) > 1e3


def test_paths_and_scenarios_go_through_the_same_operations(program):
    used = {True: set(), False: set()}
    for function, arguments in program.operations:
        if "states" in function.parameters or "rate" in function.parameters:
            used[any(isinstance(each, InScenarios) for each in arguments)].add(function.name)
    assert used[True] == used[False] - {"split_defaults", "fill_zeros"}
    assert used[True] >= {"read_table", "add_options", "add_protection", "add_converted"}


@pytest.mark.parametrize("mark", [operation, kernel])
def test_a_missing_adjoint_is_an_error(mark):
    @mark
    def add_double(values, out):
        out += 2 * values

    program, values = ReversibleProgram(1), np.ones((1, BLOCK))
    program.parameter("values", values)
    with pytest.raises(MissingAdjointError, match="add_double"), program.reversing():
        program.record(add_double, values, np.zeros((1, BLOCK)))


def test_an_input_from_nowhere_is_an_error():
    program, values = ReversibleProgram(1), np.ones((1, BLOCK))
    with pytest.raises(MissingAdjointError):
        program.record_adjoint(fill_zeros, None, values)
