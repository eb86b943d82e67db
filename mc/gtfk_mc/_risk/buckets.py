"""From the derivatives to pillars, to those to zero rates, hazards and quotes."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from gtfk_kernels import Floats
from gtfk_mc._engine.adjoint import PillarAdjoints
from gtfk_mc._market.factors import Factor, FxRate, Intensity
from gtfk_mc._market.market import Market, curves_of
from gtfk_mc._market.quoted import quotes_of
from gtfk_mc._risk.parameters import Key, Parameters

# For each parameter of a key, the sums over paths of its effect, [parameter, measure, scrambling].
Effects = dict[Key, Floats]


class Buckets:
    def __init__(self, market: Market, wanted: Mapping[Key, Parameters]) -> None:
        # By factor: how the logarithms of its pillars move with a key's parameters.
        self._tangents: dict[Factor, Effects] = defaultdict(dict)
        self._wanted, self._curves = wanted, curves_of(market)
        self._proxies = market._proxies
        self._owners = {id(curve): name for name, curve in reversed(self._curves.items())}
        self._quotes_wanted = any(kind in ("quote", "recovery_at_quotes") for kind, _ in wanted)

    def effects(self, adjoints: PillarAdjoints) -> Effects:
        found: Effects = {}
        for factor, bar in adjoints.items():
            for key, tangent in self._tangent(factor).items():
                if key in self._wanted:
                    effect = np.einsum("pk,pms->kms", tangent, bar) * self._wanted[key].rise
                    found[key] = found.get(key, 0.0) + effect
        return found

    def _tangent(self, factor: Factor) -> Effects:
        if isinstance(factor, FxRate):
            return {("fx_spot", factor): np.ones((1, 1))}
        if factor in self._tangents:
            return self._tangents[factor]
        if factor in self._proxies:
            source, multiple = self._proxies[factor]
            return {key: multiple * tangent for key, tangent in self._tangent(source).items()}
        curve, tangents = self._curves[factor], self._tangents[factor]
        if isinstance(factor, Intensity):
            lengths = np.diff(curve.times)
            tangents["hazard", factor] = -np.tril(np.tile(lengths, (lengths.size, 1)))
        else:
            tangents["zero_rate", factor] = -np.diag(curve.times[1:])
        if self._quotes_wanted and (quoted := quotes_of(curve)):
            # The instruments keep a value of 0, so the implicit function theorem applies.
            gradients = quoted.gradients(curve)
            response = -np.linalg.inv(gradients.pillars)
            tangents["quote", factor] = response * gradients.quotes
            tangents["recovery_at_quotes", factor] = response @ gradients.recovery[:, None]
            for other, gradient in zip(quoted.others, gradients.others, strict=True):
                owner = self._owners.get(id(other))
                for key, tangent in self._tangent(owner).items() if owner else ():
                    if key[0] == "quote":
                        tangents[key] = tangents.get(key, 0.0) + response @ gradient @ tangent
        return tangents
