"""Approximate methods for lines with several buffers."""
