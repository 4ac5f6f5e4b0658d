"""Randomizing a pair by a rule that anyone can check without paircal."""

import hashlib

RULE = (
    "In each pair, the intervention goes to the cluster with the smaller SHA-256 of the UTF-8 text "
    "made of the seed, a line feed, and the cluster's label."
)


def control_and_intervention(seed: str, one: str, other: str) -> tuple[str, str]:
    """A pair's two labels, with the control cluster's first."""
    smaller, larger = sorted(
        (one, other), key=lambda label: hashlib.sha256(f"{seed}\n{label}".encode()).digest()
    )
    return larger, smaller
