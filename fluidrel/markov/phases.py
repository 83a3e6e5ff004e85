"""Laws as phase-type distributions: exactly where they are, and otherwise by matching moments.

Three moments are matched by a mixture of two Erlang laws of the same order (Johnson and Taaffe, 1989). Where that
needs too many phases, two are matched; and a law that varies too little even for that becomes an Erlang law.
"""

import math
from typing import NamedTuple

from fluidrel.model.laws import Erlang, Exponential, Gamma, Hyperexponential, Law, PhaseType, Weibull

FITTED_PHASES = 16
"""The most phases that a fit may take in the exact method."""

_HEAVY_CV = 2.0  # Beyond this, moments say little about the bulk of a law.


class Phases(NamedTuple):
    """A phase-type law."""

    initial: tuple[float, ...]
    moves: tuple[tuple[int, int, float], ...]  # From phase, to phase, rate.
    exits: tuple[float, ...]
    matched: int | None = None  # How many moments a fit matches, or 0 for its shape; None if this is the law itself.


def erlang_mixture(branches: list[tuple[float, int, float]], matched: int | None = None) -> Phases:
    """A mixture of Erlang laws, each given by its weight, order and mean."""
    initial: list[float] = []
    exits: list[float] = []
    moves: list[tuple[int, int, float]] = []
    total = sum(weight for weight, _, _ in branches)
    for weight, order, mean in branches:
        if weight > 0:
            first, rate = len(initial), order / mean
            moves += [(k, k + 1, rate) for k in range(first, first + order - 1)]
            initial += [weight / total] + [0.0] * (order - 1)
            exits += [0.0] * (order - 1) + [rate]
    return Phases(tuple(initial), tuple(moves), tuple(exits), matched)


def own_phase_count(law: Law) -> int | None:
    """How many phases the law has; None if it is not phase-type, or is a gamma law that would take very many."""
    if isinstance(law, Exponential) or (isinstance(law, Weibull) and law.cv == 1):
        return 1
    if isinstance(law, Erlang):
        return law.shape
    if isinstance(law, Hyperexponential):
        return len(law.means)
    if isinstance(law, PhaseType):
        return len(law.initial)
    if isinstance(law, Gamma) and 1 <= (order := round(law.cv**-2)) <= FITTED_PHASES:
        return order if math.isclose(order, law.cv**-2, rel_tol=1e-12) else None
    return None


def phase_count(law: Law) -> int:
    """The size of `phases(law)`, without building a huge one."""
    return own_phase_count(law) or len(fit(law, FITTED_PHASES).initial)


def phases(law: Law) -> Phases:
    """The law itself if it is phase-type, and otherwise a fit."""
    if isinstance(law, Hyperexponential):
        return erlang_mixture([(weight, 1, mean) for weight, mean in zip(law.weights, law.means, strict=True)])
    if isinstance(law, PhaseType):
        moves = [(i, j, rate) for i, row in enumerate(law.generator) for j, rate in enumerate(row) if rate > 0]
        total = sum(law.initial)
        return Phases(tuple(share / total for share in law.initial), tuple(moves), tuple(law.exit_rates().tolist()))
    order = own_phase_count(law)
    return erlang_mixture([(1.0, order, law.mean)]) if order else fit(law, FITTED_PHASES)


def compact(law: Law, most: int) -> Phases:
    """The law itself if it has at most `most` phases, and otherwise a fit that has."""
    return phases(law) if (own_phase_count(law) or math.inf) <= most else fit(law, most)


def fit(law: Law, most: int) -> Phases:
    """A law of at most `most` phases that shares as many as it can of this one's first three moments."""
    mean, (_, second, third) = law.mean, law.moments()
    for order in range(1, most // 2 + 1):
        # Each branch is a unit Erlang law times a scale, so dividing by its moments leaves those of the scale.
        square, cube = second / (1 + 1 / order), third / ((1 + 1 / order) * (1 + 2 / order))
        if square > 1 + 1e-9 and cube > square**2 * (1 + 1e-9):
            weight, short, long = two_points(square, (cube - square**2) / (square - 1))
            return erlang_mixture([(1 - weight, order, short * mean), (weight, order, long * mean)], 3)
    variance = second - 1
    if most > 1 and variance > 1:
        weight, short, long = two_points(second / 2, second / 2)
        return erlang_mixture([(1 - weight, 1, short * mean), (weight, 1, long * mean)], 2)
    if variance * most < 1 - 1e-9 or most == 1:
        return erlang_mixture([(1.0, most, mean)], 1)
    # An Erlang law that skips its first stage with some probability.
    order = min(max(math.ceil(1 / variance - 1e-9), 2), most)
    skip = max(order * variance - math.sqrt(max(order * second - order**2 * variance, 0)), 0) / second
    whole = erlang_mixture([(1.0, order, mean * order / (order - skip))], 2)
    return whole._replace(initial=(max(1 - skip, 0), skip, *whole.initial[2:]))


def two_points(square: float, product: float) -> tuple[float, float, float]:
    """The two-point law with mean 1, this mean square and this product of its points: P(long), short, long."""
    half = (square + product) / 2
    long = half + math.sqrt(max(half * half - product, 0.0))
    short = product / long
    return (1 - short) / (long - short), short, long


def describe_fit(owner: str, key: str, law: Law, fitted: Phases) -> str:
    """The warning that goes with a fit."""
    shared = ("its mean and shape", "only its mean", "two moments", "three moments")[fitted.matched or 0]
    count = len(fitted.initial)
    warning = (
        f"{owner}: the {law.dist} {key} was replaced by a fit of {count} phase{'s' * (count > 1)} that matches {shared}"
    )
    if fitted.matched == 1 or (fitted.matched and law.moments()[1] > 1 + _HEAVY_CV**2):
        shape = "steady" if fitted.matched == 1 and count > 1 else "variable"
        warning += f"; with so {shape} a time the figures may be off by several percent, so check by simulation"
    return warning
