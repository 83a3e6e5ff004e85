"""The interface of a method that solves a line. "auto", `compare` and the design tools use methods through it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from fluidrel.methods.reducing import Reduction
from fluidrel.model.base import Model
from fluidrel.model.buffer import Buffer
from fluidrel.model.device import Device, steadiness
from fluidrel.model.keys import Keys, refuse_keys, serves
from fluidrel.model.line import Line
from fluidrel.results.line import LineResult
from fluidrel.results.wip_uncertainty import with_wip_uncertainty
from fluidrel.support.arrays import Floats
from fluidrel.support.progress import Progress

Variant = tuple[Sequence[Device], Sequence[Buffer]]
"""A line's devices and buffers, in which a few were replaced."""


class Effort(NamedTuple):
    """The precision and the resources that a method is given. Each method reads only the fields that apply to it."""

    precision: float | None = None  # The largest `uncertainty` to accept. If infinite, `setting` fixes a run's length.
    quick: bool = False  # Refuse a line that is far beyond its usual time, since another method may be tried.
    seed: int | None = None  # This and the next two are as in `simulate`.
    max_seconds: float = 60.0
    jobs: int | None = None
    progress: Progress | None = None
    setting: Any = None  # From `Pairing.common_setting`. Runs with one setting and seed have common random numbers.


class Estimate(NamedTuple):
    """A method's estimate of the figure by which models are compared, with what it takes to bound a gain's error."""

    method: str
    value: float
    uncertainty: float
    run: Any = None  # The simulator's summary of its run, from which the error of a paired difference is found.
    regularity: float = 0.0  # How nearly deterministic the line's uptimes and repairs are, from 0 to 2.
    residual: float = 0.0  # Where its iteration stopped, if it has one.

    @classmethod
    def of(cls, result: Any, figure: str = "capability", base: Model | None = None) -> "Estimate":
        """Take a figure from a result. For the base case of a comparison, give its model as `base` too."""
        run, regularity = getattr(result, "_summary", None), steadiness(base.devices) if isinstance(base, Line) else 0.0
        residual = result.diagnostics.get("residual", 0.0) if result.uncertainty else 0.0
        return cls(result.method, getattr(result, figure), result.uncertainty, run, regularity, residual)


class Pairing(NamedTuple):
    """How a simulator runs several lines with common random numbers, so that most noise cancels in their differences.

    Attributes:
        common_setting: Finds the `Effort.setting` that pairs the runs. It takes the estimates from some pilot runs, the
            lines that will be run, and the factor by which the runs are to be longer than the pilots.
        quick_run: Simulates a line with such an effort, and estimates only its throughput.
    """

    common_setting: Callable[[Sequence[Estimate], Iterable[Line], float], Any]
    quick_run: Callable[[Line, Effort], Estimate]


def unrelated(before: Estimate, after: Estimate, distance: Any) -> Any:
    """The relative uncertainty of the ratio of two figures whose errors are independent."""
    return (before.uncertainty**2 + after.uncertainty**2) ** 0.5


class Linearised(Protocol):
    """A solved line that gives first-order derivatives cheaply, and is a warm start for solving similar lines."""

    line: Line
    capability: float
    levels: Floats  # The buffers' mean levels, as shares of their capacities.

    @property
    def probe(self) -> float:
        """The relative size of the change that a variant for `changes` should have."""

    @property
    def step(self) -> float:
        """The relative step for finite differences, for the parameters by which `changes` has no derivative."""

    @property
    def corners(self) -> str | None:
        """The parameters, in words, in which throughput has a corner nearby; None unless `step` is wider for that."""

    def near(self, line: Line, tolerance: float | None = None) -> "Linearised":
        """Solve a similar line, starting from this solution. Without a tolerance, the method's usual one holds."""

    def result(self) -> LineResult:
        """The line's full result."""

    def twins(self, device: int) -> list[int]:
        """The identical parallel devices that a variant must change together, this one among them."""

    def changes(self, variants: Sequence[Variant], progress: Progress, fineness: float = ...) -> tuple[Floats, Floats]:
        """The first-order changes of the throughput and of `levels` for each variant; NaN without a derivative."""


@dataclass(frozen=True)
class Method:
    """A way to find a line's steady-state figures. Only the first four attributes must be given.

    Attributes:
        name: The name by which a user asks for it.
        keys: The keys of a model that it takes. A line with any other is refused before `solve` is called.
        seconds: Estimates its time for a line with such keys, once it is compiled.
        solve: Gives the line's result, with its `uncertainty`. It raises a `FluidrelError` for a shape or a size of
            line that it cannot take.
        trust: Gives the largest `uncertainty` with which "auto" accepts its answer for a line; or None if "auto" is not
            to use it for that line.
        step: The relative step for finite differences. It must be large beside the method's own tolerance.
        pairing: Only for the simulator: how it runs lines with common random numbers.
        ratio_error: Gives the relative 95% bound on the ratio of two of its estimates, for lines that are some
            `distance` apart. With a `batch`, the second estimate and the distance may hold arrays.
        linearise: Gives the `Linearised` solution of a line with buffers, to a tolerance.
        least_capacity: Gives the smallest capacity with which it takes a buffer of parts.
        batch: Gives a solver for many variants and capacities of a line at once; or None if it has none for that line.
        reduce: Gives the simpler line that stands in for a user's. It is that line which `keys`, `seconds`, `solve` and
            `trust` get.
    """

    name: str
    keys: Keys
    seconds: Callable[[Line], float]
    solve: Callable[[Line, Effort], LineResult]
    trust: Callable[[Line], float | None] = lambda line: None
    step: float = 1e-5
    pairing: Pairing | None = None
    ratio_error: Callable[[Estimate, Estimate, Any], Any] = unrelated
    linearise: Callable[[Line, float], Linearised] | None = None
    least_capacity: Callable[[Buffer], int] = lambda buffer: 0
    batch: Callable[[Line], Callable[..., Any] | None] = lambda line: None
    reduce: Callable[[Line], Reduction] = Reduction

    def takes(self, line: Line) -> bool:
        """Whether it serves all the keys of a user's line."""
        return serves(self.keys, self.reduce(line).line)

    def result(self, line: Line, effort: Effort) -> LineResult:
        """Solve a user's line, or refuse by name the keys that it does not serve."""
        reduction = self.reduce(line)
        refuse_keys(reduction.line, self.name, self.keys)
        return self.restored(reduction, effort)

    def restored(self, reduction: Reduction, effort: Effort) -> LineResult:
        """The result of a user's line, from its reduction, whose keys are known to be served."""
        result = with_wip_uncertainty(reduction.line, self.solve(reduction.line, effort))
        return reduction.restore(reduction.with_balance_doubt(result, lambda other: self.solve(other, effort)))
