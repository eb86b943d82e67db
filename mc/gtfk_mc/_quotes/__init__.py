"""Quotes of proposed trades against a book that is kept ready."""
