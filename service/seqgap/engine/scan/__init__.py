"""Finding the first event in a batch that can matter."""
