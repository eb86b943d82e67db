"""The states of inner scenarios: at a margin period's end, and at the events on the way there."""

from typing import Any, NamedTuple

import numpy as np

from gtfk_kernels import BLOCK, WIDTH, Floats, Lanes, Record, Records
from gtfk_kernels.elementary import exp
from gtfk_kernels.lanes import at_least, at_most, if_less, item, load, magnitude, splat, store
from gtfk_kernels.splines import Axis, place, read, to_splines
from gtfk_mc._exposure.margin.interest import Accounts, Interest
from gtfk_mc._exposure.margin.law import DEVIATION, GROWTH, GROWTH_BEND, GROWTH_SLOPE, MEAN, STATE
from gtfk_mc._exposure.margin.modes import Modes
from gtfk_mc._exposure.margin.scenarios import Scenarios, first_normal, is_still, normal
from gtfk_mc._model.bridge import mean_scales
from gtfk_mc._model.state_lines import state_lines
from gtfk_mc._operations.bars import add_to
from gtfk_mc._operations.states import Batch, of_path, path_growth, state_at
from gtfk_mc._pricing.table_builder import TableBuilder

# Inside a period, an exercise passes from none to all over this many deviations of its state. So
# the margin is continuous in the market, and its adjoint takes in the boundary's move.
_SOFTNESS = 0.1


class Period(Record):
    """It runs from the node `start` to the `node` of the table's `row`.

    The crossing of the table's event e is e + `crossing_shift`.
    """

    row: int
    start: int
    node: int
    crossing_shift: int


class Crossing(Record):
    """An event inside a period. With the state x₀ at the start, and x₁ of mean m at the end,

        x(τ) = x₀ + drifted · (m − x₀) + late · (x₁ − m) + deviation · Σ loading · z of each mode.

    The share exercised is ½ + steepness · gain, between 0 and 1.
    """

    drifted: float
    late: float
    steepness: float


class MarginPeriods(NamedTuple):
    """What one value table needs of one state, to be read at the end of each period."""

    periods: Records  # (period,) Period
    crossings: Records  # (crossing,) Crossing
    loadings: Floats  # (crossing, mode)
    first_mode: int  # its number among the risks
    interest: Interest
    first_earner: int  # its number among the table's accounts
    axis: Axis
    rates: Floats  # (state,) a spline of how much a change of the curve moves the rate

    @classmethod
    def of(
        cls, builder: TableBuilder, state: int, modes: Modes, first_mode: int
    ) -> "MarginPeriods":
        """The builder's last rows are the ends of the periods, with their flows stopped."""
        table, lattice, motion = builder.table, builder.lattice, modes.motion
        count, length = motion.noise.shape
        rows = np.arange(builder.times.size)[-count:]
        starts, nodes = builder.rows.cutoffs[rows], builder.rows.nodes[rows]
        first, stop = table.events_before[starts], table.events_before[nodes]
        shifts, total = np.cumsum(stop - first) - stop, int((stop - first).sum())

        # An event may be the mean of several samples, and lie in several periods.
        order = np.argsort(builder.samples.events, kind="stable")
        events, times, shares = (each[order] for each in builder.samples)
        low, high = np.searchsorted(events, (first, stop))
        period = np.repeat(np.arange(count), high - low)
        sample = np.arange(period.size) + np.repeat(high - np.cumsum(high - low), high - low)
        crossing = shifts[period] + events[sample]
        day = np.rint(365 * (times[sample] - lattice.times[starts][period])).astype(np.int64)

        def mean(values: Floats) -> Any:
            return np.bincount(crossing, shares[sample] * values, total).astype(float)

        spans = lattice.times[starts], lattice.times[nodes]
        whole = np.array(
            [x.deviation(length / 365) * mean_scales(x, *spans) for x in lattice.processes]
        )
        deviations = whole[:, period] * np.sqrt(motion.variances[period, day])
        steepness, gains = np.zeros(total), builder.gain_deviations(events[sample], deviations)
        steepness[crossing] = 1 / np.maximum(_SOFTNESS * gains, 1e-100)
        late, *loadings = (mean(motion.shape(x)[period, day]) for x in (motion.end, *modes.blends))
        (process, grid, *_), accounts = state_lines(lattice)[state], Accounts.of(builder, count)
        # Today's curve grows an account once, with the first state.
        accounts = accounts._replace(forwards=accounts.forwards ** (1 - state))
        rates = process.rate(grid.nodes)
        return cls(
            Period.array(row=rows, start=starts, node=nodes, crossing_shift=shifts),
            Crossing.array(drifted=mean(motion.drifted[day]), late=late, steepness=steepness),
            np.reshape(loadings, (len(loadings), total)).T.copy(),
            first_mode,
            Interest.of(accounts, motion, modes.blends),
            int(table.rows.first_account[rows[0]]),
            grid.axis,
            to_splines(rates if lattice.model.is_scaled else np.ones_like(rates)),
        )


class InScenarios(NamedTuple):
    """A factor whose state at the period's end is mean + deviation · z, for the z of its `risk`.

    For an exchange rate, that state is the logarithm of its move.
    """

    scenarios: Scenarios
    tables: MarginPeriods
    risk: int
    start: Floats  # (START_ROWS, path)
    states: Floats  # (node, path) on the paths
    discounts: Floats  # (node, path)
    earnings: Floats  # (stretch + 1, lane) room for `accrue`

    def batch_count(self) -> int:
        return self.scenarios.counts[self.scenarios.turn[0]]

    def batch_at(self, k: int) -> Batch:
        period, paths = self.tables.periods[self.scenarios.turn[0]], self.scenarios.paths
        path, draws = paths[k] if paths.size else -1, first_normal(self.scenarios, k)
        return Batch(k, period.row, period.node, period.start, path, draws)

    def state_at(self, batch: Batch, i: int) -> Lanes:
        z, start = normal(self.scenarios, batch.draws + self.risk, i), self.start
        return of_path(start, MEAN, i, batch.path) + of_path(start, DEVIATION, i, batch.path) * z

    def earlier_twin(self, batch: Batch, with_events: bool) -> int:
        """Most probes move another factor."""
        scenarios, first_mode = self.scenarios, self.tables.first_mode
        modes, normals = self.tables.loadings.shape[1] * with_events, scenarios.normals
        for other in range(batch.number * is_still(scenarios, batch.draws + first_mode, modes)):
            draws = first_normal(scenarios, other)
            z = item(normals, (draws + self.risk) * WIDTH)
            same = z == item(normals, (batch.draws + self.risk) * WIDTH)
            if same and is_still(scenarios, draws + first_mode, modes):
                return other
        return -1

    def fill_event_states(self, table: Any, event: int, batch: Batch, out: Floats) -> None:
        tables, start, path = self.tables, self.start, batch.path
        number = event + tables.periods[self.scenarios.turn[0]].crossing_shift
        drifted, late = tables.crossings[number].drifted, tables.crossings[number].late
        for i in range(0, BLOCK, WIDTH):
            first, mean = of_path(start, STATE, i, path), of_path(start, MEAN, i, path)
            move = state_at(self, batch, i) - mean
            store(out, i, first + drifted * (mean - first) + late * move)
        for mode in range(tables.loadings.shape[1]):
            risk, loading = batch.draws + tables.first_mode + mode, tables.loadings[number, mode]
            if loading != 0.0 and not is_still(self.scenarios, risk, 1):
                for i in range(0, BLOCK, WIDTH):
                    shift = of_path(start, DEVIATION, i, path) * normal(self.scenarios, risk, i)
                    add_to(out, i, loading * shift)

    def exercised(self, event: int, batch: Batch, gain: Lanes, i: int) -> tuple[Lanes, Lanes]:
        number = event + self.tables.periods[self.scenarios.turn[0]].crossing_shift
        steepness = self.tables.crossings[number].steepness
        # A decision whose state is already known has no boundary to cross.
        slope = if_less(magnitude(gain) * steepness, 0.5 * (steepness < 1e99), steepness, 0.0)
        return at_most(at_least(0.5 + steepness * gain, 0.0), 1.0), slope

    def accrue(self, batch: Batch) -> None:
        """earnings[k] = Σ share · (g + g′ x + g″ (x² − variance)), over the stretches from k on.

        x is a stretch's mean state, in deviations. That is the growth beyond the curve's.
        """
        scenarios, interest = self.scenarios, self.tables.interest
        start, out = self.start, self.earnings
        first = interest.bounds[scenarios.turn[0]]
        count, path = interest.bounds[scenarios.turn[0] + 1] - first, batch.path
        for i in range(0, BLOCK, WIDTH):
            store(out, count * BLOCK + i, splat(0.0))
        for k in range(count - 1, -1, -1):
            stretch, at = interest.stretches[first + k], k * BLOCK
            share, variance, loading = stretch.share, stretch.variance, stretch.loading
            for i in range(0, BLOCK, WIDTH):
                store(out, at + i, loading * normal(scenarios, batch.draws + self.risk, i))
            for mode in range(interest.loadings.shape[1]):
                risk, loading = (
                    batch.draws + self.tables.first_mode + mode,
                    interest.loadings[first + k, mode],
                )
                if loading != 0.0 and not is_still(scenarios, risk, 1):
                    for i in range(0, BLOCK, WIDTH):
                        add_to(out, at + i, loading * normal(scenarios, risk, i))
            for i in range(0, BLOCK, WIDTH):
                x = load(out, at + i)
                growth = of_path(start, GROWTH, i, path) + of_path(start, GROWTH_SLOPE, i, path) * x
                growth += of_path(start, GROWTH_BEND, i, path) * (x * x - variance)
                store(out, at + i, load(out, at + BLOCK + i) + share * growth)

    def growth(self, account: int, since: int, batch: Batch, i: int) -> Lanes:
        earner = self.tables.interest.earners[account - self.tables.first_earner]
        past = path_growth(self.discounts, min(since, batch.start), batch.start, i, batch.path)
        return past * earner.forward * (1.0 + load(self.earnings, earner.skipped * BLOCK + i))

    def rate_ratio(self, batch: Batch, i: int) -> Lanes:
        """That of the means of r(Y) over the period's two ends."""
        rates, axis = self.tables.rates, self.tables.axis
        opening = read(rates, 0, place(axis, load(self.states, batch.start * BLOCK + i)))
        closing = read(rates, 0, place(axis, load(self.states, batch.node * BLOCK + i)))
        inner = read(rates, 0, place(axis, state_at(self, batch, i)))
        return (opening + inner) / at_least(opening + closing, 1e-100)

    def fx_move(self, batch: Batch, i: int) -> Lanes:
        return exp(state_at(self, batch, i))
