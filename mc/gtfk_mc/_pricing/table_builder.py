"""Assembling a value table from its parts, which come in today's money."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from gtfk import StateProcess
from gtfk_kernels import Flags, Floats, Ints, Records
from gtfk_kernels.splines import shape_of, to_splines
from gtfk_mc._market.factors import Rate
from gtfk_mc._market.rate_noise import RateNoise
from gtfk_mc._model.bridge import Bridge, Samples, bridges
from gtfk_mc._model.state_lines import state_lines
from gtfk_mc._operations.black import normal_spline
from gtfk_mc._operations.sharp_options import DEVIATION, MOMENTS, SKEW, option_on_nodes
from gtfk_mc._operations.traced import Traced, concatenate, exp, moving_as, summed
from gtfk_mc._operations.value_table import Account, Event, Read, Row, SecondState, Term, ValueTable
from gtfk_mc._pricing.distinct import distinct
from gtfk_mc._pricing.near_flows import Listed, Windows, days_of_times
from gtfk_mc._pricing.pooling import Holdings, Pools, pooled
from gtfk_mc._pricing.traced_model import TracedModel


class Rows(NamedTuple):
    """Row r is a value on node nodes[r] that still holds the flows after node cutoffs[r].

    The last `hidden` rows are tabulated, but not read on the paths. With `windows`, the flows near
    each of the others are listed too. With `cutoff_days`, the flows are those after these days,
    which may lie up to a month after the node.
    """

    nodes: Ints
    cutoffs: Ints
    hidden: int = 0
    windows: Windows | None = None
    cutoff_days: Ints | None = None
    calls: Ints | None = None  # as in a `Position`

    @property
    def shown(self) -> Ints:
        return self.nodes[: self.nodes.size - self.hidden]


class Indicator(NamedTuple):
    """1 on the paths where an option is still held, or has been exercised. `event` decides that."""

    slot: int
    event: int


ALWAYS = Indicator(0, -1)
# A row reads so many options by their moments. Smaller ones join its spline, at its nodes' values.
_MOST_SHARP = 8


class _Sharp(NamedTuple):
    """Options that go together, each with its weight. `size` is about their time value."""

    size: float
    indicator: Indicator
    options: list[tuple[float, Traced]]


class _Events(NamedTuple):
    """In the order added. An exercise has its `slots` from the start, and a fixing has 0."""

    slots: Ints
    condition_slots: Ints
    condition_events: Ints
    signs: Floats
    floors: Floats


class TableBuilder:
    """A function of the state is a `Traced` array on the lattice's grid.

    Only the rows that are `live` take what is added. A claim adds to `kinks` the times at which its
    payoff has one, so that initial margin looks closer there. `finish` leaves the `table`, the
    `samples` of its events in the table's order, and the `listed` flows with their weights.
    """

    def __init__(self, model: TracedModel, rate: Rate, rows: Rows, live: Flags) -> None:
        self.live = live
        self.model, self.rate, self.rows, self.rates = model, rate, rows, model.lattice(rate)
        self.lattice, self.size = self.rates.lattice, self.rates.size
        self.times, self.cutoffs = self.rates.times[rows.nodes], self.rates.times[rows.cutoffs]
        if rows.cutoff_days is not None:
            self.cutoffs = rows.cutoff_days / 365
        self.kinks: list[float] = []
        self._indicators, self._event_count, none = 1, 0, rows.nodes[:0]
        # By indicator: the rows that have a function, and its values. Options come as splines.
        self._used: dict[Indicator, Flags] = {}
        self._values: dict[Indicator, Traced] = {}
        self._options: dict[Indicator, Traced] = {}
        self._detailed: dict[tuple[int, Indicator, int], Traced] = {}
        self._sharp: dict[int, list[_Sharp]] = {}
        self._events = [_Events(none, none, none, np.empty(0), np.empty(0))]
        self._samples, self._payoffs = [Samples.alone(np.empty(0))], [self._zeros(0)]
        self._holdings = [Holdings(none, none, np.empty(0))]
        # Each account's row, node, slot and event; and its weight.
        self._accounts, self._account_weights = [np.empty((4, 0), np.int64)], [Traced(np.empty(0))]
        # A listed fixing's slot is not known yet, and stands as −1 − its event.
        self._listed, self._listed_weights = [Listed(none, none, none, none)], [Traced(np.empty(0))]

    def add_functions(self, rows: Flags, values: Traced, indicator: Indicator = ALWAYS) -> None:
        """Functions of the state now, one for each of the rows flagged."""
        rows, values = self._alive(rows, values)
        self._use(rows, indicator)
        self._values[indicator].add_at(rows, values)

    def add_option(
        self, rows: Flags, values: Traced, sign: float, indicator: Indicator = ALWAYS
    ) -> None:
        """The same, for sign × values that are never negative, on a grid of any detail.

        A spline is a mean of its coefficients. With none below 0, it cannot dip below 0 between
        nodes, and so a sold option is never an asset.
        """
        rows, values = self._alive(rows, values)
        plain = self.rates.splines(moving_as(np.maximum(values.value, 0.0), values))
        # A state that has not moved is read on its node, where the spline is exact as it stands.
        moved = self.times[rows, None] > min(map(_still_until, self.lattice.processes))
        signed = moving_as(np.where(moved, np.maximum(plain.value, 0.0), plain.value), plain) * sign
        if (detail := values.value.shape[-1] // self.size) > 1:
            for k, row in enumerate(np.flatnonzero(rows).tolist()):
                total = self._detailed.setdefault((row, indicator, detail), self._zeros(detail))
                total.add_at(slice(None), signed[k].reshape(detail, self.size))
            return
        self._use(rows, indicator)
        if indicator not in self._options:
            self._options[indicator] = self._zeros(rows.size)
        self._options[indicator].add_at(rows, signed)

    def add_sharp(
        self, rows: Flags, options: list[tuple[float, Traced]], indicator: Indicator
    ) -> None:
        """Options on two states, each as a weight and its moments of (3, state)."""
        size = abs(sum(weight * x.value[DEVIATION, self.lattice.origin] for weight, x in options))
        for row in np.flatnonzero(rows & self.live).tolist():
            (held := self._sharp.setdefault(row, [])).append(_Sharp(size, indicator, options))
            held.sort(key=lambda each: -each.size)
            if len(held) > _MOST_SHARP:
                _, its_indicator, smallest = held.pop()
                for weight, moments in smallest:
                    value = option_on_nodes(moments) * weight
                    self.add_functions(np.arange(rows.size) == row, value, its_indicator)

    def add_fixings(
        self,
        samples: Samples,
        payoffs: Traced,
        held: Flags,
        maturities: Floats,
        indicator: Indicator = ALWAYS,
        sign: float = 1.0,
        floor: float = -math.inf,
        all_of: bool = False,
    ) -> int:
        """Bonds to the `maturities`, in the amounts sign × max(payoff, floor) that events fix.

        held[event] flags the rows that hold an event's bond. One that no row holds is dropped,
        unless `all_of` them are wanted. Returns the number of the first event.
        """
        held = held & self.live
        needed, first = (held.sum(axis=1) > 0) | all_of, self._event_count
        event, row = np.nonzero(held[needed])
        due = np.maximum(maturities[needed][event], self.times[row])
        self._holdings.append(Holdings(event + self._event_count, row, due))
        kept, numbers = needed[samples.events], np.cumsum(needed) - 1
        samples = Samples(numbers[samples.events[kept]], samples.times[kept], samples.shares[kept])
        self._add_events(samples, payoffs[needed], 0, indicator, sign, floor)
        return first

    def add_exercise(
        self, time: float, gain: Traced, held: Indicator
    ) -> tuple[Indicator, Indicator]:
        """Exercise where the option is `held` and `gain` is positive.

        Returns the indicator of the paths that still hold it, and that of all others.
        """
        slot, event, self._indicators = self._indicators, self._event_count, self._indicators + 2
        self._add_events(Samples.alone(np.array([time])), gain.reshape(1, -1), slot, held, 1.0, 0.0)
        return Indicator(slot, event), Indicator(slot + 1, event)

    def add_accounts(
        self, rows: Ints, times: Floats, amounts: Traced, indicator: Indicator
    ) -> None:
        """Amounts that have earned the short rate since `times`, each up to its row."""
        live = self.live[rows]
        (row,), node, weights = self._on_nodes(times[live], amounts[live], rows[live])
        self._accounts.append(np.vstack((row, node, np.tile(indicator, (row.size, 1)).T)))
        self._account_weights.append(weights)

    def holds_flows(self, rows: Flags, last_day: int) -> bool:
        """Whether any flagged row holds or lists flows, if the last is so many days from today."""
        last = np.array([last_day / 365])
        return bool((self.cutoffs[rows] < last).any() or self.near_flows(last, rows)[0].size)

    def near_flows(self, times: Floats, rows: Flags) -> tuple[Ints, Ints]:
        """Of the flows paid at these times, each that a flagged row must list; and that row."""
        if (windows := self.rows.windows) is None or not self.live.all():
            return self.rows.nodes[:0], self.rows.nodes[:0]
        return windows.pairs(days_of_times(times), rows[: windows.first.size])

    def list_flows(self, rows: Ints, paid: Floats, amounts: Traced, slots: Ints | int) -> None:
        """Amounts that are multiplied by the registers in `slots`."""
        if rows.size:
            weights = amounts * exp(-self.rates.curve.logs(self.times))[rows]
            self._list(Listed(rows, days_of_times(paid), slots + 0 * rows, 0 * rows - 1), weights)

    def list_fixings(self, rows: Ints, paid: Floats, shares: Traced, events: Ints) -> None:
        """Shares of the amounts that events of `add_fixings` fix."""
        self.list_flows(rows, paid, shares, -1 - events)

    def list_accounts(
        self, rows: Ints, paid: Floats, times: Floats, amounts: Traced, indicator: Indicator
    ) -> None:
        """Amounts like those of `add_accounts`."""
        if rows.size:
            (row, day), node, weights = self._on_nodes(times, amounts, rows, days_of_times(paid))
            self._list(Listed(row, day, np.full(row.size, indicator.slot), node), weights)

    def finish(self) -> ValueTable:
        parameter, undiscount = self.model.parameter, exp(-self.rates.curve.logs(self.times))
        samples = Samples(*map(np.concatenate, zip(*self._samples, strict=True)))
        bridged = bridges(self.lattice, samples, self._event_count)
        order, axis = np.argsort(bridged[0].steps, kind="stable"), self.lattice.grid.axis
        bridged = [Bridge._make(x[order] for x in each) for each in bridged]
        # Each event's number in the table. The last entry keeps −1 as it is.
        numbers = np.append(np.argsort(order), -1)
        self.samples = samples._replace(events=numbers[samples.events])
        events_before = np.searchsorted(bridged[0].steps, np.arange(self.rates.times.size))

        held = Holdings(*map(np.concatenate, zip(*self._holdings, strict=True)))
        pools = pooled(held._replace(events=numbers[held.events]), self.lattice.breaks)
        # An amount keeps its slot until the last row that reads it.
        nodes = np.maximum(np.repeat(self.rows.nodes[pools.rows], pools.counts), 1)
        ring = 1 << (int((events_before[nodes] - pools.events).max(initial=1)) - 1).bit_length()
        listed = Listed(*map(np.concatenate, zip(*self._listed, strict=True)))
        if (fixed := listed.slots < 0).any():
            # Listed amounts are taken after the last row.
            ring = 1 << (order.size - 1).bit_length()
            listed.slots[fixed] = self._indicators + numbers[-1 - listed.slots[fixed]]
        self.listed = listed, concatenate(self._listed_weights)
        (events, loadings), *second = (
            (self._event_records(each, order, numbers, ring), np.ascontiguousarray(each.loadings))
            for each in bridged
        )
        each = np.ones(pools.rows.size), np.arange(pools.rows.size), pools.rows.size
        bonds = self.lattice.relative_bonds(self.times[pools.rows], pools.due, *each)
        keys, weights, functions = self._functions(undiscount)
        reads, terms, read_rows = _reads_and_terms(pools, keys, weights, events.slot, numbers)

        payoffs = concatenate(self._payoffs)[order]
        payoffs += self._lost_convexity(payoffs.value, bridged)
        account_rows, since, slots, deciders = np.hstack(self._accounts)
        by_row = np.argsort(account_rows, kind="stable")
        self.table = ValueTable(
            axis=axis,
            rows=_row_records(self.times.size, read_rows, account_rows),
            reads=reads[np.lexsort((reads.detail, read_rows))],
            terms=terms,
            functions=parameter(functions, is_splines=True),
            bonds=to_splines(bonds, axis),
            bond_scales=parameter(undiscount[pools.rows]),
            events=events,
            events_before=events_before,
            loadings=loadings,
            payoffs=parameter(self.rates.splines(payoffs), is_splines=True),
            accounts=Account.array(since=since, slot=slots, event=numbers[deciders])[by_row],
            account_weights=parameter(concatenate(self._account_weights)[by_row]),
            slots=self._indicators + ring,
            ring=ring,
            second=SecondState(*second[0], normal_spline()) if second else None,
        )
        return self.table

    def gain_deviations(self, events: Ints, deviations: Floats) -> Floats:
        """Those of exercises' gains, from those of (state, event); and 0 for other events.

        The gain's slopes are taken at its boundary nearest today's state.
        """
        lines, table = state_lines(self.lattice), self.table
        slopes = np.zeros((len(lines), len(table.events)))
        for event, line in itertools.product(np.flatnonzero(table.events.is_exercise), lines[::-1]):
            gain = table.payoffs[event]
            if (roots := np.flatnonzero(np.diff(gain[line.nodes] > 0))).size:
                root = range(self.size)[line.nodes][roots[np.abs(roots - line.origin).argmin()]]
                slopes[:, event] = [
                    (gain[root + x.nodes.step] - gain[root]) / x.grid.spacing for x in lines
                ]
        return np.sqrt(RateNoise.on(self.lattice).variance(slopes[:, events] * deviations))

    def _alive(self, rows: Flags, values: Traced) -> tuple[Flags, Traced]:
        """The `values` are one for each row, or one for all."""
        if self.live.all():
            return rows, values
        return rows & self.live, values[self.live[rows]] if values.value.ndim > 1 else values

    def _zeros(self, count: int) -> Traced:
        return Traced(np.zeros((count, self.size)))

    def _list(self, listed: Listed, weights: Traced) -> None:
        self._listed.append(listed)
        self._listed_weights.append(weights)

    def _on_nodes(
        self, times: Floats, amounts: Traced, *keys: Ints
    ) -> tuple[list[Ints], Ints, Traced]:
        """Accounts that open on nodes instead: their keys, their nodes, and their weights.

        The relative discount is interpolated linearly, which keeps its mean at 1.
        """
        nodes = self.rates.times
        after = np.maximum(np.searchsorted(nodes, times), 1)
        late = (times - nodes[after - 1]) / (nodes[after] - nodes[after - 1])
        columns = [*(np.tile(each, 2) for each in keys), np.append(after - 1, after)]
        leaders, which = distinct(*columns)
        weights = summed(which, concatenate([amounts * (1 - late), amounts * late]), leaders.size)
        *found, node = (each[leaders[weights.value != 0]] for each in columns)
        return found, node, weights[weights.value != 0] * exp(-self.rates.curve.logs(nodes[node]))

    def _use(self, rows: Flags, indicator: Indicator) -> None:
        if indicator not in self._used:
            self._used[indicator], self._values[indicator] = rows.copy(), self._zeros(rows.size)
        self._used[indicator] |= rows

    def _add_events(
        self, samples: Samples, payoffs: Traced, slot: int, condition: Indicator, *terms: float
    ) -> None:
        """`terms` are the sign and the floor."""
        count = len(payoffs.value)
        self._samples.append(samples._replace(events=samples.events + self._event_count))
        self._events.append(_Events(*(np.full(count, x) for x in (slot, *condition, *terms))))
        self._payoffs.append(payoffs)
        self._event_count += count

    def _event_records(self, bridged: Bridge, order: Ints, numbers: Ints, ring: int) -> Records:
        added = _Events(*(np.concatenate(x)[order] for x in zip(*self._events, strict=True)))
        return Event.array(
            step=bridged.steps,
            is_exercise=added.slots > 0,
            slot=np.where(
                added.slots, added.slots, self._indicators + np.arange(order.size) % ring
            ),
            condition_slot=added.condition_slots,
            condition_event=numbers[added.condition_events],
            sign=added.signs,
            floor=added.floors,
            level=bridged.levels,
            early=bridged.early,
            late=bridged.late,
        )

    def _functions(self, undiscount: Traced) -> tuple[Ints, Floats, Traced]:
        """Each function's row, indicator's slot and event, and detail; its weight; all splines."""
        keys, parts = list[tuple[int, ...]](), [self._zeros(0)]
        for indicator, used in self._used.items():
            part = self.rates.splines(self._values[indicator][used])
            if indicator in self._options:
                part += self._options[indicator][used]
            parts.append(part * undiscount[used].reshape(-1, 1))
            keys += [(row, *indicator, 1) for row in np.flatnonzero(used).tolist()]
        for (row, indicator, detail), part in self._detailed.items():
            parts.append(part * undiscount[row : row + 1].reshape(1, 1))
            keys.append((row, *indicator, detail))
        weights, has_units = [1.0] * len(keys), np.arange(MOMENTS)[:, None] != SKEW
        for row, held in self._sharp.items():
            scales = undiscount[row : row + 1].reshape(1, 1) * has_units + ~has_units
            for _, indicator, options in held:
                parts += [self.rates.splines(moments) * scales for _, moments in options]
                keys += [(row, *indicator, MOMENTS)] * len(options)
                weights += [weight for weight, _ in options]
        return np.array(keys, np.int64).reshape(-1, 4).T, np.array(weights), concatenate(parts)

    def _lost_convexity(self, payoffs: Floats, bridged: list[Bridge]) -> Floats:
        """What reading a payoff at a mean state loses: half its bends, times the lost variances."""
        lines, losses = state_lines(self.lattice), np.zeros(payoffs.shape)
        shaped = payoffs.reshape(-1, *shape_of(self.lattice.grid.axis))
        for k, (line, each) in enumerate(zip(lines, bridged, strict=True), 1):
            bends = np.pad(np.diff(shaped, 2, k), [(1 * (n == k),) * 2 for n in range(shaped.ndim)])
            lost = each.lost_variances[:, None] / line.grid.spacing**2
            losses += 0.5 * lost * bends.reshape(payoffs.shape)
        if len(lines) == 2 and payoffs.size:
            both = np.sqrt(np.abs(bridged[0].lost_variances * bridged[1].lost_variances))[:, None]
            cross = self.rates.slope(self.rates.slope(Traced(payoffs), 0), 1).value
            losses += RateNoise.on(self.lattice).correlations[0, 1] * both * cross
        return losses


def _still_until(process: StateProcess) -> float:
    """The time up to which σ is 0."""
    if not (scale := process.vol_scale):
        return 0.0 if process.sigma else math.inf
    moving = np.flatnonzero(np.array(scale.values) * process.sigma)
    return [0.0, *scale.times][moving[0]] if moving.size else math.inf


def _reads_and_terms(
    pools: Pools, keys: Ints, weights: Floats, slots: Ints, numbers: Ints
) -> tuple[Records, Records, Ints]:
    """The bonds' and then the functions', with each read's row. `slots` are the events'."""
    (rows, indicators, deciders, details), bonds = keys, np.arange(pools.rows.size)
    by_event = np.lexsort((pools.events, np.repeat(bonds, pools.counts)))
    terms = Term.array(
        slot=np.append(slots[pools.events[by_event]], indicators),
        event=np.append(pools.events[by_event], numbers[deciders]),
        weight=np.append(pools.weights[by_event], weights),
    )
    stops = np.cumsum(np.append(pools.counts, np.ones_like(rows)))
    reads = Read.array(
        is_bond=np.arange(stops.size) < bonds.size,
        spline=np.append(bonds, np.cumsum(details) - details),
        detail=np.append(np.ones_like(bonds), details),
        first_term=np.append(0, stops)[:-1],
        stop_term=stops,
    )
    return reads, terms, np.append(pools.rows, rows)


def _row_records(count: int, read_rows: Ints, account_rows: Ints) -> Records:
    reads, accounts = (np.bincount(each, minlength=count) for each in (read_rows, account_rows))
    first_reads, first_accounts = np.cumsum(reads) - reads, np.cumsum(accounts) - accounts
    return Row.array(
        first_read=first_reads,
        stop_read=first_reads + reads,
        first_account=first_accounts,
        stop_account=first_accounts + accounts,
    )
