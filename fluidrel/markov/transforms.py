"""Expectations under any distribution, as integrals of its survival function S.

    1 − E exp(−sX) = s ∫ S(t) exp(−st) dt        E min(X, Y) = ∫ S_X(t) S_Y(t) dt

Gauss-Legendre panels that grow geometrically, and that break at every jump of S, give these to rounding error.
"""

from functools import lru_cache

import numpy as np
from scipy import linalg, special

from fluidrel.model import distributions
from fluidrel.model.distributions import Distribution
from fluidrel.support.arrays import Floats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_PANELS = 1.3 ** np.arange(-175.0, 176.0)  # From 1e-20 to 1e20 times the mean.


def survival(distribution: Distribution, times: Floats) -> Floats:
    """P(X > t) at each of the times, which are above 0."""
    match distribution:
        case distributions.Exponential():
            return np.exp(-times / distribution.mean)
        case distributions.Deterministic():
            return np.where(times < distribution.mean, 1.0, 0.0)
        case distributions.Erlang() | distributions.Gamma():
            shape = distribution.shape if isinstance(distribution, distributions.Erlang) else distribution.cv**-2
            return special.gammaincc(shape, times * shape / distribution.mean)
        case distributions.Weibull():
            return np.exp(-np.exp(np.minimum(distribution.shape * np.log(times / distribution.scale), 10)))
        case distributions.Lognormal():
            return special.ndtr((distribution.mu - np.log(times)) / distribution.sigma)
        case distributions.Uniform():
            return np.clip((distribution.high - times) / (distribution.high - distribution.low), 0.0, 1.0)
        case distributions.Triangular(low=low, mode=mode, high=high):
            rising = (np.clip(times, low, mode) - low) ** 2 / ((mode - low) or 1.0)
            falling = (high - np.clip(times, mode, high)) ** 2 / ((high - mode) or 1.0)
            return np.where(times < mode, 1 - rising / (high - low), falling / (high - low))
        case distributions.PositiveNormal():
            return special.ndtr((distribution.centre - times) / distribution.sd) / distribution.kept
        case distributions.Hyperexponential():
            branches = (
                weight * np.exp(-times / mean)
                for weight, mean in zip(distribution.weights, distribution.means, strict=True)
            )
            return sum(branches, np.zeros(times.shape)) / sum(distribution.weights)
        case distributions.Empirical():
            return 1 - np.searchsorted(np.sort(distribution.samples), times, side="right") / len(distribution.samples)
    generator, found = np.array(distribution.generator), np.zeros(times.shape)
    longest = np.linalg.solve(-generator, np.ones(len(generator))).max()
    for index in map(tuple, np.argwhere(times < 120 * longest)):  # By Markov's inequality nothing is left by then.
        found[index] = np.average(linalg.expm(generator * times[index]).sum(axis=1), weights=distribution.initial)
    return found


def panels(*given: Distribution) -> tuple[Floats, Floats]:
    """Quadrature times and weights, as (panels, nodes), for smooth functions times these survival functions."""
    breaks = [np.zeros(1)]
    for distribution in given:
        deviation = np.sqrt(max(distribution.moments()[1] - 1, 0.0))
        breaks += [distribution.mean * _PANELS, distribution.mean * (1 + deviation * np.arange(-40, 20, 0.5))]
        corners = [getattr(distribution, key) for key in ("low", "mode", "high") if hasattr(distribution, key)]
        breaks.append(np.array(getattr(distribution, "samples", corners)))
    edges = np.unique(np.maximum(np.concatenate(breaks), 0))
    half = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + half * (1 + _NODES), half * _WEIGHTS


@lru_cache(maxsize=16)
def _weighted_survival(distribution: Distribution) -> tuple[Floats, Floats]:
    times, weights = panels(distribution)
    return times.ravel(), (weights * survival(distribution, times)).ravel()


def discounted_time(distribution: Distribution, rate: float) -> float:
    """(1 − E exp(−rate X)) / rate: the Laplace transform, in the form that loses no digits at a small rate."""
    times, weights = _weighted_survival(distribution)
    return float(weights @ np.exp(-rate * times))


def discounted_time_slope(distribution: Distribution, rate: float) -> float:
    """The derivative of `discounted_time` by the rate."""
    times, weights = _weighted_survival(distribution)
    return -float(weights @ (times * np.exp(-rate * times)))


def mean_of_shorter(first: Distribution, second: Distribution) -> float:
    """E min(X, Y) for independent times."""
    if isinstance(second, distributions.Exponential):
        return discounted_time(first, 1 / second.mean)
    times, weights = panels(first, second)
    return float(np.sum(weights * survival(first, times) * survival(second, times)))
