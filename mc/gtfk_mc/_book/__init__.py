"""Trades and netting sets, and their resolution into flows."""
