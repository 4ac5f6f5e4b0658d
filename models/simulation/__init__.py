"""Synthetic trials with a known effect, how methods perform on them, and power."""
