"""How the way in which clusters were randomized turns their means into an estimate."""
