"""What the statistics need of Python: errors, caches, locks and library versions."""
