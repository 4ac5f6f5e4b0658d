"""The statistics: arrays in, arrays or PyMC models out. Nothing here imports `pipelines`.

The paper's PyMC models are `two_level`, `regression` and `joint`, with `priors` and `model_priors`.
Nothing here reads data or prints, though an error's message may name an option.
"""
