"""The diffusions, today's curves, and the models that are fitted to those."""
