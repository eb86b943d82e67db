"""SA-CCR: the exposure at default of a netting set, today and on paths."""
