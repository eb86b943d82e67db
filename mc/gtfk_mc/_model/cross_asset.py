"""The cross-asset model: a market's factors on one timeline, in the base money-market measure.

Each rate and intensity is a fitted model. An exchange rate is lognormal,

    dX/X = (r_base − r_foreign) dt + v(t) dW,

so a foreign rate's Brownian motion has the drift −ρ v. Each factor takes long GTFK steps by one
normal number, and those numbers are correlated as the Brownian motions are.
"""

import functools
import math
import threading
import weakref
from collections.abc import Callable, Container, Hashable, Iterable
from typing import Any, NamedTuple, cast

import numpy as np

from gtfk import Curve, FittedModel, FittedModel2, Lattice, Lattice2, PathSteps
from gtfk_kernels import Floats, Recent
from gtfk_mc._market.factors import OWN, Factor, FxRate, Intensity, Rate, SecondFactor
from gtfk_mc._market.market import Market, fingerprint
from gtfk_mc._market.price_noise import PriceNoise
from gtfk_mc._model.loadings import Loadings, combined, step_loadings
from gtfk_mc._model.paths import Driver
from gtfk_mc._model.state_lines import AnyLattice
from gtfk_mc._model.survival_control import SurvivalControl
from gtfk_mc._model.timeline import LONGEST_STEP, Timeline
from gtfk_mc._products.observables import Bonds, Observable

_KEPT_LATTICES, _KEPT_VARIANTS = 24, 64
# A netting set with more reference names than this spends time to save memory.
MANY_NAMES = 32
# Their tables take so many bytes for each name, date and state, and should fit in so many in all.
_BYTES_AN_ENTRY, _BYTES_FOR_NAMES = 56, 8e8
_WIDEST_STRIDE = 3


class Party(NamedTuple):
    """A counterparty, and the reference names that are simulated along with it.

    A party whose survival is fixed, or moves with nothing else, needs no paths and has no `driver`.
    `controls` are for it and for our own credit. `jumps` are those of currencies, at the default of
    any of these names.
    """

    name: Intensity
    driver: Driver | None
    references: dict[Factor, Driver]
    controls: dict[Factor, SurvivalControl]
    jumps: dict[Intensity, dict[Rate, float]]


class PathModel(NamedTuple):
    """What paths need of the model: arrays, which can travel. The first of `rates` is the base.

    Our own credit's stream of normals follows those of the rates and exchange rates.
    """

    times: Floats
    rates: list[Rate]
    drivers: dict[Factor, Driver]
    own_stream: int

    @classmethod
    def of(cls, market: Market, times: Floats, drivers: dict[Factor, Driver]) -> "PathModel":
        return cls(times, market._rates, drivers, market._common_factors.index(OWN))


class CrossAssetModel:
    """All netting sets share the common factors: rates, exchange rates and our own credit.

    Each lattice is built when first needed, as finely as the `observables` ask. Under a margin
    period, an exposure is a short move in value, so options get grids that are twice as fine.
    `most_names` counts one netting set's references. The parties' bonds reach `party_reach`
    years. Threads hold the `lock` to build. A copy
    starts with nothing built.
    """

    def __init__(
        self,
        market: Market,
        timeline: Timeline,
        observables: Iterable[Observable] = (),
        most_names: int = 0,
        margined: bool = False,
        party_reach: float = 0.0,
    ) -> None:
        self.market, self.timeline, self._names = market, timeline, most_names
        self._party_reach, self.has_many_names = party_reach, most_names > MANY_NAMES
        bonds = [x for x in observables if isinstance(x, Bonds)]
        self._loadings = _common_loadings(market, timeline)
        tenor = max((each.tenor for each in bonds), default=0)
        self._reach = max(tenor / 365, LONGEST_STEP) + LONGEST_STEP
        self._option_details: dict[Factor, int] = {x.rate: 1 + margined for x in bonds if x.kinked}
        self._definition = dict(vars(self))
        self.__setstate__(self._definition)

    def __getstate__(self) -> dict[str, Any]:
        return self._definition

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _definition=state)
        self.lock = threading.Lock()
        self._recent: Recent[Hashable, AnyLattice] = Recent(_KEPT_LATTICES)
        self._lattices: dict[Factor, AnyLattice] = {}
        # Of many reference names, only the path steps and the last lattice are kept.
        self._last_reference: Recent[Factor, AnyLattice] = Recent(1)
        self._reference_steps: dict[Factor, PathSteps] = {}
        self._parties = Recent[Hashable, Party](_KEPT_LATTICES)
        self._drivers: dict[Factor, Driver] = {}
        self._variants = Recent[Hashable, CrossAssetModel](_KEPT_VARIANTS)
        self._shared = weakref.WeakValueDictionary[Hashable, Floats]()

    @functools.cached_property
    def identity(self) -> Hashable:
        """All that its lattices depend on, beside each factor's own model."""
        grids = frozenset(self._option_details.items()), self._reach, self._party_reach
        return self.timeline.nodes.tobytes(), self.timeline.steps, *grids

    def share(self, earlier: "CrossAssetModel") -> None:
        """Take its recent lattices, wherever the factor's model and the timeline are the same."""
        mine, theirs = self.timeline, earlier.timeline
        if mine.steps == theirs.steps and np.array_equal(mine.nodes, theirs.nodes):
            self.lock, self._recent = earlier.lock, earlier._recent
            self._reference_steps |= {
                name: steps
                for name, steps in earlier._reference_steps.items()
                if self.market._sources[name] is earlier.market._sources[name]
            }

    def varied(self, name: Hashable, market: Callable[[], Market]) -> "CrossAssetModel":
        """The same in a market of that name, with the lattices of the factors that it leaves."""

        def build() -> CrossAssetModel:
            model, moved = object.__new__(CrossAssetModel), market()
            changes = {"market": moved, "_loadings": _common_loadings(moved, self.timeline)}
            model.__setstate__(self._definition | changes)
            model.share(self)
            is_same = {x: moved._sources[x] is self.market._sources[x] for x in self._lattices}
            model._lattices = {x: each for x, each in self._lattices.items() if is_same[x]}
            return model

        return self._variants.get(name, build)

    def shared(self, key: Hashable, build: Callable[[], Floats]) -> Floats:
        """One array for all the tables that ask for it, while any of them lasts."""
        if (found := self._shared.get(key)) is None:
            found = self._shared[key] = build()
        return found

    def lattice(self, factor: Factor) -> AnyLattice:
        """That of a rate or a reference name, on which values are tabulated."""
        if isinstance(factor, Intensity) and self.has_many_names:
            found = self._last_reference.get(factor, lambda: self._new(factor, LONGEST_STEP))
            assert isinstance(found, Lattice)
            steps = found.path_steps(self.timeline.steps, self.stride(found))
            self._reference_steps.setdefault(factor, steps)
            return found
        if factor not in self._lattices:
            reach = self._reach if isinstance(factor, Rate) else LONGEST_STEP
            self._lattices[factor] = self._recent_lattice(factor, reach)
        return self._lattices[factor]

    def party_lattice(self, party: Factor) -> Lattice:
        """That of a counterparty or of our own credit, which mostly serves paths."""
        return cast(Lattice, self._recent_lattice(party, self._party_reach))

    def multiplied(self, name: Intensity, lam: float) -> AnyLattice:
        """That of λ times a reference name's intensity."""

        def build() -> Lattice:
            model = cast(Lattice, self.lattice(name)).multiplied(lam)
            return Lattice(model, self.timeline.nodes, reach=LONGEST_STEP, option_detail=0)

        return self._recent.get((fingerprint(self.market._sources[name]), "times", lam), build)

    def stride(self, reference: AnyLattice) -> int:
        """A reference name's tables keep every so many nodes of its grid."""
        entries = self._names * self.timeline.steps * reference.grid.size
        wanted = math.ceil(entries * _BYTES_AN_ENTRY / _BYTES_FOR_NAMES)
        return min(wanted, _WIDEST_STRIDE) if self.has_many_names else 1

    def option_errors(self, factors: Container[Factor]) -> dict[Factor, tuple[float, ...]]:
        """For the random rates among `factors` that value options."""
        lattices = {rate: self.lattice(rate) for rate in self._option_details if rate in factors}
        random = {x: y for x, y in lattices.items() if any(each.sigma for each in y.processes)}
        return {rate: each.option_errors for rate, each in random.items()}

    def for_paths(self, factors: Iterable[Factor]) -> PathModel:
        """With the base rate, our own credit if it is random, and the common ones of `factors`."""
        market = self.market
        chosen = {market._base_rate, *factors}.intersection(self._loadings) - {OWN}
        chosen = {each for each in chosen if not isinstance(each, SecondFactor)}
        for factor in chosen - self._drivers.keys():
            self._drivers[factor] = self.driver(factor, self._loadings[factor])
        drivers = {factor: self._drivers[factor] for factor in chosen}
        if ours := self._party_driver(OWN, self._loadings[OWN]):
            drivers[OWN] = ours
        return PathModel.of(market, self.timeline.simulated, drivers)

    def party(self, counterparty: Intensity, references: tuple[Intensity, ...]) -> Party:
        key = counterparty, references
        return (
            self._party(*key) if references else self._parties.get(key, lambda: self._party(*key))
        )

    def _party(self, counterparty: Intensity, references: tuple[Intensity, ...]) -> Party:
        # No figure depends on two netting sets' names, so all sets can take the same streams.
        factors = [*self._loadings, counterparty, *references]
        loadings = step_loadings(self.market, factors, self.timeline.simulated)[
            len(self._loadings) :
        ]
        readers = np.bincount(np.concatenate([x.streams for x in loadings]), minlength=len(factors))
        many, drivers = len(references) > MANY_NAMES, dict[Factor, Driver]()
        for name, each in zip(references, loadings[1:], strict=True):
            alone = many and bool(readers[each.streams[-1]] == 1)
            drivers[name] = self.driver(name, each)._replace(alone=alone)
        parties: dict[Factor, Loadings] = {OWN: self._loadings[OWN], counterparty: loadings[0]}
        own, controls = {x: self._party_driver(x, each) for x, each in parties.items()}, {}
        for party, driver in own.items():
            # A control needs a stream that no other factor of the netting set reads.
            stream = factors.index(party)
            others = readers[stream] - (party != OWN)
            if driver and driver.loadings.streams[-1] == stream and not others:
                controls[party] = SurvivalControl.of(self.party_lattice(party), driver.loadings)
        found = {party: control for party, control in controls.items() if control}
        jumps = {x: each for x, each in self.market._jumps.items() if x in factors}
        return Party(counterparty, own[counterparty], drivers, found, jumps)

    def driver(self, factor: Factor, loadings: Loadings) -> Driver:
        """That of a rate, an exchange rate or a reference name."""
        if isinstance(factor, FxRate):
            loadings, deviations = self._price_steps(factor.rate)
            return Driver(PathSteps.lognormal(deviations), loadings, 0 * deviations)

        def driven(steps: PathSteps, own: Loadings) -> Driver:
            if not isinstance(factor, Rate) or factor == self.market._base_rate:
                return Driver(steps, own, np.zeros(self.timeline.steps))
            # A foreign rate's tables are in its own measure. In the base one its noise drifts.
            of_price, deviations = self._price_steps(factor)
            return Driver(steps, own, -deviations * own.correlation(of_price))

        if factor in self._reference_steps:
            return driven(self._reference_steps[factor], loadings)
        if isinstance(lattice := self.lattice(factor), Lattice):
            steps = self._reference_steps.get(factor) or lattice.path_steps(self.timeline.steps)
            return driven(steps, loadings)
        both = lattice.path_steps(self.timeline.steps)
        second = driven(both.second, self._loadings[SecondFactor(factor.name)])
        return driven(both.first, loadings)._replace(second=second, both=both)

    def _price_steps(self, unit: Rate) -> tuple[Loadings, Floats]:
        """The normal of its price in the base currency, and each step's deviation."""
        noise, parts = PriceNoise.of(self.market, unit), []
        for source in noise.sources:
            variances = noise._replace(sources=[source]).variance_to(self.timeline.simulated)
            parts.append((self._loadings[source.factor], np.sqrt(np.diff(variances))))
        return parts[0] if len(parts) == 1 else combined(parts)

    def _party_driver(self, party: Factor, loadings: Loadings) -> Driver | None:
        if not self.market._has_paths(party):
            return None
        steps = self.party_lattice(party).path_steps(self.timeline.steps)
        return Driver(steps, loadings, np.zeros(self.timeline.steps))

    def _recent_lattice(self, factor: Factor, reach: float) -> AnyLattice:
        key = fingerprint(self.market._sources[factor]), reach, self._option_details.get(factor, 0)
        return self._recent.get(key, lambda: self._new(factor, reach))

    def _new(self, factor: Factor, reach: float) -> AnyLattice:
        source, detail = self.market._sources[factor], self._option_details.get(factor, 0)
        # A fixed curve is a model without volatility.
        model = FittedModel.hull_white(source, 0, 0) if isinstance(source, Curve) else source
        times = self.timeline.nodes if reach else self.timeline.simulated
        if isinstance(model, FittedModel2):
            # A finer grid would double the memory, and Black's formula serves the last weeks.
            return Lattice2(model, times, reach=reach, option_detail=min(detail, 1))
        return Lattice(model, times, reach=reach, option_detail=detail)


def _common_loadings(market: Market, timeline: Timeline) -> dict[Factor, Loadings]:
    common = market._common_factors
    return dict(zip(common, step_loadings(market, common, timeline.simulated), strict=True))
