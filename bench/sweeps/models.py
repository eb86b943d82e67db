"""Random models of a rate or an intensity."""

from typing import NamedTuple

import numpy as np

import gtfk
from hull_white import HullWhite
from sweeps.draws import Draws

EVERY_MODEL = "hull_white", "black_karasinski", "garch", "fixed"


class Model(NamedTuple):
    """A fixed curve has a `closed_form` too: Hull-White's, without volatility."""

    source: gtfk.Curve | gtfk.FittedModel
    label: str
    closed_form: HullWhite | None = None

    @property
    def is_random(self) -> bool:
        return isinstance(self.source, gtfk.FittedModel)


def _sigma(draws: Draws, highest: float) -> float | gtfk.Piecewise:
    if draws.chance(0.7):
        return highest
    times = sorted(draws.sample([30, 91, 182, 365, 730, 1096, 1826, 3652], draws.randint(2, 5)))
    return gtfk.Piecewise(np.array(times) / 365, [highest * draws.uniform(0.4, 1) for _ in times])


def model(draws: Draws, curve: gtfk.Curve, kind: str, *, credit: bool) -> Model:
    if kind == "fixed":
        return Model(curve, kind, HullWhite(curve, 0.0, 0.0))
    a = 0.0 if draws.chance(0.15) else draws.log_uniform(0.01, 1)
    forwards = curve.forward(np.arange(0, 35 * 365) / 365)
    if kind == "hull_white":
        if credit:
            # Any more, and the intensity would often be negative.
            sigma = _sigma(draws, forwards.min() * draws.uniform(0.02, 0.2))
        else:
            a = -draws.log_uniform(0.005, 0.05) if draws.chance(0.15) else a
            usual = draws.chance(0.5)
            sigma = _sigma(draws, draws.log_uniform(*(0.005, 0.015) if usual else (0.0002, 0.03)))
        exact = HullWhite(curve, a, sigma)
        return Model(exact.fitted, f"{kind} a={a:.4g} sigma={sigma}", exact)
    shift = 0.0
    if not credit and (forwards.min() < 0.001 or draws.chance(0.3)):
        shift = max(-forwards.min(), 0.0) + draws.choice([0.001, 0.01, 0.02, 0.03])
    sigma = _sigma(draws, draws.log_uniform(*(0.1, 1.2) if credit else (0.05, 0.8)))
    fitted = getattr(gtfk.FittedModel, kind)(curve, a, sigma, shift)
    return Model(fitted, f"{kind} a={a:.4g} sigma={sigma} shift={shift:.4g}")
