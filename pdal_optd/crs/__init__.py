"""Coordinate reference systems, as far as they decide the units of lengths."""
