"""The value of a position in one currency, as a table that any states can read.

On each row, it is a sum over reads and accounts:

    V = Σ (Σ weight × register) × spline(x)  +  Σ weight × register × growth of money.

A register holds an exercise indicator, or an amount that an earlier event fixed. Every trade comes
down to these, so a new one needs no new kernel.
"""

from typing import NamedTuple

from gtfk_kernels import Floats, Ints, Record, Records
from gtfk_kernels.splines import AnyAxis


class Event(Record):
    """A fixing or an exercise, at a time τ between simulation dates: t[step] < τ ≤ t[step + 1].

    With its payoff f, and the indicator c in `condition_slot`, it sets the register in `slot`:

        fixing:    amount = sign · c · max(f(x(τ)), floor)
        exercise:  unexercised = c · 1{f(x(τ)) ≤ 0},  and in the next slot 1 − unexercised.

    An exercise's f is the exercise value less the continuation value. `condition_event` set c.
    `level`, `early` and `late` are the bridge's terms, as `OnPaths` uses them.
    """

    step: int
    is_exercise: bool
    slot: int
    condition_slot: int
    condition_event: int
    sign: float
    floor: float
    level: float
    early: float
    late: float


class Term(Record):
    """A weight on the register in `slot`, which `event` set. Slot 0 is 1, and its event is −1."""

    slot: int
    event: int
    weight: float


class Read(Record):
    """A spline, times the sum of a range of terms, which are in the order of their events.

    A bond is a row of `bonds`, in which fixed amounts are held. Any other read has one term, an
    indicator, and takes `detail` rows of `functions` end to end: it is on a grid so many times
    finer, as an option near its expiry needs. With two states, such rows are an option's moments.
    """

    is_bond: bool
    spline: int
    detail: int
    first_term: int
    stop_term: int


class Account(Record):
    """Money at the short rate `since` a node, under the indicator in `slot`, which `event` set."""

    since: int
    slot: int
    event: int


class Row(Record):
    """Its ranges of reads, the plain ones first, and of accounts."""

    first_read: int
    stop_read: int
    first_account: int
    stop_account: int


class SecondState(NamedTuple):
    """What a table needs for a rate's second factor: that state's bridge, and Black's formula."""

    events: Records  # (event,) Event, with its own level, early and late
    loadings: Floats  # (event, normal)
    normal: Floats  # a spline of the normal distribution function


class ValueTable(NamedTuple):
    """The indicators take the first slots. Amounts take the last `ring` in turn, a power of 2."""

    axis: AnyAxis
    rows: Records  # (row,) Row
    reads: Records  # (read,) Read
    terms: Records  # (term,) Term
    functions: Floats  # (function, state) spline coefficients
    bonds: Floats  # (bond, state) the same, of R(t, T)
    bond_scales: Floats  # (bond,) 1/P(0, t)
    events: Records  # (event,) Event, in order of time
    events_before: Ints  # (node,) how many lie in the steps before it
    loadings: Floats  # (event, normal) of the bridge
    payoffs: Floats  # (event, state) spline coefficients of f
    accounts: Records  # (account,) Account
    account_weights: Floats  # (account,)
    slots: int
    ring: int
    second: SecondState | None = None


class TableBar(NamedTuple):
    """A short bond's ratio to its forward is taken not to move with the curve."""

    functions: Floats
    bond_scales: Floats
    payoffs: Floats
    account_weights: Floats
