"""The parts that the PyMC models are built from."""
