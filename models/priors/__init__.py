"""Priors: the one type that they all have, their specs, and their form in PyMC."""
