"""The search for buffer capacities and pallet counts, for any goal and constraints.

A design is an array of sizes: the capacities, and then the pallet counts.

- `problem` has the objective and the constraints, and ranks designs.
- `evaluators` finds a design's figures and their derivatives.
- `sqp` improves a design by sequential quadratic programming, and `integer_search` then settles its whole numbers.
- `search` runs both from several starts, and verifies the answer with method "auto".
- `refusals` words the errors for what cannot be met.
"""
