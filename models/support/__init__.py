"""What all the statistics share: an estimate, errors, caches, locks and library versions."""
