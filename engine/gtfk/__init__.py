"""Bonds and survival probabilities of one-factor diffusions, by GTFK path integrals."""

from gtfk._estimation.estimate import Estimate, estimate
from gtfk._estimation.likelihood import log_likelihood
from gtfk._models.closed_form import BlackKarasinski, Garch, Quadratic, Vasicek
from gtfk._models.curve import Curve
from gtfk._models.diffusion import CEV, CIR, Diffusion
from gtfk._models.fitted import FittedModel
from gtfk._models.piecewise import Piecewise
from gtfk._models.process import Model
from gtfk._moved import keep_old_names as _keep_old_names
from gtfk._pricing.bond import BondEstimate, bond, bond_estimate, mgf
from gtfk._pricing.density import density
from gtfk._pricing.european import bond_option, european
from gtfk._steps.effective import EffectivePotential, effective_potential
from gtfk._tables.table import BondTable
from gtfk_kernels.errors import AccuracyError, InputError

__version__ = "0.1.0"
_keep_old_names()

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
