"""The largest inputs accepted. Past them paircal refuses before it spends the memory."""

MAX_PAIRS = 5_000
MAX_CLUSTERS = 2 * MAX_PAIRS
# The time to match grows with the cube of the clusters, and a constraint's memory with the square.
MAX_MATCHED_CLUSTERS = 2_000
MAX_ROWS = 20_000_000
MAX_DESIGN_COLUMNS = 500
MAX_DESIGN_CELLS = 500_000_000
MAX_FILE_BYTES = 8 * 1024**3
# Reading text takes about five times its size in memory.
MAX_TEXT_BYTES = 2 * 1024**3
