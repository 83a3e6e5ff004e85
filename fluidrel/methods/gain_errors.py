"""How far off a gain from equations may be. The errors of two like lines mostly cancel, and this is what is left.

It is a weighted sum of signs of error. The weights come from `python -m benchmarks.gains --calibrate`.
"""

from typing import Any

import numpy as np

from fluidrel.methods.contract import Reading, unrelated

WEIGHTS = {"gain": 1.4, "steady": 2.4, "distance": 0.13}


def signs_of_error(before: Reading, after: Reading, distance: Any) -> dict[str, Any]:
    """Each is a share of the two figures' own uncertainty.

    It grows with the gain; and far faster where stops are nearly fixed, since they can fall into step at one speed and
    out of it at another. A change that seems to gain nothing may still err, as far as it is large.
    """
    mean, ratio = (before.uncertainty + after.uncertainty) / 2, after.value / before.value
    moved = mean * np.sqrt(np.abs(ratio - 1) / np.maximum(ratio, 1.0))
    return {"gain": moved, "steady": before.steadiness**2 * moved, "distance": mean * np.minimum(distance, 1.0)}


def shared_error(before: Reading, after: Reading, distance: Any) -> Any:
    """The 95% bound of the ratio of two figures, as a share of it. Lines of another build share no error."""
    bound = sum(WEIGHTS[name] * sign for name, sign in signs_of_error(before, after, distance).items())
    return np.maximum(bound, np.isinf(distance) * unrelated(before, after, distance))
