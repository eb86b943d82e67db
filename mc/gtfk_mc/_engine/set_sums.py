"""Recording all that a valuation sums for one netting set: measures, shares and profiles."""

from collections.abc import Callable, Iterator

import numpy as np

from gtfk_kernels import BLOCK, WIDTH, Floats, Ints, kernel
from gtfk_kernels.lanes import load, store
from gtfk_mc._engine.netting_set import NettingSetSimulation, TradeTables
from gtfk_mc._engine.set_paths import NO_MARGINS, Exposure, SetPaths
from gtfk_mc._exposure.collateral import net_of_collateral
from gtfk_mc._exposure.initial_margin import defer_margins, margin_parts
from gtfk_mc._measures.allocation import (
    Slopes,
    add_flow_shares,
    add_shares,
    add_slopes,
    gather_slopes,
    seed_flow_slopes,
    seed_slopes,
)
from gtfk_mc._measures.capital_shares import record_capital_slopes
from gtfk_mc._measures.factors import Measures
from gtfk_mc._measures.sums import Sums, add_first_year, add_profiles
from gtfk_mc._measures.views import View
from gtfk_mc._measures.weighted_sums import Amounts, Weights, add_measures
from gtfk_mc._model.block import NO_PATHS, Block
from gtfk_mc._operations.products import add_converted
from gtfk_mc._operations.reversal import ReversibleProgram
from gtfk_mc._operations.table_reads import read_table
from gtfk_mc._pricing.evaluator import PathStates, evaluate, evaluate_with_flows


def record_sums(
    simulation: NettingSetSimulation,
    block: Block,
    sums: Sums,
    evaluator: Callable[..., Floats] = evaluate,
) -> tuple[SetPaths, Floats]:
    """Returns the plain paths, and their exposure net of the initial margin that we hold.

    That is by (reported date, path). The `evaluator` serves those paths alone.
    """
    program, rows, (*others, plain) = block.program, simulation.rows, simulation.views
    # The balance on each date, with which the next span opens.
    balances = program.array("date balances", rows.dates.size)
    capital = program.array("date capital", rows.dates.size) if simulation.capital else NO_PATHS
    for view in others:
        for _ in _measured(SetPaths(simulation, block, view.variant), view, balances, sums):
            pass
    paths = SetPaths(simulation, block, evaluator=evaluator)
    for exposure in _measured(paths, plain, balances, sums):
        if rows.is_daily and exposure.span.first_row < sums.first_year.size:
            terms = exposure.span, block.discounts, exposure.amounts, block.counted
            program.record(add_first_year, rows.anchors, *terms, sums.first_year)
        if rows.is_daily and capital.size:
            picks = rows.date_rows - exposure.span.first_row
            first, stop = np.searchsorted(picks, [0, exposure.span.rows])
            program.record(
                _pick_rows, picks[first:stop], exposure.amounts.capital, capital[first:stop]
            )

    amounts = _reported(paths, balances, capital) if rows.is_daily else exposure.amounts
    program.record(add_profiles, simulation.reported, block.discounts, amounts, block.counted, sums)
    if not amounts.margins.size:
        return paths, amounts.exposure
    at_risk = program.array("at risk", len(amounts.exposure))
    program.record(_subtract, amounts.exposure, amounts.margins[0], at_risk)
    return paths, at_risk


def _measured(paths: SetPaths, view: View, balances: Floats, sums: Sums) -> Iterator[Exposure]:
    """Each span's exposure, once the view's measures have taken it. Their shares come last."""
    simulation, block, weights = paths.simulation, paths.block, paths.weights()
    program, rows, measures = block.program, simulation.rows, view.of(simulation.measures)
    sides = range(len(paths.sides) if simulation.trades and view.slots else 0)
    allocations, done = [_Allocation(paths, weights, measures, side) for side in sides], 0
    date_rows = rows.date_rows
    for span in rows.spans():
        exposure = paths.exposure(span, balances[done - 1] if done else None)
        terms = exposure.amounts, block.counted
        program.record(add_measures, measures, span, weights, *terms, sums.slots)
        if simulation.unlinked:
            fixed, unlinked = (
                weights._replace(theirs=NO_PATHS, ours=NO_PATHS),
                view.of(simulation.unlinked),
            )
            program.record(add_measures, unlinked, span, fixed, *terms, sums.unlinked)
        yield exposure
        for allocation in allocations:
            allocation.add_slopes(exposure)
        if rows.is_daily and simulation.margining:
            dates = slice(done, done := int(rows.anchors[span.stop_anchor - 1].date) + 1)
            picks = date_rows[dates] - span.first_row
            program.record(_pick_rows, picks, exposure.amounts.balances, balances[dates])
    for allocation in allocations:
        allocation.add_shares(sums.shares)


def _reported(paths: SetPaths, balances: Floats, capital: Floats) -> Amounts:
    """The amounts on the reported dates, from the `balances` and `capital` on all dates."""
    simulation, program = paths.simulation, paths.block.program

    def picked(name: str, values: Floats) -> Floats:
        layers = np.arange(0, values.size // BLOCK, len(balances))
        picks = np.add.outer(layers, simulation.reported.places).ravel()
        program.record(
            _pick_rows, picks, values.reshape(-1, BLOCK), out := program.array(name, picks.size)
        )
        return out

    values = picked("reported values", paths.values)
    capital = picked("reported capital", capital) if capital.size else capital
    if not simulation.margining:
        return Amounts(values, NO_PATHS, NO_MARGINS, capital)
    held = picked("reported balances", balances)
    net = program.array("reported exposure", len(held))
    program.record(net_of_collateral, simulation.margining, values, held, net)
    if not paths.margins:
        return Amounts(net, held, NO_MARGINS, capital)
    return Amounts(
        net, held, picked("reported margins", paths.margins.amounts).reshape(2, -1, BLOCK), capital
    )


class _Allocation:
    """Slopes are gathered span by span. Then claims are valued alone, and linear flows reversed.

    Where the paths have two sides, it takes the slopes of one.
    """

    def __init__(self, paths: SetPaths, weights: Weights, measures: Measures, side: int) -> None:
        self._measures, self._side = measures, side
        self._paths, self._weights, self._program = paths, weights, paths.block.program
        simulation, array = paths.simulation, self._program.array
        count, cutoffs = len(simulation.measures.terms), simulation.cutoffs
        listed = np.zeros(cutoffs.lasts.size if cutoffs else 0, bool)
        for trade in simulation.trades if cutoffs else []:
            listed[trade.terms.row] = True
        margins = 2 * simulation.nodes.size * bool(paths.margins)
        self._slopes = Slopes(
            self._program.clear(array(("value slopes", side), count, len(paths.values))),
            self._program.clear(array(("margin slopes", side), count, margins)),
            array(("flow slopes", side), count, int(listed.sum())),
            np.where(listed, np.cumsum(listed) - 1, -1),
        )

    def add_slopes(self, exposure: Exposure) -> None:
        simulation, program, slopes = self._paths.simulation, self._program, self._slopes
        (span, values, amounts, reading), by_row = exposure, slopes.values
        if simulation.cutoffs:
            by_row = program.clear(program.array("row slopes", len(by_row), len(values)))
        terms = span, self._weights, amounts, values, self._paths.block.counted
        program.record(add_slopes, self._measures, *terms, by_row, slopes.margins)
        if reading and simulation.capital:
            assert isinstance(program, ReversibleProgram)
            measured = self._measures, span, self._weights, self._paths.block.counted
            tables = simulation.capital.add_ons, self._paths.prices, reading
            record_capital_slopes(
                program, measured, tables, (values, amounts), (by_row, slopes.margins)
            )
        for of_measure in by_row if len(self._paths.sides) == 2 else ():
            program.clear(np.split(of_measure, 2)[1 - self._side])
        if self._side:
            program.clear(slopes.margins)
        if simulation.cutoffs:
            program.record(gather_slopes, simulation.cutoffs, span, by_row, slopes)

    def add_shares(self, sums: Floats) -> None:
        simulation, record, slopes = self._paths.simulation, self._program.record, self._slopes
        for number, position, margined, terms in simulation.trades:
            paths = PathStates(
                self._paths.block, simulation.party, position, self._paths.sides[self._side]
            )
            if number < 0:
                self._reverse(paths, simulation.trades[-1])
                continue
            values, flows = evaluate_with_flows(position, paths, "trade")
            measures, shares = simulation.measures, sums[number]
            record(add_shares, measures, slopes.values, values, shares)
            if simulation.cutoffs:
                record(
                    add_flow_shares, measures, slopes, terms, position.near.weights, flows, shares
                )
            if margined and self._paths.margins and not self._side:
                margins = margin_parts(margined, paths, values, self._paths.margins)
                record(add_shares, measures, slopes.margins, margins.reshape(-1, BLOCK), shares)

    def _reverse(self, paths: PathStates, linear: TradeTables) -> None:
        """Take the slopes back to the entries of the linear flows' tables."""
        program, slopes, (_, position, margined, terms) = self._program, self._slopes, linear
        assert isinstance(program, ReversibleProgram)
        for array, is_splines in self._paths.simulation.sized_arrays:
            program.parameter(id(array), array, is_splines)
        for array in self._paths.simulation.constants:
            program.constant(array)
        for factor in {paths.block.base_rate, *position.factors}:
            program.parameter(factor, paths.block.paths(factor).discounts)
        for name in self._paths.simulation.jumping:
            program.constant(paths.block.paths(name, paths.party, keep=True).discounts)
        first, margins = len(program), None if self._side else self._paths.margins
        with program.reversing():
            values, flows = evaluate_with_flows(position, paths)
            if margined and margins:
                defer_margins(margined, paths, values, margins)
            with program.aside():
                program.record(seed_slopes, slopes.values, program.bar(values))
                if margined and margins:
                    program.record(seed_slopes, slopes.margins, program.bar(margins.amounts))
                if flows.size:
                    weights = position.near.weights
                    bars = program.bar(weights), program.bar(flows)
                    program.record(seed_flow_slopes, slopes, terms, weights, flows, *bars)
        # The slopes of a linear value do not depend on it.
        program.drop_unread(first, () if margined else (read_table, add_converted))


@kernel
def _pick_rows(picks: Ints, values: Floats, out: Floats) -> None:
    """out[k] = values[picks[k]]. Both are (row, path)."""
    for k, row in enumerate(picks):
        for i in range(0, BLOCK, WIDTH):
            store(out, k * BLOCK + i, load(values, row * BLOCK + i))


@kernel
def _subtract(values: Floats, margins: Floats, out: Floats) -> None:
    """out = values − margins. All are (row, path)."""
    for at in range(0, out.size, WIDTH):
        store(out, at, load(values, at) - load(margins, at))
