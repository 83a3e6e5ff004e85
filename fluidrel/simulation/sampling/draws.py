"""Random times from the model's own distributions."""

import math

import numpy as np

from fluidrel.model import distributions
from fluidrel.simulation.sampling.bisection import halving_tables, is_walked
from fluidrel.simulation.sampling.streams import ALL_BITS, STRIDE, exponential, gamma, normal, scramble, uniform
from fluidrel.simulation.tallies import Stream
from fluidrel.support.compiling import leaf, step

_EXPONENTIAL, _LOGNORMAL, _GAMMA, _CONSTANT, _UNIFORM, _COIN, _WEIBULL = range(7)
_SAMPLES, _BRANCHES, _PHASES, _HALVINGS, _TRIANGULAR, _NORMAL = range(7, 13)
_CANDIDATES = 16  # The uptimes among which `first_uptime` chooses.

CHANCE = [_UNIFORM, 0.0, 1.0]
"""The uniform distribution from 0 to 1, encoded for `draw`."""


def coin(chance: float) -> list[float]:
    """Encode for `draw` a number that is 1 with this chance, and otherwise 0."""
    return [_COIN, chance]


def encode(distribution: distributions.Distribution) -> list[float]:
    """Encode a distribution for `draw`, as a code followed by its parameters."""
    match distribution:
        case distributions.Exponential():
            return [_EXPONENTIAL, distribution.mean]
        case distributions.Deterministic():
            return [_CONSTANT, distribution.mean]
        case distributions.Erlang() | distributions.Gamma():
            shape = _shape(distribution)
            centre = shape + (shape < 1) - 1 / 3
            return [_GAMMA, distribution.mean / shape, centre, (9 * centre) ** -0.5, (shape < 1) / shape]
        case distributions.Weibull():
            return [_WEIBULL, distribution.scale, 1 / distribution.shape]
        case distributions.Lognormal():
            return [_LOGNORMAL, distribution.mu, distribution.sigma]
        case distributions.Uniform():
            return [_UNIFORM, distribution.low, distribution.high - distribution.low]
        case distributions.Triangular():
            width = distribution.high - distribution.low
            return [_TRIANGULAR, distribution.low, width, (distribution.mode - distribution.low) / width]
        case distributions.PositiveNormal():
            return [_NORMAL, distribution.centre, distribution.sd]
        case distributions.Empirical():
            return [_SAMPLES, len(distribution.samples), *distribution.samples]
        case distributions.Hyperexponential():
            return [_BRANCHES, len(distribution.means), *_cumulative(distribution.weights), *distribution.means]
    if is_walked(distribution):
        return _encode_phases(distribution.initial, np.array(distribution.generator))
    span, tables = halving_tables(distribution)
    return [
        _HALVINGS,
        len(distribution.initial),
        *_cumulative(distribution.initial),
        len(tables),
        span,
        *tables.ravel().tolist(),
    ]


def _shape(distribution: distributions.Erlang | distributions.Gamma) -> float:
    return distribution.shape if isinstance(distribution, distributions.Erlang) else distribution.cv**-2


def _cumulative(chances: tuple[float, ...]) -> list[float]:
    sums = np.cumsum(chances)
    return (sums / sums[-1]).tolist()


def _encode_phases(initial: tuple[float, ...], generator: np.ndarray) -> list[float]:
    """Encode a phase-type distribution that is drawn jump by jump.

    After the code come the number of phases and the cumulative chances of starting in each. Then, for each phase, its
    mean and the cumulative chance of each next one.
    """
    means = -1 / generator.diagonal()
    onward = np.cumsum(np.maximum(generator, 0) * means[:, None], axis=1)
    return [_PHASES, len(initial), *_cumulative(initial), *np.column_stack([means, onward]).ravel()]


def mean_excess(distribution: distributions.Distribution) -> float:
    """The mean of max(time − mean, 0), in closed form. It is 0 where no form is exact to rounding."""
    match distribution:
        case distributions.Exponential():
            return distribution.mean / math.e
        case distributions.Erlang() | distributions.Gamma() if (shape := _shape(distribution)) < 1e4:
            return distribution.mean * math.exp((shape - 1) * math.log(shape) - shape - math.lgamma(shape))
        case distributions.Lognormal():
            return distribution.mean * math.erf(distribution.sigma / math.sqrt(8))
        case distributions.Weibull():
            from scipy.special import gammaincc

            return distribution.mean * float(
                gammaincc(1 / distribution.shape, (distribution.mean / distribution.scale) ** distribution.shape)
            )
        case distributions.Uniform():
            return (distribution.high - distribution.low) / 8
        case distributions.Triangular(low=low, mode=mode, high=high):
            # Times exceed the mean by as much as they fall short of it, so the side without the corner is enough.
            side = max(mode - low, high - mode)
            return ((side + high - low) / 3) ** 3 / (3 * side * (high - low))
        case distributions.PositiveNormal():
            return distribution.excess_over(distribution.mean)
        case distributions.Empirical():
            return float(np.maximum(np.array(distribution.samples) - distribution.mean, 0).mean())
        case distributions.Hyperexponential():
            return float(
                np.average(
                    distribution.means * np.exp(-distribution.mean / np.array(distribution.means)),
                    weights=distribution.weights,
                )
            )
    return 0.0


@step
def pick(cumulative: np.ndarray, start: int, count: int, chance: float) -> int:
    """Choose one of `count` outcomes by their cumulative chances. Returns `count` itself with the chance left over."""
    outcome, most = 0, int(count)
    while outcome < most:
        middle = (outcome + most) >> 1
        if cumulative[start + middle] <= chance:
            outcome = middle + 1
        else:
            most = middle
    return outcome


@leaf
def _draw_unusual(numbers: np.ndarray, at: int, bits: int) -> float:
    """Draw from one of the less common distributions, which `draw` does not inline."""
    code, first = numbers[at], numbers[at + 1]
    if code == _CONSTANT:
        return first
    if code == _UNIFORM:
        return first + numbers[at + 2] * uniform(bits)
    if code == _COIN:
        return 1.0 * (uniform(bits) < first)
    if code == _WEIBULL:
        return first * exponential(numbers, bits)[0] ** numbers[at + 2]
    if code == _TRIANGULAR:
        chance, peak = uniform(bits), numbers[at + 3]
        share = math.sqrt(chance * peak) if chance < peak else 1 - math.sqrt((1 - chance) * (1 - peak))
        return first + numbers[at + 2] * share
    while code == _NORMAL:
        deviation, bits = normal(numbers, bits)
        if first + numbers[at + 2] * deviation > 0:
            return first + numbers[at + 2] * deviation
        bits = scramble(bits)
    size = int(first)
    if code == _SAMPLES:
        return numbers[at + 2 + int(uniform(bits) * size)]
    time, phase = 0.0, pick(numbers, at + 2, size, uniform(bits))
    if code == _BRANCHES:
        return numbers[at + 2 + size + phase] * exponential(numbers, scramble(bits))[0]
    if code == _HALVINGS:  # See bisection.py.
        span, tables = numbers[at + 3 + size], at + 4 + size
        level, levels = 0, int(numbers[at + 2 + size])
        while level < levels:
            bits = scramble(bits)
            onward = pick(numbers, tables + (level * size + phase) * size, size, uniform(bits))
            if onward < size:
                time, phase = time + span, onward
            if level or onward == size:
                level, span = level + 1, span / 2
        return time + 2 * span * uniform(scramble(bits))
    while phase < size:
        row = at + 2 + size + phase * (size + 1)
        stay, bits = exponential(numbers, scramble(bits))
        time, bits = time + numbers[row] * stay, scramble(bits)
        phase = pick(numbers, row + 1, size, uniform(bits))
    return time


@step
def draw(numbers: np.ndarray, at: int, bits: int) -> float:
    """The time that these random bits give, in the distribution that is encoded at numbers[at:]."""
    code, first = numbers[at], numbers[at + 1]
    if code == _EXPONENTIAL:
        return first * exponential(numbers, bits)[0]
    if code == _LOGNORMAL:
        return math.exp(first + numbers[at + 2] * normal(numbers, bits)[0])
    if code == _GAMMA:
        size, bits = gamma(numbers, bits, numbers[at + 2], numbers[at + 3])
        if numbers[at + 4]:  # A shape below 1 comes from the shape that is larger by 1.
            size *= math.exp(-numbers[at + 4] * exponential(numbers, scramble(bits))[0])
        return first * size
    return _draw_unusual(numbers, at, bits)


@step
def sample_inline(stream: Stream, numbers: np.ndarray) -> float:
    """Make the next draw of a stream, and add it to the stream's sums. Only the hottest loop inlines this."""
    time = draw(numbers, stream.distribution, scramble(stream.counter))
    stream.counter = (stream.counter + STRIDE) & ALL_BITS
    stream.draws += 1
    stream.total += time
    stream.excess += max(time - stream.mean, 0.0)
    return time


@leaf
def sample(stream: Stream, numbers: np.ndarray) -> float:
    """Make the next draw of a stream, and add it to the stream's sums."""
    return sample_inline(stream, numbers)


@leaf
def first_uptime(stream: Stream, numbers: np.ndarray) -> float:
    """Draw the rest of the uptime that is under way at a random moment, which is likelier to fall in a long one."""
    chosen = whole = sample(stream, numbers)
    if numbers[stream.distribution] == _EXPONENTIAL:
        return chosen
    bits = scramble(stream.counter ^ ALL_BITS)
    for _ in range(_CANDIDATES - 1):
        time, bits = sample(stream, numbers), scramble(bits)
        whole += time
        chosen = time if uniform(bits) * whole < time else chosen
    return chosen * uniform(scramble(bits))
