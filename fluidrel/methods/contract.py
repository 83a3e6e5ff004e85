"""What every method for a line tells of itself. Whatever chooses, compares or builds on methods knows only this."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from fluidrel.model.base import Model
from fluidrel.model.buffer import Buffer
from fluidrel.model.device import Device, steadiness
from fluidrel.model.keys import Keys
from fluidrel.model.line import Line
from fluidrel.results.line import LineResult
from fluidrel.support.arrays import Floats
from fluidrel.support.progress import Progress

Variant = tuple[Sequence[Device], Sequence[Buffer]]
"""A line's devices and buffers, in which a few were replaced."""


class Effort(NamedTuple):
    """How hard a method should try. Each takes what applies to it."""

    precision: float | None = None  # The most `uncertainty` that will do. If infinite, a run is just as `like` says.
    quick: bool = False  # Refuse a line that is far beyond its usual time, since another method may be tried.
    seed: int | None = None  # This and the next two are as in `simulate`.
    max_seconds: float = 60.0
    jobs: int | None = None
    progress: Progress | None = None
    like: Any = None  # From `Pairing.like`: what makes this run share its luck with others of the same seed.


class Reading(NamedTuple):
    """The figure that a model is judged by, with what it takes to compare it with that of another."""

    method: str
    value: float
    uncertainty: float
    luck: Any = None  # What a noisy method keeps of its run.
    steadiness: float = 0.0  # That of the line's stops.

    @classmethod
    def of(cls, result: Any, figure: str = "capability", base: Model | None = None) -> "Reading":
        """From a result. For the `base` of a comparison it also notes how steady that is."""
        luck, steady = getattr(result, "_luck", None), steadiness(base.devices) if isinstance(base, Line) else 0.0
        return cls(result.method, getattr(result, figure), result.uncertainty, luck, steady)


class Pairing(NamedTuple):
    """How a noisy method lets lines share their luck.

    Attributes:
        like: From the readings of a few pilots, the `like` of an `Effort` for some lines, whose runs are to be so many
            times as long.
        glance: Reads a line with such an effort, and does no more than that.
    """

    like: Callable[[Sequence[Reading], Iterable[Line], float], Any]
    glance: Callable[[Line, Effort], Reading]


def unrelated(before: Reading, after: Reading, distance: Any) -> Any:
    """The uncertainty of a ratio of two figures whose errors have nothing to do with each other."""
    return (before.uncertainty**2 + after.uncertainty**2) ** 0.5


class Linearised(Protocol):
    """A solved line that has derivatives at hand, and from which lines like it are solved quickly."""

    line: Line
    capability: float
    levels: Floats  # As shares of the capacities.

    @property
    def probe(self) -> float:
        """The share by which a variant for `changes` should differ."""

    @property
    def step(self) -> float:
        """The share by which to change a number and solve again, where `changes` has no derivative."""

    @property
    def corners(self) -> str | None:
        """Which numbers output has corners near, if `step` is large on that account."""

    def near(self, line: Line, tolerance: float | None = None) -> "Linearised":
        """A line like this one, solved to this tolerance, or else as finely as usual."""

    def result(self) -> LineResult:
        """All its figures."""

    def twins(self, device: int) -> list[int]:
        """The devices that a variant must change together with this one."""

    def changes(self, variants: Sequence[Variant], progress: Progress, fineness: float = ...) -> tuple[Floats, Floats]:
        """How each variant changes capability and `levels`, to first order; or NaN where that cannot be told."""


@dataclass(frozen=True)
class Method:
    """A way to find a line's long-run figures.

    Attributes:
        name: What a user asks for it by.
        keys: The keys of a model that it serves. A line with any other is refused before `solve` is called.
        seconds: About how long it expects to take over a line with such keys, once it is compiled.
        solve: Gives the figures, with their `uncertainty`. It raises a `FluidrelError` for a shape or a size of line
            that it cannot take.
        trust: The most `uncertainty` with which its answer for a line can be the default one; or None if its
            `uncertainty` cannot be relied on for that line.
        step: The share by which to change a number for a derivative; or None if its answers are too noisy for one.
        pairing: For a noisy method, how to make a difference surer than its two ends.
        ratio_error: The 95% bound of the ratio of two of its readings, as a share of that ratio, for lines that are
            some `distance` apart. With a `batch`, the second reading and the distance may hold arrays.
        linearise: Gives the `Linearised` solution of a line with buffers, to a tolerance.
        least_capacity: The smallest capacity with which it takes a buffer of parts.
        batch: Gives a line's solver for many variants and capacities at once, where it has one.
    """

    name: str
    keys: Keys
    seconds: Callable[[Line], float]
    solve: Callable[[Line, Effort], LineResult]
    trust: Callable[[Line], float | None] = lambda line: None
    step: float | None = None
    pairing: Pairing | None = None
    ratio_error: Callable[[Reading, Reading, Any], Any] = unrelated
    linearise: Callable[[Line, float], Linearised] | None = None
    least_capacity: Callable[[Buffer], int] = lambda buffer: 0
    batch: Callable[[Line], Callable[..., Any] | None] = lambda line: None
