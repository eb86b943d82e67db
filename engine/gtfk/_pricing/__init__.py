"""Bonds, densities and options of one model."""
