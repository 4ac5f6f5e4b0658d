"""What a result says of itself, and what its report draws, worked out once to be saved with it."""
