"""Covariate-calibrated analysis of matched-pair cluster randomized trials."""
