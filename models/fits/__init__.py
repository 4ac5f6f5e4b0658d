"""Each PyMC model sampled, with the ArviZ groups that follow from its draws."""
