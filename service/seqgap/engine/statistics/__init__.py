"""Sufficient statistics, kept as the data arrive."""
