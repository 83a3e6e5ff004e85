"""What `sweep` returns: arrays with one axis for each parameter."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice, product
from typing import Any

import numpy as np

from fluidrel.design.figures import END_FIGURES
from fluidrel.design.wording import amount, signed
from fluidrel.errors import WarningText
from fluidrel.io.table_output import Table
from fluidrel.results.base import Printable, Rows, plain, plain_warnings
from fluidrel.results.records import tabulate
from fluidrel.support.arrays import Floats
from fluidrel.support.frozen import FrozenDict

_ROWS_SHOWN = 60
_BESIDE = ("uncertainty", "gain", "gain_uncertainty")  # The arrays that are not among the `figures`.
_OF_ENDS = tuple(f".{key}" for key in END_FIGURES)  # Such names begin with a buffer's, which must be shown as it is.
_OTHER_NAMES: dict[object, str] = {"throughput": "capability", "throughput_half_width": "capability_half_width"}


class SweptFigures(FrozenDict[str, Floats]):
    """A sweep's arrays by name. "throughput" looks up "capability", but is not listed as a key of its own."""

    __slots__ = ()

    def __missing__(self, name: str) -> Floats:
        if name not in self:
            raise KeyError(name)
        return self[_OTHER_NAMES[name]]

    def __contains__(self, name: object) -> bool:
        return super().__contains__(_OTHER_NAMES.get(name, name))

    def get(self, name: str, default: Any = None, /) -> Any:
        return super().get(_OTHER_NAMES.get(name, name), default)


@dataclass(frozen=True)
class FailedPoint:
    """A point of the grid that could not be solved, with the text of its `error` and that error's `code`."""

    index: tuple[int, ...]
    values: Mapping[str, float]
    error: str
    code: str


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SweepResult(Printable):
    """What `sweep` returns.

    Attributes:
        method: The method that was asked for.
        parameters: The values along each axis, by name.
        figures: By name, arrays with an axis for each parameter, and NaN at points that failed. "throughput" is
            another name for "capability". A line with arrivals has "lost", and one with demand "fill_rate" and
            "mean_backlog". Where several buffers have one of those, each has its own too, as in "store.fill_rate".
        uncertainty: The result's `uncertainty` at each point, in the same shape.
        gain, gain_uncertainty: Each point's gain over the model as it is, as in `Scenario`. They are NaN if that model
            cannot be solved.
        failed: How many points failed.
        failures: The `index`, `values`, `error` and error `code` of the first thousand of those.
        warnings: Anything that makes the figures less sure than usual.

    Example:
        >>> import fluidrel as fr
        >>> a, b = (fr.Device(name=name, rate=1, mtbf=90, mttr=10) for name in "AB")
        >>> line = fr.Line.series(a, fr.Buffer(capacity=20), b)
        >>> swept = fr.sweep(line, {"B1.capacity": [10, 20, 40], "A.mttr": [5, 10]})
        >>> swept.capability.shape, swept.failed
        ((3, 2), 0)
    """

    _MAIN, _CSV_IS_MAIN_TABLE = "points", True

    method: str
    parameters: Mapping[str, Floats]
    figures: Mapping[str, Floats]
    uncertainty: Floats
    gain: Floats
    gain_uncertainty: Floats
    failed: int
    failures: tuple[FailedPoint, ...]
    warnings: tuple[WarningText, ...]

    @property
    def capability(self) -> Floats:
        """The throughput at each point, for the kinds that have one."""
        if "capability" not in self.figures:
            raise AttributeError(f"this kind of model has no capability; its figures are {', '.join(self.figures)}")
        return self.figures["capability"]

    @property
    def throughput(self) -> Floats:
        """The steady-state output rate at each point. It is another name for `capability`."""
        return self.capability

    @property
    def availability(self) -> Floats:
        """The availability at each point."""
        return self.figures["availability"]

    def _points(self, *more: Floats) -> Iterator[tuple[float, ...]]:
        """The values and figures of each point, with the last parameter changing fastest."""
        columns = [map(float, figure.flat) for figure in (*self.figures.values(), *more)]
        for values, *figures in zip(
            product(*(axis.tolist() for axis in self.parameters.values())), *columns, strict=True
        ):
            yield (*values, *figures)

    def _records(self) -> dict[str, Table]:
        columns = [*self.parameters, *self.figures, *_BESIDE]
        rows = self._points(*(getattr(self, name) for name in _BESIDE))
        data = {key: plain(getattr(self, key)) for key in ("method", "failed", "failures")}
        rest = tabulate(data | plain_warnings(self.warnings))
        return {"points": Table(columns, rows, self.availability.size), **rest}

    def to_dict(self) -> dict[str, Any]:
        """Plain data, with each figure as nested lists under its own key, and None at failed points."""

        def listed(array: Floats) -> Any:
            return np.where(np.isfinite(array), array.astype(object), np.array(None)).tolist()

        failures = [
            {**plain(f), "values": {k: v if math.isfinite(v) else None for k, v in f.values.items()}}
            for f in self.failures
        ]
        return {
            "method": self.method,
            "parameters": {name: listed(axis) for name, axis in self.parameters.items()},
            **{name: listed(figure) for name, figure in self.figures.items()},
            **{name: listed(getattr(self, name)) for name in _BESIDE},
            "failed": self.failed,
            "failures": failures,
            **plain_warnings(self.warnings),
        }

    def _tables(self) -> list[Rows]:
        header = [
            *self.parameters,
            *(name if name.endswith(_OF_ENDS) else name.replace("_", " ") for name in self.figures),
            "gain",
        ]
        rows = [
            ["failed" if math.isnan(x) else amount(x) for x in row] + ["" if math.isnan(gain) else signed(gain, bound)]
            for *row, gain, bound in islice(self._points(self.gain, self.gain_uncertainty), _ROWS_SHOWN)
        ]
        if (more := self.availability.size - len(rows)) > 0:
            rows.append([f"({more:,} more)"] + [""] * (len(header) - 1))
        return [[header, *rows]]
