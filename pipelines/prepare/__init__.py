"""From a table to a checked trial, with a note for everything irregular."""
