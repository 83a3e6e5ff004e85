"""A machine's time in the recursion, as it passes the breaks of its schedule."""

import numpy as np

from fluidrel.simulation.calendar import next_break
from fluidrel.simulation.recursion.state import MachineState
from fluidrel.support.compiling import leaf


@leaf
def rest_until(machine: MachineState, until: float, to_start: bool, numbers: np.ndarray) -> float:
    """Take a waiting machine through the breaks up to a time, and return how long it was off.

    If it is `to_start` a part then, and that is during a break, it waits on to the end of the break.
    """
    off = 0.0
    while until >= machine.break_start:
        until = max(until, machine.break_end) if to_start else until
        off += max(min(until, machine.break_end) - max(machine.time, machine.break_start), 0.0)
        if until < machine.break_end:
            break
        next_break(machine, numbers)
    machine.time = until
    machine.rested += off
    return off


@leaf
def delay_by_breaks(machine: MachineState, grace: float, numbers: np.ndarray) -> None:
    """Put off the end of some work or a repair, at `machine.time`, by the breaks that interrupt it."""
    while machine.time > machine.break_start + 2 * grace:
        machine.time += machine.break_end - machine.break_start
        machine.rested += machine.break_end - machine.break_start
        next_break(machine, numbers)
