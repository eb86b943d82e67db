"""One thread's block of paths: each factor is simulated where it is first asked for.

Methods record calls in the program, and return the arrays that those will fill.
"""

import copy
import functools
import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from gtfk_kernels import BLOCK, Floats, Ints, kernel
from gtfk_mc._market.factors import Factor, Rate, SecondFactor
from gtfk_mc._model.cross_asset import MANY_NAMES, Party, PathModel
from gtfk_mc._model.paths import Driver, discount_both, evolve
from gtfk_mc._model.survival_control import SurvivalControl, fill_control
from gtfk_mc._operations.program import Program
from gtfk_mc._sampling.normals import FactorNormals, Normals, Sampler
from gtfk_mc._sampling.sobol import scrambling_keys

# Factors take the first streams of normals. These start far above any number of factors.
_BRIDGE_STREAMS, _DEFAULT_STREAMS, _INNER_STREAM, _DAY_STREAM = 1 << 20, 1 << 21, 1 << 22, 1 << 23
_PRICE_STREAMS, _BRIDGE_STREAMS_A_CURRENCY = 1 << 24, 128
# A rate with two factors takes twice as many for its bridge, from here on.
_PAIRED_BRIDGE_STREAMS = 3 << 19
NO_PATHS = np.empty((0, BLOCK))


class FactorBlock(NamedTuple):
    """An intensity's discount is its survival, and an exchange rate's is its lognormal noise.

    The states of a rate's second factor follow those of its first, as further rows.
    """

    states: Floats  # (node, path)
    discounts: Floats  # (node, path)


class Block:
    """`counted` is 1 for each path among the run's first `paths`, and else 0.

    The names of one netting set take the places of the last set's. Among many `references`, each
    name's paths last only until the next name's, unless they are to be kept.
    """

    def __init__(
        self, program: Program, model: PathModel, sampler: Sampler, paths: int, references: int
    ) -> None:
        self.program, self.counted, self.base_rate = program, np.empty(BLOCK), model.rates[0]
        self._model, self._sampler, self._steps = model, sampler, model.times.size - 1
        ours = model.own_stream
        self._normals = FactorNormals(program, sampler, ours + 2 + references, model.times, ours)
        self._defaults = Normals(program, sampler, references, 1, _DEFAULT_STREAMS)
        self._bridges: dict[Rate, Normals] = {}
        self._pairs: dict[tuple[int, ...], Normals] = {}
        self._days: Normals | None = None
        self._barriers: dict[int, Floats] = {}
        self._paths: dict[Hashable, FactorBlock] = {}
        self._controls: dict[bool, tuple[SurvivalControl, Floats]] = {}
        self._held: dict[Hashable, Driver] = {}
        self._first: Block | None = None
        program.record(_mark_counted, program.block, paths, self.counted)

    def varied(self, model: PathModel) -> "Block":
        """The same normals under another model. Its paths last until the next variant's.

        Factors that move as they do in the first block keep its paths.
        """
        block = copy.copy(self)
        block._model = model
        if self._first is None:
            block._first, block._paths, block._held, block._controls = self, {}, {}, {}
        return block

    def paths(self, factor: Factor, party: Party | None = None, keep: bool = False) -> FactorBlock:
        """Of a common factor, or of one of the party's names. A party's fixed curve has none."""
        if isinstance(factor, SecondFactor):
            return FactorBlock(self.paths(factor.rate).states[self._steps + 1 :], self._ones)
        if party and factor == party.name:
            return self.simulate("counterparty", party.driver)
        if party and factor in party.references:
            place = list(party.references).index(factor)
            kept = keep or len(party.references) <= MANY_NAMES
            kept |= self._held.get(place) is party.references[factor]
            return self.simulate(place if kept else "reference", party.references[factor])
        return self.simulate(factor, self._model.drivers.get(factor))

    def states_of(self, factor: Factor) -> list[Factor]:
        """Itself, and any second factor."""
        driver = self._model.drivers.get(factor)
        return [factor, SecondFactor(factor.name)] if driver and driver.second else [factor]

    @functools.cached_property
    def _ones(self) -> Floats:
        return np.ones((self._steps + 1, BLOCK))

    def simulate(self, place: Hashable, driver: Driver | None) -> FactorBlock:
        if driver is None:
            return FactorBlock(NO_PATHS, NO_PATHS)
        if self._first and driver.is_like(self._first._held.get(place)):
            return self._first._paths[place]
        nodes = self._steps + 1
        if place not in self._paths:
            rows = nodes * (2 if driver.second else 1), nodes
            self._paths[place] = FactorBlock(*(np.empty((each, BLOCK)) for each in rows))
        if self._held.get(place) is not driver:
            self._held[place], (states, discounts) = driver, self._paths[place]
            self._evolve(driver, states, discounts)
            if driver.second:
                self._evolve(driver.second, states[nodes:], discounts)
                self.program.record(discount_both, driver.both, states, discounts)
        return self._paths[place]

    def _evolve(self, driver: Driver, states: Floats, discounts: Floats) -> None:
        streams = driver.loadings.streams.tolist()
        drawn = self._normals.draw(streams[: len(streams) - driver.alone])
        if driver.alone:
            streams[-1] = self._normals.draw_in_passing(streams[-1])
        loadings = driver.loadings._replace(streams=np.array(streams, np.int64))
        self.program.record(evolve, driver.steps, loadings, driver.drifts, drawn, states, discounts)

    def control(self, name: Factor, party: Party) -> Floats | None:
        """C of (node, path), if the name has one. It lasts as the name's paths do.

        Pseudo-random paths each count as a sample of their own, and so cannot share their noise.
        """
        control, place = party.controls.get(name), name == party.name
        if control is None or self._sampler.kind != "sobol":
            return None
        first, paths = self._first, self.paths(name, party)
        if first and place in first._controls and any(paths is x for x in first._paths.values()):
            return first._controls[place][1]
        held, out = self._controls.get(place) or (None, np.empty((self._steps + 1, BLOCK)))
        if held is not control:
            self._controls[place] = control, out
            normals = self._normals.draw(control.loadings.streams.tolist())
            self.program.record(fill_control, control, normals, out)
        return out

    @property
    def discounts(self) -> Floats:
        return self.paths(self.base_rate).discounts

    def barriers(self, name: Factor, party: Party) -> Floats:
        """The level of survival at which a reference name defaults, on each path."""
        place = list(party.references).index(name)
        if place not in self._barriers:
            self._barriers[place], normals = np.empty(BLOCK), self._defaults.draw([place])
            self.program.record(_to_uniforms, normals[place, 0], self._barriers[place])
        return self._barriers[place]

    def bridge_normals(self, rate: Rate, count: int) -> Any:
        """So many for each step, as (normal, step, path)."""
        if rate not in self._bridges or len(self._bridges[rate].values) < count:
            place = _BRIDGE_STREAMS_A_CURRENCY * self._model.rates.index(rate)
            has_two = len(self.states_of(rate)) == 2
            first = _PAIRED_BRIDGE_STREAMS + 2 * place if has_two else _BRIDGE_STREAMS + place
            self._bridges[rate] = Normals(
                self.program, self._sampler, 2 * count, self._steps, first
            )
        return self._bridges[rate].draw(range(count))

    def price_normals(self, unit: Rate, paid: Rate, count: int) -> Any:
        """Up to two for each step of a pair, whichever way round, as (normal, step, path)."""
        low, high = pair = sorted(map(self._model.rates.index, (unit, paid)))
        if (key := tuple(pair)) not in self._pairs:
            first = _PRICE_STREAMS + high * (high - 1) + 2 * low
            self._pairs[key] = Normals(self.program, self._sampler, 2, self._steps, first)
        return self._pairs[key].draw(range(count))

    def day_normals(self, days: int) -> Any:
        """One for each of so many days, which is always the same number, as (day, path)."""
        if self._days is None:
            self._days = Normals(self.program, self._sampler, 1, days, _DAY_STREAM)
        return self._days.draw([0])[0]

    def inner_keys(self, count: int) -> Any:
        """Those that scramble the scenarios inside margin periods."""
        return scrambling_keys(self._sampler.seed, _INNER_STREAM, count)


@kernel
def _mark_counted(block: Ints, paths: int, counted: Floats) -> None:
    """counted[i] = 1{the block's path i is among the first `paths`}. It is (path,)."""
    for i in range(BLOCK):
        counted[i] = block[0] * BLOCK + i < paths


@kernel
def _to_uniforms(normals: Any, out: Floats) -> None:
    """out = N(normals). Both are (path,)."""
    for i in range(BLOCK):
        out[i] = 0.5 * math.erfc(-math.sqrt(0.5) * normals[i])
