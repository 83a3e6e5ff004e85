"""Distributions of up, down, cycle and reserve times.

Every distribution has a `mean` and `moments()`: the first three raw moments of time / mean, which are free of units.
Only a `Normal` is declared with another mean than its times have, so methods read every distribution `as_drawn`.
"""

import math
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Annotated, Any, Literal, Self, TypeAlias

import numpy as np
from pydantic import BeforeValidator, ConfigDict, Discriminator, Field, Tag, model_serializer, model_validator

from fluidrel.errors import FieldError, brief
from fluidrel.model.inputs import Converted, Many, ManyWithUnit, WithUnit
from fluidrel.model.messages import BRANCHES
from fluidrel.model.part import Part, summarise
from fluidrel.model.quantities import Duration, NonNegative, NonNegativeDuration, Number, Positive, awaits_unit

Moments = tuple[float, float, float]
_ROUNDING = 1e-6  # How far typed probabilities may be from summing to 1.
CV_RANGE = (1e-4, 100.0)
"""The least and the greatest coefficient of variation that a distribution may be given."""


def _file_schema(schema: dict[str, Any]) -> None:
    """Adapt a distribution's JSON Schema to files, where `dist` is required, since only it names the distribution."""
    summarise(schema)
    schema["required"] = ["dist", *schema["required"]]


class _Distribution(Part):
    model_config = ConfigDict(json_schema_extra=_file_schema)

    dist: str

    @model_serializer(mode="wrap")
    def _keep_dist(self, write: Any):  # type: ignore[no-untyped-def]  # A return type would replace the schema.
        return {"dist": self.dist, **write(self)}


def _gamma_moments(shape: float) -> Moments:
    return 1.0, 1 + 1 / shape, (1 + 1 / shape) * (1 + 2 / shape)


def _check_probabilities(key: str, values: tuple[float, ...]) -> None:
    if abs(math.fsum(values) - 1) > _ROUNDING:
        cause = f"{key} {brief(list(values))} sum to {math.fsum(values):.9g}"
        raise FieldError(cause, "make them sum to 1", code="out_of_range", path=(key,), place="")


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise FieldError(f"{value} is not a number", "give a whole number", code="not_a_number")
    return value


class Exponential(_Distribution):
    """An exponential distribution: a time without memory.

    Args:
        mean: The mean time: a number in the model's time unit, or a text such as "6 min".
        dist: The distribution's name in a file. Leave it out.

    Example:
        >>> import fluidrel as fr
        >>> fr.Exponential(mean=6).moments()
        (1.0, 2.0, 6.0)
    """

    dist: Literal["exponential"] = "exponential"
    mean: WithUnit[Duration]

    def moments(self) -> Moments:
        return _gamma_moments(1)


class Deterministic(_Distribution):
    """A deterministic time, which is always the same. It may be 0 only for a time reserve.

    Args:
        mean: The time: a number in the model's time unit, or a text such as "6 min".
        dist: The distribution's name in a file. Leave it out.

    Example:
        >>> import fluidrel as fr
        >>> fr.Deterministic(mean=6).moments()
        (1.0, 1.0, 1.0)
    """

    dist: Literal["deterministic"] = "deterministic"
    mean: WithUnit[NonNegativeDuration]

    def moments(self) -> Moments:
        return 1.0, 1.0, 1.0


class Erlang(_Distribution):
    """An Erlang distribution: the sum of `shape` exponential stages with equal means.

    Args:
        mean: The mean time: a number in the model's time unit, or a text such as "6 min".
        shape: The number of stages.
        dist: The distribution's name in a file. Leave it out.

    Example:
        >>> import fluidrel as fr
        >>> fr.Erlang(mean=6, shape=2).moments()
        (1.0, 1.5, 3.0)
    """

    dist: Literal["erlang"] = "erlang"
    mean: WithUnit[Duration]
    shape: Annotated[int, Field(ge=1, le=10**9), BeforeValidator(_not_boolean)]

    def moments(self) -> Moments:
        return _gamma_moments(self.shape)


class _ByMeanAndCv(_Distribution):
    """A distribution that is given by its mean and its coefficient of variation."""

    mean: WithUnit[Duration]
    cv: Positive

    @model_validator(mode="after")
    def _usable_cv(self) -> Self:
        low, high = CV_RANGE
        if not low <= self.cv <= high:
            cause = f"cv {self.cv:g} is outside {low:g} to {high:g}"
            remedy = "give the standard deviation over the mean, or use a deterministic distribution"
            raise FieldError(cause, remedy, code="out_of_range", path=("cv",), place="")
        return self


class Gamma(_ByMeanAndCv):
    """A gamma distribution, by its mean and coefficient of variation.

    Args:
        mean: The mean time: a number in the model's time unit, or a text such as "6 min".
        cv: The standard deviation over the mean, from 0.0001 to 100.
        dist: The distribution's name in a file. Leave it out.

    Example:
        >>> import fluidrel as fr
        >>> fr.Gamma(mean=6, cv=0.5).moments()
        (1.0, 1.25, 1.875)
    """

    dist: Literal["gamma"] = "gamma"

    def moments(self) -> Moments:
        return _gamma_moments(self.cv**-2)


@lru_cache(maxsize=4096)
def _weibull_shape(cv: float) -> float:
    from scipy.optimize import brentq

    def excess(power: float) -> float:
        return math.lgamma(1 + 2 * power) - 2 * math.lgamma(1 + power) - math.log1p(cv * cv)

    return 1 / brentq(excess, 1e-6, 20.0, xtol=1e-18, rtol=1e-15)


class Weibull(_ByMeanAndCv):
    """A Weibull distribution, by its mean and coefficient of variation.

    Args:
        mean: The mean time: a number in the model's time unit, or a text such as "6 min".
        cv: The standard deviation over the mean, from 0.0001 to 100.
        dist: The distribution's name in a file. Leave it out.

    Example:
        >>> import fluidrel as fr
        >>> round(fr.Weibull(mean=6, cv=0.5).shape, 3)
        2.101
    """

    dist: Literal["weibull"] = "weibull"

    @property
    def shape(self) -> float:
        return _weibull_shape(self.cv)

    @property
    def scale(self) -> float:
        return self.mean / math.gamma(1 + 1 / self.shape)

    def moments(self) -> Moments:
        return 1.0, 1 + self.cv**2, math.exp(math.lgamma(1 + 3 / self.shape) - 3 * math.lgamma(1 + 1 / self.shape))


class Lognormal(_ByMeanAndCv):
    """A lognormal distribution, by the mean and coefficient of variation of the time itself.

    Args:
        mean: The mean time: a number in the model's time unit, or a text such as "6 min".
        cv: The standard deviation over the mean, from 0.0001 to 100.
        dist: The distribution's name in a file. Leave it out.

    Example:
        >>> import fluidrel as fr
        >>> round(fr.Lognormal(mean=6, cv=0.5).sigma, 3)
        0.472
    """

    dist: Literal["lognormal"] = "lognormal"

    @property
    def sigma(self) -> float:
        """Standard deviation of the logarithm."""
        return math.sqrt(math.log1p(self.cv**2))

    @property
    def mu(self) -> float:
        """Mean of the logarithm."""
        return math.log(self.mean) - self.sigma**2 / 2

    def moments(self) -> Moments:
        return 1.0, 1 + self.cv**2, (1 + self.cv**2) ** 3


def _check_range(low: float, high: float) -> None:
    if low >= high:
        cause, remedy = f"low {low:g} is not below high {high:g}", "swap them, or use a deterministic distribution"
        raise FieldError(cause, remedy, code="conflict", path=("low",), place="", related=[("high",)])


class Uniform(_Distribution):
    """A uniform distribution: a time that is equally likely anywhere from `low` to `high`.

    Args:
        low, high: The bounds: numbers in the model's time unit, or texts such as "40 s".
        dist: The distribution's name in a file. Leave it out.

    Example:
        >>> import fluidrel as fr
        >>> fr.Uniform(low=30, high=50).mean
        40.0
    """

    dist: Literal["uniform"] = "uniform"
    low: WithUnit[NonNegativeDuration]
    high: WithUnit[Duration]

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if not any(map(awaits_unit, (self.low, self.high))):
            _check_range(self.low, self.high)
        return self

    @property
    def mean(self) -> float:
        return (self.low + self.high) / 2

    def moments(self) -> Moments:
        spread = ((self.high - self.low) / (self.high + self.low)) ** 2
        return 1.0, 1 + spread / 3, 1 + spread


class Triangular(_Distribution):
    """A triangular distribution, as from an estimate of the shortest, the most likely and the longest time.

    Args:
        low, mode, high: Those three times: numbers in the model's time unit, or texts such as "40 s".
        dist: The distribution's name in a file. Leave it out.

    Example:
        >>> import fluidrel as fr
        >>> fr.Triangular(low=30, mode=38, high=55).mean
        41.0
    """

    dist: Literal["triangular"] = "triangular"
    low: WithUnit[NonNegativeDuration]
    mode: WithUnit[NonNegativeDuration]
    high: WithUnit[Duration]

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if any(map(awaits_unit, (self.low, self.mode, self.high))):
            return self
        _check_range(self.low, self.high)
        if not self.low <= self.mode <= self.high:
            cause, remedy = f"mode {self.mode:g} is outside low and high", f"give from {self.low:g} to {self.high:g}"
            raise FieldError(cause, remedy, code="out_of_range", path=("mode",), place="")
        return self

    @property
    def mean(self) -> float:
        return (self.low + self.mode + self.high) / 3

    def moments(self) -> Moments:
        a, b, c = (time / self.mean - 1 for time in (self.low, self.mode, self.high))
        variance = (a * a + b * b + c * c) / 12
        return 1.0, 1 + variance, 1 + 3 * variance + a * b * c / 10


class Normal(_Distribution):
    """A normal distribution. A time that is not above 0 is drawn again, which raises the mean if `sd` is large.

    Args:
        mean, sd: The mean and the standard deviation before that: numbers in the model's time unit, or texts such as
            "40 s".
        dist: The distribution's name in a file. Leave it out.

    Example:
        >>> import fluidrel as fr
        >>> round(1 / fr.Device(name="inspect", cycle_time=fr.Normal(mean=35, sd=20)).top_rate, 1)
        36.8
    """

    dist: Literal["normal"] = "normal"
    mean: WithUnit[Duration]
    sd: WithUnit[Duration]

    @model_validator(mode="after")
    def _usable_spread(self) -> Self:
        low, high = (cv * self.mean for cv in CV_RANGE)
        if not low <= self.sd <= high and not any(map(awaits_unit, (self.mean, self.sd))):
            cause = f"sd {self.sd:g} is outside {CV_RANGE[0]:g} to {CV_RANGE[1]:g} times the mean"
            remedy = f"give from {low:g} to {high:g}, or use a deterministic distribution"
            raise FieldError(cause, remedy, code="out_of_range", path=("sd",), place="")
        return self

    def moments(self) -> Moments:
        return as_drawn(self).moments()


class PositiveNormal(_Distribution):
    """The times that a `Normal` gives: its part above 0. Its `mean` is their true mean."""

    dist: Literal["normal"] = "normal"
    centre: float
    sd: float

    @property
    def kept(self) -> float:
        """The share of all draws that are above 0."""
        return math.erfc(-self.centre / self.sd / math.sqrt(2)) / 2

    def excess_over(self, time: float) -> float:
        """The mean of max(draw − time, 0), for a time from 0 on."""
        z = (time - self.centre) / self.sd
        return (
            self.sd * (math.exp(-z * z / 2) / math.sqrt(2 * math.pi) - z * math.erfc(z / math.sqrt(2)) / 2) / self.kept
        )

    @property
    def mean(self) -> float:
        return self.excess_over(0.0)

    def moments(self) -> Moments:
        centre, variance = self.centre / self.mean, (self.sd / self.mean) ** 2
        second = centre + variance  # By parts, E Xᵏ⁺¹ = centre E Xᵏ + k sd² E Xᵏ⁻¹.
        return 1.0, second, centre * second + 2 * variance


class Hyperexponential(_Distribution):
    """A hyperexponential distribution: an exponential time whose mean is one of `means`, chosen by `weights`.

    Args:
        means: The mean time of each branch.
        weights: The probability of each branch. They sum to 1.
        dist: The distribution's name in a file. Leave it out.

    Example:
        >>> import fluidrel as fr
        >>> fr.Hyperexponential(means=[2, 30], weights=[0.75, 0.25]).mean
        9.0
    """

    dist: Literal["hyperexponential"] = "hyperexponential"
    means: ManyWithUnit[Duration] = Field(min_length=1)
    weights: Many[NonNegative] = Field(min_length=1)

    @model_validator(mode="after")
    def _one_weight_a_mean(self) -> Self:
        if len(self.means) != len(self.weights):
            cause, remedy = f"{len(self.means)} means but {len(self.weights)} weights", "give one weight for each mean"
            raise FieldError(cause, remedy, code="wrong_length", path=("weights",), place="", related=[("means",)])
        _check_probabilities("weights", self.weights)
        return self

    @property
    def mean(self) -> float:
        return float(np.average(self.means, weights=self.weights))

    def moments(self) -> Moments:
        means = np.array(self.means) / self.mean
        second, third = (float(np.average(means**k, weights=self.weights)) for k in (2, 3))
        return 1.0, 2 * second, 6 * third


class PhaseType(_Distribution):
    """A phase-type distribution: the time until a Markov chain leaves its phases.

    Args:
        initial: The probability of starting in each phase. They sum to 1.
        generator: The rates from each phase (row) to each other, in the model's time unit. What a row lacks of
            summing to 0 is the rate of leaving.
        dist: The distribution's name in a file. Leave it out.

    Example:
        >>> import fluidrel as fr
        >>> fr.PhaseType(initial=[1, 0], generator=[[-1, 1], [0, -0.5]]).mean
        3.0
    """

    dist: Literal["phase_type"] = "phase_type"
    initial: Many[NonNegative] = Field(min_length=1)
    generator: Converted[tuple[tuple[Number, ...], ...], Iterable[Iterable[float]]]

    @model_validator(mode="after")
    def _ends(self) -> Self:
        size = len(self.initial)
        _check_probabilities("initial", self.initial)
        if len(self.generator) != size or any(len(row) != size for row in self.generator):
            cause, remedy = f"generator is not {size} by {size}", "give one row and column for each entry of initial"
            raise FieldError(cause, remedy, code="wrong_length", path=("generator",), place="", related=[("initial",)])
        matrix = np.array(self.generator)
        for i, row in enumerate(matrix):
            if np.delete(row, i).min(initial=0) < 0 or row[i] >= 0 or row.sum() > -_ROUNDING * row[i]:
                cause = f"generator row {i} is {brief(row.tolist())}"
                remedy = "give a negative diagonal, no other negative entry, and a sum of at most 0"
                raise FieldError(cause, remedy, code="out_of_range", path=("generator", i), place="")
        ending = list(np.flatnonzero(self.exit_rates()))
        stuck = self.exit_rates() == 0
        while ending:
            before = np.flatnonzero(stuck & (matrix[:, ending.pop()] > 0))
            stuck[before] = False
            ending.extend(before)
        if stuck.any():
            i, remedy = int(stuck.argmax()), "let it lead to a row whose sum is below 0"
            raise FieldError(
                f"generator row {i} never ends", remedy, code="not_finite", path=("generator", i), place=""
            )
        return self

    def exit_rates(self) -> np.ndarray:
        """The rate at which each phase ends the time. A row that sums to 0 but for rounding has none."""
        matrix = np.array(self.generator)
        exits = -matrix.sum(axis=1)
        return np.where(exits > -1e-14 * matrix.diagonal(), exits, 0.0)

    def _raw_moment(self, order: int, unit: float = 1.0) -> float:
        times: np.ndarray = np.ones(len(self.initial))
        for k in range(1, order + 1):
            times = k * np.linalg.solve(-unit * np.array(self.generator), times)
        return float(np.average(times, weights=self.initial))

    @property
    def mean(self) -> float:
        return self._raw_moment(1)

    def moments(self) -> Moments:
        return 1.0, self._raw_moment(2, self.mean), self._raw_moment(3, self.mean)


class Empirical(_Distribution):
    """An empirical distribution: one of the observed `samples`, each as likely as the others.

    Args:
        samples: The observed times. At least one is above 0.
        dist: The distribution's name in a file. Leave it out.

    Example:
        >>> import fluidrel as fr
        >>> fr.Empirical(samples=[2, 3, 10]).mean
        5.0
    """

    dist: Literal["empirical"] = "empirical"
    samples: ManyWithUnit[NonNegativeDuration] = Field(min_length=1)

    @model_validator(mode="after")
    def _not_all_zero(self) -> Self:
        if not any(self.samples):
            raise FieldError("every sample is 0", "give at least one above 0", code="zero", path=("samples",), place="")
        return self

    @property
    def mean(self) -> float:
        return math.fsum(self.samples) / len(self.samples)

    def moments(self) -> Moments:
        samples = np.array(self.samples) / self.mean
        return 1.0, float(np.mean(samples**2)), float(np.mean(samples**3))


_AsDeclared: TypeAlias = (
    Exponential
    | Deterministic
    | Erlang
    | Gamma
    | Weibull
    | Lognormal
    | Uniform
    | Triangular
    | Hyperexponential
    | PhaseType
    | Empirical
)

Declared = Annotated[_AsDeclared | Normal, Field(discriminator="dist")]
"""A distribution as a model has it."""

Distribution: TypeAlias = _AsDeclared | PositiveNormal
"""A distribution as the methods take it."""

DurationOrDistribution = Annotated[
    Annotated[Duration, Tag(BRANCHES[0])] | Annotated[Declared, Tag(BRANCHES[1])],
    Discriminator(lambda value: BRANCHES[isinstance(value, Mapping | _Distribution)]),
]


def as_drawn(time: Declared | Distribution | float) -> Distribution:
    """The distribution of the times that are drawn, for a declared distribution or a fixed duration."""
    if isinstance(time, float):
        return _deterministic(float(time))
    return PositiveNormal(centre=time.mean, sd=time.sd) if isinstance(time, Normal) else time


@lru_cache(maxsize=4096)
def _deterministic(mean: float) -> Deterministic:
    return Deterministic(mean=mean)


def is_random(time: Declared | float | None) -> bool:
    """Whether a duration is given by a distribution whose times differ."""
    return not isinstance(time, float | Deterministic | None)
