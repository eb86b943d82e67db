"""The bands of consecutive steps in one buffer, so that a kernel can cross many of them."""

from typing import NamedTuple

import numpy as np

from gtfk._steps.band import Band, roll_back, roll_forward
from gtfk_kernels import WIDTH, Floats, Ints, kernel
from gtfk_kernels.lanes import item, load, splat, store


class Chain(NamedTuple):
    """Link k is the matrix Bₖ: scales[k] times the band of width widths[k] at entries[offsets[k]:].

    Links that differ by their scale alone share an offset. A range of links is `start` to `stop`.
    """

    entries: Floats  # (entry,)  each band's (node, width), flattened
    offsets: Ints  # (link,)
    widths: Ints  # (link,)
    firsts: Ints  # (link, node)  the column of each row's first entry
    scales: Floats  # (link,)


class ChainBuilder:
    def __init__(self, links: int, size: int) -> None:
        offsets, widths = np.zeros((2, links), np.int64)
        firsts = np.zeros((links, size), np.int64)
        self.chain = Chain(np.empty(0), offsets, widths, firsts, np.ones(links))
        self._used = 0

    def put(self, links: int | Ints, band: Band) -> None:
        """Make `band` the matrix of one link, or of several."""
        self.room(links, band.first, band.entries.shape[1])[:] = band.entries

    def room(self, links: int | Ints, first: Ints, width: int) -> Floats:
        """The entries of a band for those links, as (node, width), for the caller to fill."""
        chain, size = self.chain, first.size * width
        start, end = self._used, self._used + size
        if end > chain.entries.size:
            # Pages that are never written take no memory.
            entries = np.empty(end + 2 * size * int((chain.widths == 0).sum()))
            entries[: self._used] = chain.entries[: self._used]
            self.chain = chain = chain._replace(entries=entries)
        chain.offsets[links], chain.widths[links] = start, width
        chain.firsts[links], self._used = first, end
        return chain.entries[start:end].reshape(-1, width)

    def finish(self) -> Chain:
        return self.chain._replace(entries=self.chain.entries[: self._used])


@kernel
def backward(chain: Chain, start: int, stop: int, values: Floats) -> Floats:
    """Roll values back:  B[start] ⋯ B[stop − 1] values. They and the result are (node,)."""
    for k in range(stop - 1, start - 1, -1):
        band = chain.entries[chain.offsets[k] :]
        values = roll_back(band, chain.widths[k], chain.firsts[k], chain.scales[k], values)
    return values


@kernel
def sweep(chain: Chain, starts: Ints, first: int, last: int, values: Floats) -> None:
    """Backward induction, in place, for the dates n from `last` − 1 down to `first`.

        values[n] += B[starts[n]] ⋯ B[starts[n + 1] − 1] values[n + 1]

    starts: (date,), the link that starts at each date. values: (date, node).
    """
    for date in range(last - 1, first - 1, -1):
        rolled = backward(chain, starts[date], starts[date + 1], values[date + 1])
        for i in range(rolled.size):
            values[date, i] += rolled[i]


@kernel
def backward_columns(chain: Chain, start: int, stop: int, values: Floats) -> Floats:
    """B[start] ⋯ B[stop − 1] values, for many columns at once.

    `values` and the result are (node, column), and the columns a multiple of the lane width.
    """
    size, columns = values.shape
    for link in range(stop - 1, start - 1, -1):
        entries, width, result = chain.entries, chain.widths[link], np.empty((size, columns))
        for column in range(0, columns, WIDTH):
            for i in range(size):
                row, first = chain.offsets[link] + i * width, chain.firsts[link, i]
                # Four running sums hide the latency of each addition.
                a = b = c = d = splat(0.0)
                for k in range(0, width, 4):
                    at = (first + k) * columns + column
                    a += item(entries, row + k) * load(values, at)
                    b += item(entries, row + k + 1) * load(values, at + columns)
                    c += item(entries, row + k + 2) * load(values, at + 2 * columns)
                    d += item(entries, row + k + 3) * load(values, at + 3 * columns)
                store(result, i * columns + column, chain.scales[link] * ((a + b) + (c + d)))
        values = result
    return values


@kernel
def forward(chain: Chain, start: int, stop: int, prices: Floats) -> Floats:
    """Roll state prices forward:  prices B[start] ⋯ B[stop − 1]. They and the result: (node,)."""
    for k in range(start, stop):
        band = chain.entries[chain.offsets[k] :]
        prices = roll_forward(band, chain.widths[k], chain.firsts[k], chain.scales[k], prices)
    return prices
