"""BondTable: built to a tolerance, read at any time and state, and stored."""
