"""The statistics: arrays in, arrays or PyMC models out. Nothing here imports `pipelines`.

The PyMC models are `two_level`, `regression` and `joint`. Nothing here reads data or prints, though
an error's message may name an option.
"""
