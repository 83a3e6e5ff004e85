"""The methods that solve a line, and the choice among them.

- `solving` has `solve`, the entry point for every kind of model, and `graphs` has `markov_graph`.
- `contract` says what a `Method` provides, `catalogue` lists the methods, and `choosing` picks one for "auto".
- `reducing` finds the simpler line that stands in for one with schedules, arrivals or demand.
- `base_case` finds the gain of one model over another, and `gain_uncertainty` bounds an analytic gain's error.
- `simulated_level` adds the distribution of the buffer's level to a simulated result.

CONTRIBUTING.md says how to add a method.
"""
