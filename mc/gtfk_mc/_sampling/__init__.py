"""The normal numbers that drive paths."""
