"""A step of two states back between any two times, which can also take in a payoff's kink."""

import copy
from collections.abc import Callable

import numpy as np

from gtfk._lattice.two_factors.grid import Grid2
from gtfk._lattice.two_factors.kinks import FineGrid, prices_where_positive
from gtfk._lattice.two_factors.links import Link
from gtfk_kernels import Floats
from gtfk_kernels.errors import InputError


class Rollback2:
    """What `Rollback` is for one factor. `Lattice2.step` makes it.

    Attributes
    ----------
    start, end : float
        In years.
    """

    def __init__(
        self,
        span: tuple[float, float],
        links: list[Link],
        grid: Grid2,
        rates: Floats,
        fine: Callable[[], FineGrid],
        origin: int | None,
    ) -> None:
        (self.start, self.end), self._links, self._rates = span, links, rates
        self._grid, self._fine, self._origin = grid, fine, origin
        self._gains: Floats | None = None
        # From today, the state prices that the grid misses at a kink. All states take them.
        self._missed = np.zeros(grid.size)

    def __call__(self, values: Floats) -> Floats:
        """The values at the start.

        Parameters
        ----------
        values : ndarray, shape (state,)
            On the lattice's grid, at the end.
        """
        given = self._grid._checked(values)
        rolled = self._masked(given[None].copy(), is_transposed=False)
        for link in reversed(self._links):
            link.backward(self._rates, rolled)
        return rolled[0] + self._missed @ given

    def transposed(self, prices: Floats) -> Floats:
        """The state prices at the end.

        Parameters
        ----------
        prices : ndarray, shape (state,) or (state, column)
            At the start.
        """
        if len(prices) != self._grid.size:
            raise InputError(f"prices must have {self._grid.size} rows, one for each state")
        rolled = np.array(np.reshape(prices, (len(prices), -1)).T, float, order="C")
        missed = np.outer(rolled.sum(axis=1), self._missed)
        for link in self._links:
            link.forward(self._rates, rolled)
        found = self._masked(rolled, is_transposed=True) + missed
        return np.ascontiguousarray(found.T).reshape(np.shape(prices))

    def where_positive(self, gains: Floats) -> "Rollback2":
        """The step over the ends at which `gains` is above 0.

        So `step.where_positive(gains)(gains)` rolls back max(gains, 0). That holds at each state
        from the first of the lattice's `nodes_before` the end, and at today's state. From a later
        start the result has ripples, which cancel as it is rolled further.

        Parameters
        ----------
        gains : ndarray, shape (state,)
            A smooth function at the end.
        """
        step = copy.copy(self)
        step._gains, _ = self._grid._checked(gains).copy(), self._fine()
        if self._origin is not None:
            today = 1.0 * (np.arange(self._grid.size) == self._origin)
            right = prices_where_positive(self._grid, self.transposed(today), step._gains)
            step._missed = right - step.transposed(today)
        return step

    def _masked(self, values: Floats, is_transposed: bool) -> Floats:
        if self._gains is None:
            return values
        return self._fine().masked(self._fine().indicator(self._gains), values, is_transposed)
