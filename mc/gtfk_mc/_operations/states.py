"""States: all that a value's reads need to know of where they are read.

Values come in batches of a block's lanes. On paths, a batch is a date. In a margin period, it is a
scenario that follows the paths up to the period's start, and then goes its own way. A kind of
states is a named tuple with the methods that are declared here.
"""

from typing import Any, NamedTuple

from gtfk_kernels import BLOCK, WIDTH, Floats, Ints, Lanes, generic, inline
from gtfk_kernels.lanes import at_least, if_less, item, load, magnitude, splat, store, to_double

States = Any


class Batch(NamedTuple):
    """Row `number` of a result reads the tables' `row`, which stands on `node`.

    Up to the node `start`, each lane follows its own path; or all follow `path`, unless that is −1.
    A scenario's random numbers start at `draws`.
    """

    number: int
    row: int
    node: int
    start: int
    path: int
    draws: int


# For the paths' own events, which belong to no batch.
NO_BATCH = Batch(0, 0, 0, 0, -1, 0)


@generic
def batch_count(states: States) -> Any:
    """How many batches there are."""


@generic
def batch_at(states: States, k: int) -> Any:
    """The k-th `Batch`, in order of time."""


@generic
def state_at(states: States, batch: Batch, i: int) -> Lanes:
    """The factor's x at the batch's node, in the lanes from i on; or a pair of them."""


@generic
def earlier_twin(states: States, batch: Batch, with_events: bool) -> Any:
    """The number of an earlier batch that has the same states, or −1."""


@generic
def fill_event_states(states: States, table: Any, event: int, batch: Batch, out: Floats) -> None:
    """out[lane] = x at the time of one of a `ValueTable`'s events. A second x follows it."""


@generic
def exercised(states: States, event: int, batch: Batch, gain: Lanes, i: int) -> Any:
    """The share that is exercised at this gain, and its derivative to the gain."""


@generic
def accrue(states: States, batch: Batch) -> None:
    """Prepare `growth` for a batch."""


@generic
def growth(states: States, account: int, since: int, batch: Batch, i: int) -> Lanes:
    """exp ∫r dt from the node `since` to the batch's."""


@generic
def rate_ratio(states: States, batch: Batch, i: int) -> Lanes:
    """How much more than on the path a change of the curve moves the rate, after the start."""


@generic
def fx_move(states: States, batch: Batch, i: int) -> Lanes:
    """An exchange rate at the batch's node, over that at its start."""


@inline
def of_path(array: Floats, at: int, i: int, path: int) -> Lanes:
    """From the row of paths that starts `at` there: each lane's own, or one path's in all."""
    return load(array, at + i) if path < 0 else splat(item(array, at + path))


@inline
def path_growth(discounts: Floats, since: int, until: int, i: int, path: int) -> Lanes:
    """D(since)/D(until), from the discounts by (node, path)."""
    now = at_least(of_path(discounts, until * BLOCK, i, path), 1e-200)
    return of_path(discounts, since * BLOCK, i, path) / now


@inline
def _loading(loadings: Floats, normals: Any, number: int, step: int) -> tuple[float, int]:
    """A normal's loading, or 0 past the last; and where its row for the step starts."""
    last = min(number, loadings.size - 1)
    return loadings[last] * (number == last), (last * normals.shape[1] + step) * BLOCK


class OnPaths(NamedTuple):
    """A factor on the paths themselves. An event's state comes from a bridge across its step:

        x(τ) = level + early · x(t[k]) + late · x(t[k+1]) + Σₙ loadingₙ zₙ.

    `flips` may name an exercise for each path, which is then decided the other way.
    """

    order: Ints  # (row,) the rows in order of time
    nodes: Ints  # (row,)
    states: Floats  # (node, path)
    discounts: Floats  # (node, path)
    bridge_normals: Any  # (normal, step, path)
    flips: Floats  # (path,) or empty

    def batch_count(self) -> int:
        return self.order.size

    def batch_at(self, k: int) -> Batch:
        row = self.order[k]
        return Batch(row, row, self.nodes[row], self.nodes[row], -1, 0)

    def state_at(self, batch: Batch, i: int) -> Lanes:
        return load(self.states, batch.node * BLOCK + i)

    def earlier_twin(self, batch: Batch, with_events: bool) -> int:
        return -1

    def fill_event_states(self, table: Any, event: int, batch: Batch, out: Floats) -> None:
        terms, states, normals = table.events[event], self.states, self.bridge_normals
        step, level, early, late = terms.step, terms.level, terms.early, terms.late
        loadings, count = table.loadings[event], table.loadings.shape[1]
        while count and not loadings[count - 1]:
            count -= 1
        for i in range(0, 0 if count else BLOCK, WIDTH):
            at = step * BLOCK + i
            store(out, i, level + early * load(states, at) + late * load(states, at + BLOCK))
        # Four normals at a time, in their own single precision.
        for first in range(0, count, 4):
            a, at_a = _loading(loadings, normals, first, step)
            b, at_b = _loading(loadings, normals, first + 1, step)
            c, at_c = _loading(loadings, normals, first + 2, step)
            d, at_d = _loading(loadings, normals, first + 3, step)
            for i in range(0, BLOCK, WIDTH):
                noise = a * load(normals, at_a + i) + b * load(normals, at_b + i)
                noise += c * load(normals, at_c + i) + d * load(normals, at_d + i)
                at = step * BLOCK + i
                if first:
                    known = load(out, i)
                else:
                    known = level + early * load(states, at) + late * load(states, at + BLOCK)
                store(out, i, known + to_double(noise))

    def exercised(self, event: int, batch: Batch, gain: Lanes, i: int) -> tuple[Lanes, Lanes]:
        """The jump has no derivative on a path, and so a term of its own in the adjoint."""
        if self.flips.size:
            gain = if_less(magnitude(load(self.flips, i) - event), 0.5, 0.0 - gain, gain)
        return if_less(0.0, gain, 1.0, 0.0), splat(0.0)

    def accrue(self, batch: Batch) -> None:
        pass

    def growth(self, account: int, since: int, batch: Batch, i: int) -> Lanes:
        return path_growth(self.discounts, since, batch.node, i, -1)

    def rate_ratio(self, batch: Batch, i: int) -> Lanes:
        return splat(1.0)

    def fx_move(self, batch: Batch, i: int) -> Lanes:
        return splat(1.0)


class BothStates(NamedTuple):
    """A rate's two factors, each in states of the same kind. Their effects on the rate multiply."""

    first: States
    second: States

    @property
    def discounts(self) -> Floats:
        return self.first.discounts

    def batch_count(self) -> int:
        return batch_count(self.first)

    def batch_at(self, k: int) -> Batch:
        return batch_at(self.first, k)

    def state_at(self, batch: Batch, i: int) -> Lanes:
        return state_at(self.first, batch, i), state_at(self.second, batch, i)

    def earlier_twin(self, batch: Batch, with_events: bool) -> int:
        twin = earlier_twin(self.first, batch, with_events)
        return twin if twin == earlier_twin(self.second, batch, with_events) else -1

    def fill_event_states(self, table: Any, event: int, batch: Batch, out: Floats) -> None:
        fill_event_states(self.first, table, event, batch, out)
        fill_event_states(self.second, table.second, event, batch, out[BLOCK:])

    def exercised(self, event: int, batch: Batch, gain: Lanes, i: int) -> tuple[Lanes, Lanes]:
        return exercised(self.first, event, batch, gain, i)

    def accrue(self, batch: Batch) -> None:
        accrue(self.first, batch)
        accrue(self.second, batch)

    def growth(self, account: int, since: int, batch: Batch, i: int) -> Lanes:
        grown = growth(self.first, account, since, batch, i)
        return grown * growth(self.second, account, since, batch, i)

    def rate_ratio(self, batch: Batch, i: int) -> Lanes:
        return rate_ratio(self.first, batch, i) * rate_ratio(self.second, batch, i)


def joined(states: list[States]) -> States:
    """Those of a rate, from those of each of its factors."""
    return BothStates(*states) if len(states) == 2 else states[0]


class PathsBar(NamedTuple):
    discounts: Floats
