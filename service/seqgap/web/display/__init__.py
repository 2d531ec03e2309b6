"""Words, numbers and chart geometry that several pages share."""
