"""Captures of software radios."""
