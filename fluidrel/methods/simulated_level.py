"""The distribution of the buffer's level, for a line with one buffer that "auto" has simulated."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from fluidrel.methods.catalogue import EXACT
from fluidrel.methods.contract import Effort
from fluidrel.model.line import Line
from fluidrel.results.levels import HasLevel
from fluidrel.results.line import LineResult
from fluidrel.simulation.results import SimulationResult


class _FittedLevel:
    """The distribution of the level in the exact method's chain, which is solved only when it is first asked for."""

    def __init__(self, line: Line) -> None:
        self._line = line

    @cached_property
    def _distribution(self) -> Any:
        return vars(EXACT.result(self._line, Effort()))["_distribution"]

    def evaluate(self, levels: Any) -> Any:
        return self._distribution.evaluate(levels)

    def moment(self, order: int) -> float:
        return self._distribution.moment(order)

    def quantiles(self, shares: Any) -> Any:
        return self._distribution.quantiles(shares)


@dataclass(frozen=True, kw_only=True, repr=False)
class SimulatedLevel(HasLevel, SimulationResult):
    """A simulated result whose `density`, `distribution`, `moment` and `quantile` come from the exact method.

    That method fits phase-type distributions to the line's own, so these four are approximate.
    """


def with_level(result: LineResult, line: Line) -> SimulatedLevel:
    """Add the distribution of the buffer's level to the simulated result of a line with one buffer."""
    return SimulatedLevel(**vars(result), _distribution=_FittedLevel(line))
