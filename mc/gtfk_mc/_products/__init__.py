"""Trades, and the flows and options that they resolve into: data that knows no model."""
