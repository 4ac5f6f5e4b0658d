"""The statistics: arrays in, arrays or PyMC models out. No files, printing or options."""
