"""From the adjoint's slopes to pillars, to zero rates, hazards and quotes."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from gtfk_kernels import Floats
from gtfk_mc._adjoint.batch import SetSlopes
from gtfk_mc._market.market import Market, curves_of
from gtfk_mc._market.quoted import quotes_of
from gtfk_mc._risk.parameters import Key, Parameters

# For each parameter of a key, the sums over paths of its effect, [parameter, measure, scrambling].
Effects = dict[Key, Floats]


class Buckets:
    def __init__(self, market: Market, wanted: Mapping[Key, Parameters]) -> None:
        # By factor: how the logarithms of its pillars move with a key's parameters.
        self._tangents: dict[str, Effects] = defaultdict(dict)
        self._wanted, self._curves = wanted, curves_of(market)
        self._discounts = {
            id(curve): name for name, curve in self._curves.items() if name[:3] == "IR:"
        }
        self._quotes_wanted = any(kind in ("quote", "recovery_at_quotes") for kind, _ in wanted)

    def effects(self, slopes: SetSlopes) -> Effects:
        found: Effects = {}
        for factor, own in slopes.items():
            for key, tangent in self._tangent(factor).items():
                if key in self._wanted:
                    effect = np.einsum("pk,pms->kms", tangent, own) * self._wanted[key].rise
                    found[key] = found.get(key, 0.0) + effect
        return found

    def _tangent(self, factor: str) -> Effects:
        if factor.startswith("FX:"):
            return {("fx_spot", factor): np.ones((1, 1))}
        if factor in self._tangents:
            return self._tangents[factor]
        curve, tangents = self._curves[factor], self._tangents[factor]
        if factor.startswith("CR:"):
            lengths = np.diff(curve._times)
            tangents["hazard", factor] = -np.tril(np.tile(lengths, (lengths.size, 1)))
        else:
            tangents["zero_rate", factor] = -np.diag(curve._times[1:])
        if self._quotes_wanted and (quoted := quotes_of(curve)):
            # The instruments keep a value of 0, so the implicit function theorem applies.
            gradients = quoted.gradients(curve)
            response = -np.linalg.inv(gradients.own)
            tangents["quote", factor] = response * gradients.quotes
            tangents["recovery_at_quotes", factor] = response @ gradients.recovery[:, None]
            if discount := self._discounts.get(id(quoted.discount)):
                for key, tangent in self._tangent(discount).items():
                    if key[0] == "quote":
                        tangents[key] = response @ gradients.discount @ tangent
        return tangents
