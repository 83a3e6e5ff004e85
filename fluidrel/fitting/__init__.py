"""From a plant's log of stops or states to each device's uptime and downtime distributions, in three steps.

1. `reading/` finds the log's columns, and turns each row into a span of time in which a device was up, down or neither.
2. `histories/` finds the plant's working time, and joins those spans into each device's stops and uptimes.
3. `estimating/` gives their means, confidence intervals and distributions.

A step imports only from the steps before it. Any step may record an assumption, a guess or a warning in `notes.py`.
`readings.py` runs the first two under the user's `options.py`, and again under the options that would overturn each
guess. `run.py` then estimates. `results.py` has what a fit returns, and uses `applying.py` to put that into a line.
"""
