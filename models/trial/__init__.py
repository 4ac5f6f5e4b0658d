"""What a trial is: its rows, clusters and assignment, and its family, scale and weights."""
