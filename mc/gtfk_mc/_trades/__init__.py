"""The kinds of trade, one a file."""
