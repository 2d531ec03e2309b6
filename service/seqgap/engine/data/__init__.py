"""What a request brings, as checked arrays."""
