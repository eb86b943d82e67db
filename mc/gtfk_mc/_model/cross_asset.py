"""A market's factors on one timeline, each built when it is first needed."""

import math
import threading
import weakref
from collections.abc import Callable, Container, Hashable, Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gtfk import Curve, FittedModel
from gtfk_kernels import WIDTH, Floats, Recent
from gtfk_kernels.splines import EVERY_NODE
from gtfk_mc._market.market import Market
from gtfk_mc._model.dynamics import Dynamics, dynamics, lognormal_noise
from gtfk_mc._model.factor import LONGEST_STEP, Factor, as_model
from gtfk_mc._model.loadings import Loadings, step_loadings
from gtfk_mc._model.paths import Driver
from gtfk_mc._model.timeline import Timeline
from gtfk_mc._pricing.option_probe import option_errors
from gtfk_mc._products.flows import Flows

# A party's survival: simulated, or a fixed array indexed [node, lane].
Survival = Driver | Floats
_KEPT_FACTORS = 24
_DEFINITION = "market", "timeline", "_common", "_loadings", "_longest_coupon", "_fine", "_names"
# A netting set with more reference names than this spends time to save memory.
MANY_NAMES = 32
# Their tables take so many bytes for each name, date and state, and should fit in so many in all.
_BYTES_AN_ENTRY, _BYTES_FOR_NAMES = 56, 8e8
_WIDEST_STRIDE = 3


class Party(NamedTuple):
    """A counterparty, and the reference names that are simulated along with it."""

    survival: Survival
    references: dict[str, Driver]


class Scene(NamedTuple):
    """What paths need of a lattice. The first of `currencies` is the base one."""

    times: Floats
    currencies: list[str]
    drivers: dict[str, Driver]


class _Built:
    """A factor, and its steps for paths once those are asked for."""

    def __init__(self, source: Curve | FittedModel, factor: Factor, steps: int) -> None:
        # Its identity is in the key, so the source must stay alive.
        self._source, self.factor, self._steps = source, factor, steps

    @cached_property
    def dynamics(self) -> Dynamics:
        return dynamics(self.factor, self._steps)

    @cached_property
    def option_errors(self) -> dict[str, float]:
        return option_errors(self.factor)


class Lattice:
    """All netting sets share the common factors: rates, exchange rates and our own credit.

    Threads hold its `lock` to build on it. A copy starts with no factor built. Under a margin
    period, an exposure is a short move in value, so options get grids that are twice as fine.
    """

    def __init__(
        self,
        market: Market,
        timeline: Timeline,
        flows: Iterable[Flows] = (),
        margined: bool = False,
    ) -> None:
        self.market, self.timeline = market, timeline
        self._common = market._common_factors
        self._loadings = step_loadings(market, self._common, timeline.simulated)
        self._longest_coupon, self._fine, self._names = 0, dict[int, int](), 0
        for each in flows:
            self._names = max(self._names, len({x.reference for _, x in each.claims} - {None}))
            lengths = [claim.longest_coupon for _, claim in each.claims]
            lengths.append(int((each.coupons.end - each.coupons.fixing).max(initial=0)))
            self._longest_coupon = max(self._longest_coupon, *lengths)
            self._fine |= {
                claim.currency: 1 + margined for _, claim in each.claims if not claim.reference
            }
        self._forget()

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _DEFINITION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._forget()

    def _forget(self) -> None:
        self.lock = threading.Lock()
        self._recent: Recent[tuple[object, ...], _Built] = Recent(_KEPT_FACTORS)
        self._factors: dict[str, _Built] = {}
        self._drivers: dict[str, Driver] = {}
        # Of many reference names, only the path tables and the last factor are kept.
        self._last_reference: Recent[str, Factor] = Recent(1)
        self._reference_dynamics: dict[str, Dynamics] = {}
        self._shared = weakref.WeakValueDictionary[Hashable, Floats]()

    def share(self, earlier: "Lattice") -> None:
        """Take its recent factors, wherever the model and the timeline are the same."""
        mine, theirs = self.timeline, earlier.timeline
        if mine.steps == theirs.steps and np.array_equal(mine.nodes, theirs.nodes):
            self.lock, self._recent = earlier.lock, earlier._recent
            self._reference_dynamics |= {
                name: tables
                for name, tables in earlier._reference_dynamics.items()
                if self.market._names[name].survival is earlier.market._names[name].survival
            }

    def shared(self, key: Hashable, build: Callable[[], Floats]) -> Floats:
        """One array for all the tables that ask for it, while any of them lasts."""
        if (found := self._shared.get(key)) is None:
            found = self._shared[key] = build()
        return found

    def rates(self, currency: int) -> Factor:
        return self._rates(currency).factor

    def option_errors(self, factors: Container[str]) -> dict[str, dict[str, float]]:
        """For the rates among `factors` that value options."""
        rates = {self._common[k]: self._rates(k) for k in self._fine if self._common[k] in factors}
        return {name: each.option_errors for name, each in rates.items() if each.option_errors}

    def reference(self, name: str) -> Factor:
        if self._names <= MANY_NAMES:
            return self._kept(f"CR:{name}", LONGEST_STEP).factor
        model, timeline = as_model(self.market._names[name].survival), self.timeline
        factor = self._last_reference.get(name, lambda: Factor(model, timeline.nodes, LONGEST_STEP))
        if name not in self._reference_dynamics:
            states = self.tabulated_states(factor)
            self._reference_dynamics[name] = dynamics(factor, timeline.steps, states)
        return factor

    def tabulated_states(self, reference: Factor) -> slice:
        """The nodes of a reference name's grid that its tables keep. Today's state is one."""
        if self._names <= MANY_NAMES:
            return EVERY_NODE
        entries = self._names * self.timeline.steps * reference.grid.size
        stride = min(math.ceil(entries * _BYTES_AN_ENTRY / _BYTES_FOR_NAMES), _WIDEST_STRIDE)
        return slice(reference.start % stride, None, stride)

    def _rates(self, currency: int) -> _Built:
        reach = max(self._longest_coupon / 365, LONGEST_STEP) + LONGEST_STEP
        return self._kept(self._common[currency], reach, self._fine.get(currency, 0))

    def _kept(self, name: str, reach: float, fine: int = 0) -> _Built:
        if name not in self._factors:
            self._factors[name] = self._built(self.market._sources[name], reach, fine)
        return self._factors[name]

    def _built(self, source: Curve | FittedModel, reach: float = 0.0, fine: int = 0) -> _Built:
        def build() -> _Built:
            nodes = self.timeline.nodes if reach else self.timeline.simulated
            return _Built(source, Factor(as_model(source), nodes, reach, fine), self.timeline.steps)

        return self._recent.get((id(source), reach, fine), build)

    def driver(self, name: str) -> Driver:
        """That of a rate or an exchange rate."""
        if name not in self._drivers:
            position, currency = self._common.index(name), name[3:]
            loadings, fx = self._loadings[position], self.market.fx.get(currency)
            deviations = (fx.vol if fx else 0.0) * np.sqrt(np.diff(self.timeline.simulated))
            if name.startswith("FX:"):
                self._drivers[name] = Driver(lognormal_noise(deviations), loadings)
            else:
                # A foreign rate's tables are in its own measure. In the base one its noise drifts.
                against = self._loadings[self._common.index(f"FX:{currency}")] if fx else loadings
                drifts = -deviations * loadings.correlation(against)
                self._drivers[name] = Driver(self._rates(position).dynamics, loadings, drifts)
        return self._drivers[name]

    def scene(self, factors: Iterable[str]) -> Scene:
        """With the drivers of the base rate, and of the common ones among `factors`."""
        names = {self._common[0], *factors}.intersection(self._common)
        drivers = {name: self.driver(name) for name in names}
        return Scene(self.timeline.simulated, self.market._currencies, drivers)

    @cached_property
    def own_survival(self) -> Survival:
        return self._survival(
            self.market.own.survival if self.market.own else Curve.flat(0.0), self._loadings[-1]
        )

    def party(self, counterparty: str, references: tuple[str, ...]) -> Party:
        # No figure depends on two netting sets' names, so all sets can take the same streams.
        names = [*self._common, f"CR:{counterparty}", *(f"CR:{name}" for name in references)]
        loadings = step_loadings(self.market, names, self.timeline.simulated)[len(self._common) :]
        survival = self._survival(self.market.counterparties[counterparty].survival, loadings[0])
        readers = np.bincount(np.concatenate([each.streams for each in loadings]))
        many = len(references) > MANY_NAMES
        drivers = {
            name: self.credit_driver(name, own, many and bool(readers[own.streams[-1]] == 1))
            for name, own in zip(references, loadings[1:], strict=True)
        }
        return Party(survival, drivers)

    def credit_driver(self, name: str, loadings: Loadings, alone: bool = False) -> Driver:
        if self._names <= MANY_NAMES:
            return Driver(self._kept(f"CR:{name}", LONGEST_STEP).dynamics, loadings)
        if name not in self._reference_dynamics:
            self.reference(name)
        return Driver(self._reference_dynamics[name], loadings, alone=alone)

    def _survival(self, source: Curve | FittedModel, loadings: Loadings) -> Survival:
        if isinstance(source, FittedModel):
            built = self._built(source)
            return Driver(built.dynamics, loadings, factor=built.factor)
        return np.repeat(source.value(self.timeline.simulated)[:, None], WIDTH, axis=1)
