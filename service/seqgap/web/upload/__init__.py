"""Uploading a table: a preview, the questions that it raises, and recording it."""
