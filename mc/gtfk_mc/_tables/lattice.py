"""A market's factors on one timeline, each built when it is first needed."""

import threading
from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gtfk._curve import Curve
from gtfk._fitted import FittedModel
from gtfk._jit import Floats
from gtfk._lanes import WIDTH
from gtfk_mc._market.market import Market
from gtfk_mc._tables.dynamics import Dynamics, dynamics, lognormal_noise
from gtfk_mc._tables.factor import LONGEST_STEP, Factor, as_model
from gtfk_mc._tables.flows import Flows
from gtfk_mc._tables.paths import Driver
from gtfk_mc._tables.timeline import Timeline, step_loadings

# A party's survival: simulated, or a fixed array indexed [node, lane].
Survival = Driver | Floats
_DEFINITION = "market", "timeline", "_common", "_loadings", "_longest_coupon", "_with_options"


class Party(NamedTuple):
    """A counterparty, and the reference names that are simulated along with it."""

    survival: Survival
    references: dict[str, Driver]


class Scene(NamedTuple):
    """What paths need of a lattice. The first of `currencies` is the base one."""

    times: Floats
    currencies: list[str]
    drivers: dict[str, Driver]


class Lattice:
    """All netting sets share the common factors: rates, exchange rates and our own credit.

    Threads hold its `lock` to build on it. A copy starts with no factor built.
    """

    def __init__(self, market: Market, timeline: Timeline, flows: Iterable[Flows] = ()) -> None:
        self.market, self.timeline = market, timeline
        self._common = market._common_factors
        self._loadings = step_loadings(market, self._common, timeline.simulated)
        self._longest_coupon, self._with_options = 0, set()
        for each in flows:
            lengths = [claim.longest_coupon for _, claim in each.claims]
            lengths.append(int((each.coupons.end - each.coupons.fixing).max(initial=0)))
            self._longest_coupon = max(self._longest_coupon, *lengths)
            self._with_options |= {
                claim.currency for _, claim in each.claims if not claim.reference
            }
        self._forget()

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _DEFINITION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._forget()

    def _forget(self) -> None:
        self.lock = threading.Lock()
        self._factors: dict[str, Factor] = {}
        self._drivers: dict[str, Driver] = {}
        self._dynamics: dict[str, Dynamics] = {}

    def rates(self, currency: int) -> Factor:
        reach = max(self._longest_coupon / 365, LONGEST_STEP) + LONGEST_STEP
        return self._factor(self._common[currency], reach, currency in self._with_options)

    def reference(self, name: str) -> Factor:
        return self._factor(f"CR:{name}", LONGEST_STEP)

    def _factor(self, name: str, reach: float, fine: bool = False) -> Factor:
        if name not in self._factors:
            self._factors[name] = Factor(
                as_model(self.market._sources[name]), self.timeline.nodes, reach, fine
            )
        return self._factors[name]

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
                drifts = -deviations * (loadings * against).sum(axis=1)
                self._drivers[name] = Driver(
                    dynamics(self.rates(position), self.timeline.steps), loadings, drifts
                )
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
        drivers = map(self.credit_driver, references, loadings[1:])
        return Party(survival, dict(zip(references, drivers, strict=True)))

    def credit_driver(self, name: str, loadings: Floats) -> Driver:
        if name not in self._dynamics:
            self._dynamics[name] = dynamics(self.reference(name), self.timeline.steps)
        return Driver(self._dynamics[name], loadings)

    def _survival(self, source: Curve | FittedModel, loadings: Floats) -> Survival:
        times = self.timeline.simulated
        if isinstance(source, FittedModel):
            factor = Factor(source, times)
            return Driver(dynamics(factor, self.timeline.steps), loadings, factor=factor)
        return np.repeat(source.value(times)[:, None], WIDTH, axis=1)
