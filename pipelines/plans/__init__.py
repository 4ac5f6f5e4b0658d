"""Prespecified analyses of several outcomes."""
