"""The `paircal` command."""
