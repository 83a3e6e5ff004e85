"""The linearised solution of a user's line, for which a method may solve a simpler one that stands in for it."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from fluidrel.methods.contract import Linearised, Method, Variant
from fluidrel.model.keys import ANALYTIC, refuse_keys, serves
from fluidrel.model.line import Line
from fluidrel.results.line import LineResult
from fluidrel.support.arrays import Floats
from fluidrel.support.progress import Progress

Linearise = Callable[[Line, float], Linearised]


def linearisation(method: Method, line: Line) -> Linearise | None:
    """The method's way to linearise lines like this one, or None if it has none."""
    if not (method.linearise and line.buffers and method.takes(line)):
        return None
    return method.linearise if serves(ANALYTIC, line) else partial(_Reduced, method, method.linearise)


class _Reduced:
    """A `Linearised` solution of the line that stands in for `line`. Both have the same buffers, and devices first."""

    def __init__(self, method: Method, solve: Linearise, line: Line, tolerance: float) -> None:
        self.line, self._method, reduction = line, method, method.reduce(line)
        refuse_keys(reduction.line, method.name, method.keys)
        self._solved = solve(reduction.line, tolerance)
        self._result = reduction.restore(self._solved.result())
        self.capability, self.levels = self._result.capability, self._solved.levels

    @property
    def probe(self) -> float:
        return self._solved.probe

    @property
    def step(self) -> float:
        return self._solved.step

    @property
    def corners(self) -> str | None:
        return self._solved.corners

    def near(self, line: Line, tolerance: float | None = None) -> Linearised:
        return _Reduced(self._method, lambda simpler, _: self._solved.near(simpler, tolerance), line, 0.0)

    def result(self) -> LineResult:
        return self._result

    def twins(self, device: int) -> list[int]:
        return self._solved.twins(device)

    def changes(self, variants: Sequence[Variant], progress: Progress, *fineness: float) -> tuple[Floats, Floats]:
        lines = (self.line.replace(devices=devices, buffers=buffers) for devices, buffers in variants)
        simpler = [self._method.reduce(line).line for line in lines]
        gains, levels = self._solved.changes([(line.devices, line.buffers) for line in simpler], progress, *fineness)
        return np.multiply(gains, self.capability / (self._solved.capability or 1.0)), levels
