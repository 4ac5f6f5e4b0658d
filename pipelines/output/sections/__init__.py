"""The sentences and table cells of each section, which the outline puts in order."""
