"""The streams of normal numbers that drive a block of paths."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from gtfk_kernels import BLOCK, Floats, Ints, kernel
from gtfk_mc._basics.names import Choices
from gtfk_mc._operations.program import Program
from gtfk_mc._sampling.brownian import KNOTS, BrownianBridge, draw_bridged
from gtfk_mc._sampling.pseudo import STEPS_PER_DRAW, draw_normals
from gtfk_mc._sampling.sobol import (
    DIMENSIONS,
    directions,
    run_of,
    scrambling_keys,
    stratified_normals,
)

SAMPLERS = Choices("sobol", "pseudo")
# Our own credit and the reference names share the last dimensions, so many each.
_SPARE_DIMENSIONS, _SPARE_EACH = 64, 8


class Sampler(NamedTuple):
    """With `blocks_each`, Sobol's scramblings take so many whole blocks, one after another."""

    kind: str
    seed: int
    blocks_each: int = 0


class Normals:
    """Normals indexed [stream, step, path]. A stream is drawn where the program first needs it."""

    def __init__(
        self, program: Program, sampler: Sampler, streams: int, steps: int, first_stream: int
    ) -> None:
        self._program, self._sampler, self._first_stream = program, sampler, first_stream
        rows = -(-steps // STEPS_PER_DRAW) * STEPS_PER_DRAW
        self.values: Any = np.empty((streams + 1, rows, BLOCK), np.float32)
        self._steps, self._drawn = steps, set[int]()

    def draw(self, streams: Iterable[int]) -> Any:
        for stream in sorted(set(streams) - self._drawn):
            self._drawn.add(stream)
            self._draw(stream, self.values[stream])
        return self.values

    def draw_in_passing(self, stream: int) -> int:
        """Its place in the values, which it keeps until the next such call."""
        self._draw(stream, self.values[-1])
        return len(self.values) - 1

    def _draw(self, stream: int, out: Any) -> None:
        number = self._first_stream + stream
        if self._sampler.kind == "pseudo":
            self._program.record(draw_normals, self._sampler.seed, number, self._program.block, out)
        else:
            self._draw_sobol(number, out[: self._steps])

    def _draw_sobol(self, stream: int, out: Any) -> None:
        keys = scrambling_keys(self._sampler.seed, stream, len(out))
        self._program.record(
            _draw_stratified, keys, self._program.block, self._sampler.blocks_each, out
        )


class FactorNormals(Normals):
    """The factors' streams, which are the steps of Brownian motions. `ours` is our credit's."""

    def __init__(
        self, program: Program, sampler: Sampler, streams: int, times: Floats, ours: int
    ) -> None:
        super().__init__(program, sampler, streams, times.size - 1, 0)
        self._ours, self._bridge = ours, BrownianBridge.through(times)
        self._path = np.zeros((len(KNOTS) + 2, BLOCK), np.float32)

    def _dimensions(self, stream: int) -> Ints:
        """Rates, exchange rates and the counterparty take the first dimensions in turn."""
        ours, spare = self._ours, DIMENSIONS - _SPARE_DIMENSIONS
        if stream < ours or stream == ours + 1:
            return np.arange(min(stream, ours), spare, ours + 1)
        first = spare + _SPARE_EACH * max(stream - ours - 1, 0)
        return np.arange(first, min(first + _SPARE_EACH, DIMENSIONS))

    def _draw_sobol(self, stream: int, out: Any) -> None:
        keys = scrambling_keys(self._sampler.seed, stream, len(KNOTS) + len(out))
        points = directions()[self._dimensions(stream)], keys
        run = self._program.block, self._sampler.blocks_each
        self._program.record(draw_bridged, self._bridge, *points, *run, self._path, out)


@kernel
def _draw_stratified(keys: Any, block: Ints, each: int, out: Any) -> None:
    """Fill out[step, path] with normals that are stratified in each step, by keys[step]."""
    for row in range(len(out)):
        stratified_normals(keys[row], run_of(block[0], BLOCK, each), out[row])
