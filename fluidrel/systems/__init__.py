"""The kinds of model other than lines."""
