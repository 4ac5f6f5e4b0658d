"""The libraries of paircal's extras, which may be absent or broken."""

from importlib import import_module

from paircal.models.support.process_state import taking_turns


def load_failure(module: str, extra: str) -> str | None:
    """Why a module cannot be used here, to follow the name of what needs it. None if it loads."""
    library = module.partition(".")[0]
    try:
        with taking_turns():
            import_module(module)
    # A compiled library that lacks one of the system's raises OSError, or an error of its own.
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == library:
            return (
                f"needs {library}, which is not installed. Install paircal's extra '{extra}', or "
                f"run: pip install {library}"
            )
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        return f"needs {library}, which is installed but does not load ({cause}). Reinstall it."
    return None
