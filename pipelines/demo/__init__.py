"""The paper's example and a synthetic trial shaped like it."""
