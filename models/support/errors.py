"""The exception and the warning that paircal raises on purpose."""

from paircal.models.support.mentions import spelled


class InputError(ValueError):
    """The data or an option cannot be used. The message names the cause and what to do."""

    @property
    def message(self) -> str:
        """The message, with any options that are still to be spelled."""
        return super().__str__()

    def __str__(self) -> str:
        return spelled(self.message, "flags")


class NoEffectError(InputError):
    """The options are sound, but these outcomes give no effect, as for an odds ratio of 0."""


class PaircalWarning(UserWarning):
    """Something to know about a file or data frame, which cannot show a note as a result does."""
