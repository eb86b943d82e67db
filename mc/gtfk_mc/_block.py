"""One thread's paths for the block in hand. Each factor is simulated when first asked for."""

import numpy as np
from scipy.special import ndtr

from gtfk._jit import Floats
from gtfk_mc._lattice import Lattice, Party, Survival
from gtfk_mc._paths import BLOCK, Driver, Normals

# Factors take the first streams of normals. These start far above any number of factors.
_BRIDGE_STREAMS, _DEFAULT_STREAMS = 1 << 20, 1 << 21
_BRIDGE_STREAMS_A_CURRENCY = 128


class Block:
    def __init__(self, lattice: Lattice, seed: int, references: int) -> None:
        self.number = 0
        self._lattice, self._seed, self._steps = lattice, seed, lattice.timeline.steps
        self._normals = Normals(
            seed, len(lattice.market._common_factors) + 1 + references, self._steps
        )
        self._defaults = Normals(seed, references, 1, _DEFAULT_STREAMS)
        self._bridges: dict[str, Normals] = {}
        self._paths: dict[object, Floats] = {}
        self._held: dict[object, tuple[Driver, int]] = {}
        self._scratch: dict[str, Floats] = {}

    def _run(self, slot: object, driver: Driver) -> Floats:
        if slot not in self._paths:
            self._paths[slot] = np.empty((2, self._steps + 1, BLOCK))
        if self._held.get(slot) != (driver, self.number):
            driver.run(self._normals, self.number, *self._paths[slot])
            self._held[slot] = driver, self.number
        return self._paths[slot]

    def common(self, name: str) -> Floats:
        """A rate's states and discounts, or an exchange rate's noise second, by [node, path]."""
        return self._run(name, self._lattice.driver(name))

    def discounts(self) -> Floats:
        return self.common(self._lattice.market._rate_factor)[1]

    def survival(self, slot: str, party: Survival) -> Floats:
        return self._run(slot, party)[1] if isinstance(party, Driver) else party

    def reference(self, party: Party, name: str) -> tuple[Floats, Floats, Floats]:
        """A reference name's states, its survival, and the level at which each path defaults."""
        slot = list(party.references).index(name)
        states, survival = self._run(slot, party.references[name])
        return states, survival, ndtr(self._defaults.draw([slot], self.number)[slot, 0])

    def bridges(self, currency: str, count: int) -> Floats:
        if currency not in self._bridges or len(self._bridges[currency].values) < count:
            place = _BRIDGE_STREAMS_A_CURRENCY * self._lattice.market._currencies.index(currency)
            self._bridges[currency] = Normals(
                self._seed, count, self._steps, _BRIDGE_STREAMS + place
            )
        return self._bridges[currency].draw(range(count), self.number)

    def empty(self, purpose: str, rows: int) -> Floats:
        """An array that is used again, whenever the same purpose comes up."""
        if len(self._scratch.get(purpose, ())) < rows:
            self._scratch[purpose] = np.empty((rows, BLOCK))
        return self._scratch[purpose][:rows]

    def zeros(self, purpose: str, rows: int) -> Floats:
        array = self.empty(purpose, rows)
        array.fill(0.0)
        return array
