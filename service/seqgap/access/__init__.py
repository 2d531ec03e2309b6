"""Keys, and what their holders may do."""
