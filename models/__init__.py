"""The statistics: arrays in, arrays or PyMC models out. Nothing here imports `pipelines`.

It reads no data and prints nothing, though an error's message may name an option. Beside the
statistics stands what they need of the process: PyTensor's and ArviZ's cache folders in `caches`,
and settings that threads share in `process_state`.
"""
