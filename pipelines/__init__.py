"""Data in, results out: read, check the design, run, save, report, the command line."""
