"""The transients of a standby pair and of a time reserve, for any distributions.

They are found by inverting the Laplace transforms of the renewal equations.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fluidrel.exact.standby import cycle, discounted, solve_standby
from fluidrel.exact.time_reserve import solve_time_reserve
from fluidrel.fluid.inversion import MOST_CORNERS, PERIOD, Corners, invert
from fluidrel.markov.complex_transforms import Grid, atoms, ends_first
from fluidrel.markov.transforms import discounted_time, survival
from fluidrel.model.distributions import Distribution
from fluidrel.model.start import Start
from fluidrel.model.systems import Standby, TimeReserve, TransitionRewards
from fluidrel.results.transient import Transient, inexact_warning
from fluidrel.support.arrays import Complexes, Floats
from fluidrel.support.progress import Wait

_MOST_TERMS = 2048
_HARMONICS = 4  # Once these are among the terms, so are enough of the rest to show in the estimate of error.
_NO_DISCOUNT = np.zeros(1, complex)

Transforms = Callable[[Complexes], tuple[Complexes, Complexes, Complexes]]
"""A function that gives the Laplace transforms of availability, reliability, and the rate of output or profit."""


def _steady(after_stop: Callable[[Complexes], Complexes], availability: float, gain: float) -> Transforms:
    """The transforms for a start in steady state. `after_stop` is the transform of reliability after a stop ends.

    At a random time, what is left of a run has the equilibrium distribution of a run that follows a stop.
    """
    mean = after_stop(_NO_DISCOUNT)[0].real

    def transforms(s: Complexes) -> tuple[Complexes, Complexes, Complexes]:
        if not s.any():  # The mean of what is left is a slope at 0, which a tiny imaginary step gives to all digits.
            step = 1e-8 / mean
            left = -after_stop(s + 1j * step).imag / step / mean if mean < math.inf else mean
            return s, availability * left + s, s
        return availability / s, availability * (1 - after_stop(s) / mean) / s, gain / s

    return transforms


def _standby(model: Standby, state: str) -> Transforms:
    """The transforms for a standby pair that starts in this state."""
    failure, grid = 1 / model.device.uptime_distribution.mean, Grid.of(repair := model.device.downtime_distribution)
    remaining, earning = survival(repair, grid.times), model.earning_rates
    reward = model.transition_rewards or TransitionRewards()

    def transforms(s: Complexes) -> tuple[Complexes, Complexes, Complexes]:
        times = discounted(failure, s, grid.transform(remaining, failure + s), grid.transform(remaining, s))
        covered, repairing, _, _, resting = times
        worth, length = cycle(model, *times)
        up, gain = (covered + resting) / (s * length), worth / (s * length)
        unstopped = (covered + resting) / (s / (failure + s) + failure * covered)
        if state == "both_good":
            good = earning.both_good + failure * reward.first_failure
            up, unstopped, gain = (
                (first + failure * then) / (failure + s) for first, then in ((1, up), (1, unstopped), (good, gain))
            )
        elif state == "both_failed":
            ends = 1 - s * repairing
            return ends * up, 0 * s, earning.both_failed * repairing + ends * (reward.system_recovery + gain)
        return up, unstopped, gain

    return transforms


def _time_reserve(model: TimeReserve, down: bool) -> Transforms:
    """The transforms for a cell with a time reserve, which starts at a failure if it is `down`."""
    if not model.device.fails:
        return lambda s: (1 / s, 1 / s, model.rate / s)
    uptime, repair = model.device.uptime_distribution, model.device.downtime_distribution
    first, second = Grid.of(uptime), Grid.of(model.reserve_distribution, repair)
    working = survival(uptime, first.times)
    both = survival(model.reserve_distribution, second.times), survival(repair, second.times)

    def transforms(s: Complexes) -> tuple[Complexes, Complexes, Complexes]:
        lasts, repairing = first.transform(working, s), second.transform(both[1], s)
        fails, covered = 1 - s * lasts, second.transform(both[0] * both[1], s)
        stops = ends_first(model.reserve_distribution, repair, second, both, s)
        up = (lasts + fails * covered) / (s * (lasts + fails * repairing))
        unstopped = (lasts + fails * covered) / (s * lasts + fails * (s * covered + stops))
        if down:
            up, unstopped = covered + (1 - s * repairing) * up, covered + (1 - s * covered - stops) * unstopped
        return up, unstopped, model.rate * up

    return transforms


def _deviation(distribution: Distribution) -> float:
    return distribution.mean * math.sqrt(max(distribution.moments()[1] - 1, 0.0)) if distribution.mean else 0.0


def _oscillations(model: Standby | TimeReserve) -> Complexes:
    """The exponents of the first harmonics of the cycle of failure and repair, damped by the cycle's variance."""
    if not model.device.fails:
        return np.zeros(0, complex)
    up, down = model.device.uptime_distribution, model.device.downtime_distribution
    # A pair's cycle has an uptime only if the repair ended in time.
    rests = 1 - discounted_time(down, 1 / up.mean) / up.mean if isinstance(model, Standby) else 1.0
    length = down.mean + rests * up.mean
    frequency = 2 * math.pi * np.arange(1, _HARMONICS + 1) / length
    variance = _deviation(down) ** 2 + max(rests * (2 - rests), 0.0) * _deviation(up) ** 2
    return frequency * (1j - frequency * variance / (2 * length))


def _corners(given: list[Distribution], until: float, oscillations: Complexes) -> Corners:
    """The earliest times at which the figures may jump or bend: sums of fixed times, samples and uniform bounds."""
    steps = [each for distribution in given if len(each := np.unique(atoms(distribution))) <= MOST_CORNERS]
    steps += [np.array([getattr(distribution, end, 0.0) for end in ("low", "high")]) for distribution in given]
    step, times = np.concatenate(steps), np.zeros(1)
    for _ in range(MOST_CORNERS):
        times = np.unique(np.add.outer(times, step))
        times = times[(np.diff(times, prepend=-1.0) > 1e-13 * times) & (times <= until)][:MOST_CORNERS]
    rates = np.array([1 / spread for spread in map(_deviation, given) if spread])
    return Corners(times, np.zeros(len(times), np.int64), rates, oscillations)


def renewal_in_time(model: Standby | TimeReserve, times: Floats, start: Start, wait: Wait) -> Transient:
    """The availability and reliability at these times, with a pair's profit or a cell's output."""
    given = [each for mode in model.device.modes for each in (mode.uptime_distribution, mode.downtime_distribution)]
    if isinstance(model, Standby):
        transforms = _standby(model, start.state or "one_failed")
        at_once, steady_state = float(start.state != "both_failed"), solve_standby(model)
        availability, gain = steady_state.availability, steady_state.profit_rate
    else:
        transforms, given = _time_reserve(model, bool(start.down)), [*given, model.reserve_distribution]
        at_once = float(survival(model.reserve_distribution, np.array([1e-300]))[0]) if start.down else 1.0
        availability = solve_time_reserve(model).availability
        gain = model.rate * availability
    with np.errstate(divide="ignore", invalid="ignore"):  # Without a discount, only the mean time to a stop is finite.
        if start.steady:
            own = transforms
            transforms, at_once = _steady(lambda s: own(s)[1], availability, gain), availability
        mean = float(transforms(_NO_DISCOUNT)[1][0].real)

    def columns(s: Complexes) -> Complexes:
        up, unstopped, gained = transforms(s)
        return np.column_stack([up, unstopped, gained / s])

    later, least = times > 0, np.tile([1.0, 1.0, 0.0], (len(times), 1))
    table, errors = np.tile([at_once, at_once, 0.0], (len(times), 1)), np.zeros(len(times))
    table[later], errors[later] = invert(
        columns,
        times[later],
        _corners(given, PERIOD * times.max(), _oscillations(model)),
        least[later],
        _MOST_TERMS,
        wait.tell,
    )
    (up, unstopped), gained = table[:, :2].T.clip(0, 1), table[:, 2]
    more: dict[str, Any] = (
        {"profit": gained} if isinstance(model, Standby) else {"capability": model.rate * up, "output": gained}
    )
    return Transient(
        method="exact",
        exact=True,
        times=times,
        availability=up,
        reliability=np.minimum(unstopped, up),
        mean_time_to_stop=mean if math.isfinite(mean) else math.inf,
        error=float(errors.max()),
        warnings=inexact_warning(times, errors),
        time_unit=model.time_unit,
        **more,
    )
