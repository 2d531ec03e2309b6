"""Experiments: from raw events to a recommendation."""
