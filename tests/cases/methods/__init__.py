"""The reference results, by methods that share no code with the engine: NumPy and SciPy only."""
