"""The fluid queue solver: arrays in, arrays out."""
