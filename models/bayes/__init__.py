"""The PyMC models and their sampler. Importing a module of this package imports PyMC."""
