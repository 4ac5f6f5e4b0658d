"""The one exception that paircal raises on purpose."""


class InputError(ValueError):
    """The data or an option cannot be used. The message names the cause and what to do."""
