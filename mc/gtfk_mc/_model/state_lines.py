"""A lattice's grid as one line for each state, through today's states."""

from typing import NamedTuple

from gtfk import Grid, Lattice, Lattice2, StateProcess

AnyLattice = Lattice | Lattice2


class StateLine(NamedTuple):
    """`nodes` pick the line from a function of the states. `origin` is today's place on it."""

    process: StateProcess
    grid: Grid
    nodes: slice
    origin: int


def state_lines(lattice: AnyLattice) -> list[StateLine]:
    if isinstance(lattice, Lattice):
        return [StateLine(lattice.process, lattice.grid, slice(0, None, 1), lattice.origin)]
    (first, second), grid, length = lattice.processes, lattice.grid, lattice.grid.second.size
    row, column = divmod(lattice.origin, length)
    return [
        StateLine(first, grid.first, slice(column, None, length), row),
        StateLine(second, grid.second, slice(row * length, (row + 1) * length, 1), column),
    ]
