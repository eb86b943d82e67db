"""The bands of consecutive steps in one buffer, so that a kernel can cross many of them."""

from typing import NamedTuple

import numpy as np

from gtfk._steps.band import Band, carry_back, carry_forward
from gtfk_kernels import WIDTH, Floats, Ints, kernel
from gtfk_kernels.lanes import item, load, splat, store


class Chain(NamedTuple):
    """Link k is scales[k] times the band of width widths[k] at entries[offsets[k]:].

    Links that differ by their scale alone share an offset. A range of links is `start` to `stop`.
    """

    entries: Floats
    offsets: Ints
    widths: Ints
    firsts: Ints
    scales: Floats


class ChainBuilder:
    def __init__(self, links: int, size: int) -> None:
        whole = np.zeros((2, links), np.int64)
        firsts = np.zeros((links, size), np.int64)
        self.chain = Chain(np.empty(0), whole[0], whole[1], firsts, np.ones(links))
        self._used = 0

    def put(self, links: int | Ints, band: Band) -> None:
        chain, end = self.chain, self._used + band.entries.size
        if end > chain.entries.size:
            # Pages that are never written take no memory.
            entries = np.empty(end + 2 * band.entries.size * int((chain.widths == 0).sum()))
            entries[: self._used] = chain.entries[: self._used]
            self.chain = chain = chain._replace(entries=entries)
        chain.entries[self._used : end] = band.entries.ravel()
        chain.offsets[links], chain.widths[links] = self._used, band.entries.shape[1]
        chain.firsts[links], self._used = band.first, end

    def finish(self) -> Chain:
        return self.chain._replace(entries=self.chain.entries[: self._used])


@kernel
def backward(chain: Chain, start: int, stop: int, values: Floats) -> Floats:
    for k in range(stop - 1, start - 1, -1):
        band = chain.entries[chain.offsets[k] :]
        values = carry_back(band, chain.widths[k], chain.firsts[k], chain.scales[k], values)
    return values


@kernel
def sweep(chain: Chain, starts: Ints, first: int, last: int, values: Floats) -> None:
    """Add to each row of values, from `last` − 1 down to `first`, the next row carried back.

    Row n stands at the start of link starts[n].
    """
    for row in range(last - 1, first - 1, -1):
        carried = backward(chain, starts[row], starts[row + 1], values[row + 1])
        for i in range(carried.size):
            values[row, i] += carried[i]


@kernel
def backward_columns(chain: Chain, start: int, stop: int, values: Floats) -> Floats:
    """`backward` for each column of `values`, whose count is a multiple of the lane width."""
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
    for k in range(start, stop):
        band = chain.entries[chain.offsets[k] :]
        prices = carry_forward(band, chain.widths[k], chain.firsts[k], chain.scales[k], prices)
    return prices
