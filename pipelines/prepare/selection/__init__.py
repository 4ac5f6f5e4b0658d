"""Choosing the rows: a second file, a participant's several rows, filters and rounds."""
