"""What is reported of a test: its status, intervals and history."""
