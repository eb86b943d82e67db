"""The lattice of a fitted model with two Gaussian states."""
