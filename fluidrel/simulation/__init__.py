"""An event-driven simulator of continuous flow.

It shares the model with the analytic methods and nothing else, so that each can check the other.
"""
