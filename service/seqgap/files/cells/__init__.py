"""What a cell means: numbers, dates and encodings."""
