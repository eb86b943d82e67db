"""How the rows of a netting set's exposure stand on its simulated dates."""

from typing import NamedTuple

from gtfk_kernels import Record


class Anchor(Record):
    """A range of rows that are valued in the market of one simulated `date`.

    That date stands on `node`, and its close-out on `closing`. With daily defaults, a step's days
    are valued twice: at its start, and at its end. Those are an anchor that `looks_ahead`, and one
    that does not. The parties' survival weighs a default on the anchor's rows by its entries
    `start` and `end`, and what follows those rows by `next_start` and `next_end`.
    """

    first_row: int
    stop_row: int
    date: int
    looks_ahead: bool
    node: int
    closing: int
    start: int
    end: int
    next_start: int
    next_end: int


class Span(NamedTuple):
    """The anchors of some whole steps. Arrays of their rows start at `first_row`."""

    first_anchor: int
    stop_anchor: int
    first_row: int
    rows: int
