"""One thread's arrays for a block of paths, and the tape of the kernel calls that fill them.

Methods record calls, and return the arrays that those will fill. Each factor is simulated where it
is first asked for.
"""

import contextlib
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from gtfk_kernels import BLOCK, Floats, Ints, kernel
from gtfk_mc._model.cross_asset import MANY_NAMES, Party, Scene, Survival
from gtfk_mc._model.paths import Driver
from gtfk_mc._operations.program import Tape
from gtfk_mc._pricing.values import ValueTable
from gtfk_mc._sampling.normals import FactorNormals, Normals, Sampler
from gtfk_mc._sampling.sobol import scrambling_keys

# Factors take the first streams of normals. These start far above any number of factors.
_BRIDGE_STREAMS, _DEFAULT_STREAMS, _INNER_STREAM = 1 << 20, 1 << 21, 1 << 22
_BRIDGE_STREAMS_A_CURRENCY = 128
_NO_FLIPS, _NEVER = np.empty(0), np.zeros(BLOCK)


class Variant(NamedTuple):
    """The same paths with some decisions reversed, or with no reference name failing.

    `flips` holds each path's exercise decision to reverse, by currency.
    """

    flips: Mapping[str, Floats] = {}
    defaults: bool = True


class Block:
    """`counted` is 1 for each path among the run's first `paths`, and else 0."""

    def __init__(self, scene: Scene, sampler: Sampler, paths: int, references: int) -> None:
        self.tape = tape = Tape()
        self.record, self.counted = tape.record, np.empty(BLOCK)
        self._scene, self._sampler, self._steps = scene, sampler, scene.times.size - 1
        # Our own credit's stream follows those of the rates and exchange rates.
        own, times = 2 * len(scene.currencies) - 1, scene.times
        self._normals = FactorNormals(tape, sampler, own + 2 + references, times, own)
        self._defaults = Normals(tape, sampler, references, 1, _DEFAULT_STREAMS)
        self._bridges: dict[str, Normals] = {}
        self._barriers: dict[int, Floats] = {}
        self._paths: dict[object, Floats] = {}
        self._held: dict[object, Driver] = {}
        self._scratch: dict[str, Floats] = {}
        self._variant, self.base_rate = Variant(), f"IR:{scene.currencies[0]}"
        tape.record(_mark_counted, tape.block, paths, self.counted)

    def _run(self, slot: object, driver: Driver) -> Floats:
        if slot not in self._paths:
            self._paths[slot] = np.empty((2, self._steps + 1, BLOCK))
        if self._held.get(slot) is not driver:
            driver.record(self.tape, self._normals, *self._paths[slot])
            self._held[slot] = driver
        return self._paths[slot]

    def common(self, name: str) -> Floats:
        """A rate's states and discounts, or an exchange rate's noise second, by [node, path]."""
        return self._run(name, self._scene.drivers[name])

    def discounts(self) -> Floats:
        return self.common(self.base_rate)[1]

    def survival(self, slot: str, party: Survival) -> Floats:
        return self._run(slot, party)[1] if isinstance(party, Driver) else party

    def states(self, slot: str, party: Survival) -> Floats:
        assert isinstance(party, Driver)
        return self._run(slot, party)[0]

    def reference(
        self, party: Party, name: str, kept: bool = False
    ) -> tuple[Floats, Floats, Floats]:
        """A reference name's states, its survival, and the level at which each path defaults.

        Among many names, its paths last until the next name's, unless they are `kept`.
        """
        slot = list(party.references).index(name)
        kept = kept or len(party.references) <= MANY_NAMES
        states, survival = self._run(slot if kept else "reference", party.references[name])
        if slot not in self._barriers:
            self._barriers[slot] = np.empty(BLOCK)
            self.record(_to_uniforms, self._defaults.draw([slot])[slot, 0], self._barriers[slot])
        return states, survival, self._barriers[slot] if self._variant.defaults else _NEVER

    def flips(self, decider: str) -> Floats:
        return self._variant.flips.get(decider, _NO_FLIPS)

    @contextlib.contextmanager
    def aside(self, variant: Variant) -> Iterator[None]:
        """Calls recorded inside see the variant, and fill arrays of their own."""
        scratch, self._scratch, self._variant = self._scratch, {}, variant
        yield
        self._scratch, self._variant = scratch, Variant()

    def bridges(self, currency: str, table: ValueTable) -> Any:
        count = table.events.mixes.shape[1] - 3
        if currency not in self._bridges or len(self._bridges[currency].values) < count:
            place = _BRIDGE_STREAMS_A_CURRENCY * self._scene.currencies.index(currency)
            self._bridges[currency] = Normals(
                self.tape,
                self._sampler,
                2 * count,
                self._steps,
                _BRIDGE_STREAMS + place,
            )
        return self._bridges[currency].draw(range(count))

    def inner_keys(self, count: int) -> Any:
        """Those that scramble the scenarios inside margin periods."""
        return scrambling_keys(self._sampler.seed, _INNER_STREAM, count)

    def empty(self, purpose: str, *shape: int) -> Floats:
        """An array of rows of paths that is used again, whenever the same purpose comes up."""
        rows = math.prod(shape)
        if purpose not in self._scratch or len(self._scratch[purpose]) < rows:
            self._scratch[purpose] = np.empty((2 * rows, BLOCK))
        return self._scratch[purpose][:rows].reshape(*shape, BLOCK)

    def zeros(self, purpose: str, rows: int) -> Floats:
        array = self.empty(purpose, rows)
        self.record(_clear, array.reshape(-1))
        return array


@kernel
def _mark_counted(block: Ints, paths: int, counted: Floats) -> None:
    for i in range(BLOCK):
        counted[i] = block[0] * BLOCK + i < paths


@kernel
def _to_uniforms(normals: Any, out: Floats) -> None:
    for i in range(BLOCK):
        out[i] = 0.5 * math.erfc(-math.sqrt(0.5) * normals[i])


@kernel
def _clear(values: Floats) -> None:
    for i in range(values.size):
        values[i] = 0.0
