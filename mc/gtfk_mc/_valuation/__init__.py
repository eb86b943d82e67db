"""The valuation of a book, from its sums to its results."""
