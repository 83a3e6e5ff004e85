"""The simulator: event loops for a flow (`events`) and for parts (`parts`), and a `recursion` for most parts.

It shares the model with the analytic methods and nothing else, so that each can check the other.
"""
