"""The language of --where, --derive and --formula. Nothing in it is run as Python."""
