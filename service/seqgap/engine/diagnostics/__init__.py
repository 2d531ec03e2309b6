"""Checks that feed warnings, never verdicts."""
