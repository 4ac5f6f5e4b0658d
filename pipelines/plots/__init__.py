"""Plots of a result. Each takes an optional axis and returns its Matplotlib figure."""
