"""Sensitivities and stress scenarios, in the terms that a desk hedges in."""
