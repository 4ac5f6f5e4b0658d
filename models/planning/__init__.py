"""Before a trial: simulation, power, forming pairs and randomizing them."""
