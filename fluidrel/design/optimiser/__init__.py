"""The search for buffer capacities and pallet counts, for any goal and constraints.

A design is an array of sizes: the capacities, and then the pallet counts.

- `problem` has the objective and the constraints, and ranks designs.
- `evaluators` finds a design's figures and their derivatives.
- `sqp` improves a design by sequential quadratic programming, and `integer_search` then settles its whole numbers.
- `starts` has the designs to begin from. `search` runs both from those, and verifies the answer with method "auto".
- `goals` turns what a user asks for into one search or two.
- `refusals` words the errors for what cannot be met.
"""
