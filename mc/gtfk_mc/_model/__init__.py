"""The cross-asset model: each factor's lattice, their correlation, and blocks of their paths."""
