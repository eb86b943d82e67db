"""From products to value tables, and the one evaluator that reads those at given states."""
