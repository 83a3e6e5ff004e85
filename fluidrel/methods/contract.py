"""What every method for a line tells of itself. Whatever chooses, compares or builds on methods knows only this."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from fluidrel.model.buffer import Buffer
from fluidrel.model.device import Device
from fluidrel.model.keys import Keys
from fluidrel.model.line import Line
from fluidrel.results.line import LineResult
from fluidrel.support.arrays import Floats
from fluidrel.support.progress import Progress

Variant = tuple[Sequence[Device], Sequence[Buffer]]
"""A line's devices and buffers, in which a few were replaced."""


class Effort(NamedTuple):
    """How hard a method should try. Each takes what applies to it."""

    precision: float | None = None  # The most `uncertainty` that will do.
    quick: bool = False  # Refuse a line that is far beyond its usual time, since another method may be tried.
    seed: int | None = None  # This and the next two are as in `simulate`.
    max_seconds: float = 60.0
    jobs: int | None = None
    progress: Progress | None = None
    like: Any = None  # From `Method.pairing`: what makes this run share its luck with others of the same seed.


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
        pairing: For a noisy method: from its results for a few lines, the `like` of an `Effort` for all that are alike.
        linearise: Gives a line's `Linearised` solution to a tolerance, where it can.
        least_capacity: The smallest capacity with which it takes a buffer of parts.
        batch: Gives a line's solver for many variants and capacities at once, where it has one.
    """

    name: str
    keys: Keys
    seconds: Callable[[Line], float]
    solve: Callable[[Line, Effort], LineResult]
    trust: Callable[[Line], float | None] = lambda line: None
    step: float | None = None
    pairing: Callable[[list[Any]], Any] | None = None
    linearise: Callable[[Line, float], Linearised | None] = lambda line, tolerance: None
    least_capacity: Callable[[Buffer], int] = lambda buffer: 0
    batch: Callable[[Line], Callable[..., Any] | None] = lambda line: None
