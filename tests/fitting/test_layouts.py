"""Simulated histories in random layouts. `python -m benchmarks.log_reading` runs a thousand of these."""

import pytest

from benchmarks.log_layouts import random_case
from benchmarks.log_reading import SOUND, outcome

ONCE_MISREAD = [44, 99, 129, 138, 50096, 50301, 50419, 50569, 90094]


@pytest.mark.parametrize("seed", [*range(5), *ONCE_MISREAD])
def test_a_log_is_read_rightly_or_a_message_names_the_option_that_settles_it(tmp_path, seed):
    assert outcome(random_case(seed), tmp_path / "log.csv") in SOUND
