"""Running any PyMC model: the sampler, its diagnostics, and the predictive groups."""
