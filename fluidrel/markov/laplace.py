"""The Laplace transform of a distribution, expressed as the mean of an equivalent exponential distribution."""

import math
from functools import lru_cache

import numpy as np

from fluidrel.model import distributions
from fluidrel.model.distributions import Distribution
from fluidrel.support.arrays import Floats

_STEP = 0.4  # Of the trapezoidal rule, whose error on these smooth integrands is then below 1e-9.


@lru_cache(maxsize=1024)
def _points(
    distribution: distributions.Weibull | distributions.Lognormal | distributions.Empirical,
) -> tuple[Floats, Floats]:
    """Quadrature points for a distribution: times in units of its mean, and their probabilities."""
    if isinstance(distribution, distributions.Empirical):
        times, weights = np.array(distribution.samples), np.ones(len(distribution.samples))
    elif isinstance(distribution, distributions.Lognormal):
        normal = np.arange(-7, 7 + 2 * distribution.sigma, _STEP / max(distribution.sigma, 1))
        times, weights = np.exp(distribution.sigma * normal), np.exp(-0.5 * normal * normal)
    else:
        log = np.arange(-22, 4.5, _STEP * min(distribution.shape, 1))
        times, weights = np.exp(log / distribution.shape), np.exp(log - np.exp(log))
    weights /= weights.sum()
    return times / weights.dot(times), weights


def _ended(distribution: Distribution, rates: Floats) -> Floats:
    """1 − E exp(−rate × X / mean) for each rate, where X has this distribution."""
    match distribution:
        case distributions.Deterministic():
            return -np.expm1(-rates)
        case distributions.Erlang() | distributions.Gamma():
            shape = distribution.shape if isinstance(distribution, distributions.Erlang) else distribution.cv**-2
            return -np.expm1(-shape * np.log1p(rates / shape))
        case distributions.Uniform():
            low = rates * distribution.low / distribution.mean
            width = rates * (distribution.high - distribution.low) / distribution.mean
            later = np.where(width < 1e-3, width / 2 - width**2 / 6 + width**3 / 24, 1 + np.expm1(-width) / width)
            return -np.expm1(-low) + np.exp(-low) * later
        case distributions.Triangular() | distributions.PositiveNormal():
            from fluidrel.markov.transforms import discounted_time

            return np.array([rate * discounted_time(distribution, rate) for rate in rates / distribution.mean])
        case distributions.Hyperexponential():
            scaled = np.outer(rates, distribution.means) / distribution.mean
            return scaled / (1 + scaled) @ distribution.weights / math.fsum(distribution.weights)
        case distributions.PhaseType():
            systems = (
                rates[:, None, None] * np.eye(len(distribution.initial))
                - np.array(distribution.generator) * distribution.mean
            )
            times = np.linalg.solve(systems, np.ones((*systems.shape[:2], 1)))[..., 0]
            return rates * (times @ distribution.initial) / math.fsum(distribution.initial)
    times, weights = _points(distribution)
    return -np.expm1(-rates[:, None] * times).dot(weights)


def apparent_mean(distribution: Distribution, rates: Floats) -> Floats:
    """For each rate s, the mean of the exponential distribution with the same (1 − E exp(−sX)) / (s E X).

    Times are in units of the mean of X, so the result is 1 if X is exponential. As s grows it goes from (1 + cv²) / 2,
    which governs vast buffers, to 1, which governs tiny ones. Here cv is the coefficient of variation.
    """
    if isinstance(distribution, distributions.Exponential):
        return np.ones(len(rates))
    return 1 / _ended(distribution, rates) - 1 / rates
