"""The finite-difference reference, which runs only when it is asked for."""
