"""The discrete-event engine. Read `state` first.

The event loops are `flow` (with `stations`, `speeds`, `levels`, `controls` and `pallets`) and `parts` (with `stock`).
Both use `clocks` for failures, repairs and breaks, and `belts` for what travels on a conveyor.
`batches` runs them for the steady state, and `restarts` for a transient.
"""
