"""One search for the capacities and the counts of pallets, whatever the goal and the constraints.

`problem` says what is better than what, and a `gauges` gauge measures a design. `climbing` takes Newton steps, `moves`
settles whole numbers, and `search` leads both from several starts and checks the answer with the default method.
"""
