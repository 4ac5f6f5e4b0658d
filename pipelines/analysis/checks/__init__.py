"""Warnings and refusals that come from looking at the fitted trial."""
