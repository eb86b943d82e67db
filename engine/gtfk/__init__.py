"""Bonds and survival probabilities of one-factor diffusions, by GTFK path integrals."""

from gtfk._bond import BondEstimate, bond, bond_estimate, mgf
from gtfk._curve import Curve
from gtfk._density import density
from gtfk._diffusion import CEV, CIR, Diffusion
from gtfk._effective import EffectivePotential, effective_potential
from gtfk._errors import AccuracyError, InputError
from gtfk._estimate import Estimate, estimate
from gtfk._european import bond_option, european
from gtfk._fitted import FittedModel
from gtfk._likelihood import log_likelihood
from gtfk._models import BlackKarasinski, Garch, Quadratic, Vasicek
from gtfk._piecewise import Piecewise
from gtfk._process import Model
from gtfk._table import BondTable

__version__ = "0.1.0"

__all__ = [
    "CEV",
    "CIR",
    "AccuracyError",
    "BlackKarasinski",
    "BondEstimate",
    "BondTable",
    "Curve",
    "Diffusion",
    "EffectivePotential",
    "Estimate",
    "FittedModel",
    "Garch",
    "InputError",
    "Model",
    "Piecewise",
    "Quadratic",
    "Vasicek",
    "bond",
    "bond_estimate",
    "bond_option",
    "density",
    "effective_potential",
    "estimate",
    "european",
    "log_likelihood",
    "mgf",
]
