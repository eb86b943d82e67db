"""Bonds and survival probabilities of diffusions, by GTFK path integrals."""

from gtfk._estimation.estimate import Estimate, estimate
from gtfk._estimation.likelihood import log_likelihood
from gtfk._lattice.adjoint import LatticeAdjoint
from gtfk._lattice.lattice import Lattice
from gtfk._lattice.path_steps import PathSteps
from gtfk._lattice.rollback import Rollback
from gtfk._lattice.state_process import StateProcess
from gtfk._lattice.two_factors.grid import Grid2
from gtfk._lattice.two_factors.lattice import Lattice2
from gtfk._lattice.two_factors.path_steps import PathSteps2
from gtfk._lattice.two_factors.rollback import Rollback2
from gtfk._models.closed_form import BlackKarasinski, Garch, Quadratic, Vasicek
from gtfk._models.curve import Curve
from gtfk._models.diffusion import CEV, CIR, Diffusion
from gtfk._models.fitted import FittedModel, FittedModel2
from gtfk._models.piecewise import Piecewise
from gtfk._models.process import Model
from gtfk._models.two_factors import BlackKarasinski2, Joint, Model2
from gtfk._moved import keep_old_names as _keep_old_names
from gtfk._pricing.bond import BondEstimate, bond, bond_estimate, mgf
from gtfk._pricing.density import density
from gtfk._pricing.european import bond_option, european
from gtfk._pricing.two_factors import protection
from gtfk._steps.effective import EffectivePotential, effective_potential
from gtfk._steps.grid import Grid
from gtfk._tables.dated import DatedTable
from gtfk._tables.dated_file import get_include
from gtfk._tables.table import BondTable
from gtfk._tables.two_factors import BondTable2, DatedTable2
from gtfk_kernels.errors import AccuracyError, InputError

__version__ = "0.1.0"
_keep_old_names()

__all__ = [
    "CEV",
    "CIR",
    "AccuracyError",
    "BlackKarasinski",
    "BlackKarasinski2",
    "BondEstimate",
    "BondTable",
    "BondTable2",
    "Curve",
    "DatedTable",
    "DatedTable2",
    "Diffusion",
    "EffectivePotential",
    "Estimate",
    "FittedModel",
    "FittedModel2",
    "Garch",
    "Grid",
    "Grid2",
    "InputError",
    "Joint",
    "Lattice",
    "Lattice2",
    "LatticeAdjoint",
    "Model",
    "Model2",
    "PathSteps",
    "PathSteps2",
    "Piecewise",
    "Quadratic",
    "Rollback",
    "Rollback2",
    "StateProcess",
    "Vasicek",
    "bond",
    "bond_estimate",
    "bond_option",
    "density",
    "effective_potential",
    "estimate",
    "european",
    "get_include",
    "log_likelihood",
    "mgf",
    "protection",
]
