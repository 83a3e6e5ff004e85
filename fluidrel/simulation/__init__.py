"""The simulator. It shares the model with the analytic methods and nothing else, so that each can check the other.

The entry points are in `run` (steady state), `transient` (from a given start) and `pairs` (common random numbers).
`stopping` extends the `replications` until they are precise enough, while `stability` checks that they can settle. One
of two `engines` advances them and fills `tallies`, from which come the `figures` of the `results`. Both engines keep
their state in `records`, and follow schedules by `calendar`.

sampling/    Random streams, and draws from the model's distributions
events/      The discrete-event engine, for any line
recursion/   The faster engine, for most lines of parts
analysis/    Run lengths, warm-up, confidence intervals and control variates
"""
