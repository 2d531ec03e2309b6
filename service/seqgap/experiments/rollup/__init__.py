"""The roll-up: one SQL definition that turns raw events into totals, on any engine."""
