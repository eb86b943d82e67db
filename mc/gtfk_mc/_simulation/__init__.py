"""Blocks of paths, the sums that they make, and who runs them."""
