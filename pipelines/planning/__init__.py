"""Simulation studies and power, for planning a trial and for choosing a method."""
