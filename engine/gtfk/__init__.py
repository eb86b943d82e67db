"""Bonds and survival probabilities of one-factor diffusions, by GTFK path integrals."""

from gtfk._bond import BondEstimate, bond, bond_estimate
from gtfk._curve import Curve
from gtfk._effective import EffectivePotential, effective_potential
from gtfk._errors import AccuracyError, InputError
from gtfk._fitted import FittedModel
from gtfk._models import BlackKarasinski, Garch, Model, Quadratic, Vasicek
from gtfk._table import BondTable

__version__ = "0.1.0"

__all__ = [
    "AccuracyError",
    "BlackKarasinski",
    "BondEstimate",
    "BondTable",
    "Curve",
    "EffectivePotential",
    "FittedModel",
    "Garch",
    "InputError",
    "Model",
    "Quadratic",
    "Vasicek",
    "bond",
    "bond_estimate",
    "effective_potential",
]
