"""`sweep`: a model's figures over a grid of its parameters."""

import math
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from itertools import islice, product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fluidrel.design.sweep_points import CAPACITY, PointSolver, batching
from fluidrel.design.sweep_result import FailedPoint, SweepResult, SweptFigures
from fluidrel.design.wording import failure_warning
from fluidrel.errors import FluidrelError, ModelError, WarningText, brief, whole, within_memory
from fluidrel.methods.catalogue import MethodName
from fluidrel.methods.choosing import expected_seconds
from fluidrel.methods.contract import Effort
from fluidrel.methods.solving import check_method
from fluidrel.model.base import Model
from fluidrel.model.line import Line
from fluidrel.model.parameters import ParameterPath, locate, parameters, with_values
from fluidrel.support.arrays import Floats, Ints
from fluidrel.support.frozen import FrozenDict
from fluidrel.support.limits import MAX_SWEEP_POINTS
from fluidrel.support.progress import Wait
from fluidrel.support.workers import Workers

_FAILURES_KEPT, _WARNINGS_KEPT = 1000, 20
_BATCH_POINTS, _BATCH_VARIANTS = 2500, 250
_MOST_PILOTS = 9
_SECONDS_WORTH_THREADS = 0.02  # For all points together.
_POINT_SECONDS = (2e-3, 4e-5)  # For one point of a model that is not a line, and for one point in a batch.


def check_points(count: int) -> None:
    """Refuse a grid that is too large."""
    if count > MAX_SWEEP_POINTS:
        cause = f"the grid has {count:,} points, past the limit of {MAX_SWEEP_POINTS:,}"
        raise ModelError(cause, "use fewer values", code="too_large", path=("grid",), place="")


@within_memory
def sweep(
    model: Model,
    grid: Mapping[str, ArrayLike],
    method: MethodName = "auto",
    *,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[float], None] | None = None,
) -> SweepResult:
    """Solve the model at every combination of some parameters' values.

    A point that fails is reported and leaves NaN; only if all fail is the error raised.

    Args:
        model: A model of any kind.
        grid: From dotted names, such as "table.capacity", to lists of values in the model's units. A capacity may be
            "unbounded".
        method: As in `solve`.
        seed: For the points that are simulated. They use common random numbers, so that their curve is smooth.
        jobs: How many local cores to use. By default, all.
        scheduler: The address of a Dask cluster to use in their place.
        progress: Is called now and then with the share of the work that is done.

    Example:
        >>> import fluidrel as fr
        >>> a, b = (fr.Device(name=name, rate=1, mtbf=90, mttr=10) for name in "AB")
        >>> line = fr.Line.series(a, fr.Buffer(capacity=20), b)
        >>> fr.sweep(line, {"B1.capacity": [0, 20, 200]}).capability.round(3).tolist()
        [0.818, 0.859, 0.893]
    """
    check_method(model, method)
    if not isinstance(grid, Mapping) or not grid:
        raise ModelError(
            f"{brief(grid)} names no parameter",
            "give one like {'table.capacity': [10, 20, 40]}",
            code="empty" if isinstance(grid, Mapping) else "wrong_type",
            path=("grid",),
        )
    known = parameters(model)
    swept = [locate(known, name, ("grid", name)) for name in grid]
    paths = [parameter.path for parameter in swept]
    lengths = [len(v[: sys.maxsize]) for v in grid.values() if isinstance(v, range | list | tuple)]
    check_points(math.prod(lengths))  # Before a huge range becomes an array.
    axes = [_axis(name, values) for name, values in grid.items()]
    shape = tuple(map(len, axes))
    check_points(size := math.prod(shape))
    effort, batched = Effort(seed=whole("seed", seed, 0), jobs=jobs), batching(model, method) is not None
    tasks = _batched_tasks(paths, axes) if batched else _plain_tasks(paths, axes)
    figures: dict[str, Floats] = {}
    errors: dict[int, FluidrelError] = {}
    warnings: dict[WarningText, None] = {}
    failed = done = 0
    with Wait("sweeping", progress) as wait, Workers(jobs, scheduler) as workers:
        solver = PointSolver(model, method, effort, dict(swept), partial(_pilots, model, paths, axes))
        each = expected_seconds(model, method) if isinstance(model, Line) and not batched else _POINT_SECONDS[batched]
        small = size * each < _SECONDS_WORTH_THREADS
        for solved in workers.map(solver.in_a_batch if batched else solver.one_by_one, tasks, small):
            for name, values in solved.figures.items():
                if name not in figures:
                    figures[name] = np.full(size, np.nan)
                figures[name][solved.points] = values
            errors.update(list(solved.errors.items())[: _FAILURES_KEPT - len(errors)])
            warnings.update(dict.fromkeys(list(solved.warnings)[: _WARNINGS_KEPT - len(warnings)]))
            failed, done = failed + len(solved.errors), done + solved.points.size
            wait.tell(done / size)
    if failed == size:
        raise errors[min(errors)]
    failures = [_failure(point, errors[point], dict(zip(grid, axes, strict=True))) for point in sorted(errors)]
    if failures:
        where = ", ".join(
            f"{name} = {'unbounded' if value == math.inf else f'{value:g}'}"
            for name, value in failures[0].values.items()
        )
        place = f"{failed:,} of {size:,} points failed; the first, at {where}"
        warnings[failure_warning(place, errors[min(errors)], code="points_failed")] = None
    for array in (*axes, *figures.values()):
        array.flags.writeable = False
    return SweepResult(
        method=method,
        parameters=FrozenDict(zip(grid, axes, strict=True)),
        uncertainty=figures.pop("uncertainty").reshape(shape),
        gain=figures.pop("gain").reshape(shape),
        gain_uncertainty=figures.pop("gain_uncertainty").reshape(shape),
        figures=SweptFigures({name: array.reshape(shape) for name, array in figures.items()}),
        failed=failed,
        failures=tuple(failures),
        warnings=tuple(warnings),
    )


def _pilots(model: Model, paths: list[ParameterPath], axes: list[Floats]) -> Iterator[Model]:
    """The models for the pilot runs: those at the middle of the grid and at some corners, as far as they are valid."""
    corners = product(*((axis.min(), axis.max()) for axis in axes))
    for values in dict.fromkeys([tuple(axis[len(axis) // 2] for axis in axes), *islice(corners, _MOST_PILOTS - 1)]):
        with suppress(FluidrelError):
            yield with_values(model, dict(zip(paths, map(float, values), strict=True)))


def _axis(name: str, values: Any) -> Floats:
    try:
        listed = values if isinstance(values, list | tuple) else [values] if isinstance(values, str) else None
        numbers = (
            values if listed is None else [math.inf if isinstance(x, str) and x == "unbounded" else x for x in listed]
        )
        axis = np.array(numbers, float, ndmin=1)
    except (TypeError, ValueError, OverflowError):
        axis = np.empty(0)
    if axis.ndim != 1 or not axis.size:
        cause, remedy = f"{brief(values)} is not a list of numbers", "give some, in the model's units"
        raise ModelError(cause, remedy, code="wrong_type", path=("grid", name), place=name)
    return axis


def _failure(point: int, error: FluidrelError, axes: dict[str, Floats]) -> FailedPoint:
    index = tuple(map(int, np.unravel_index(point, [len(axis) for axis in axes.values()])))
    values = FrozenDict({name: float(axes[name][i]) for name, i in zip(axes, index, strict=True)})
    return FailedPoint(index, values, str(error), error.code)


def _variants(paths: list[ParameterPath], axes: list[Floats], points: Ints) -> list[dict[ParameterPath, float]]:
    """The parameters' values at each of these points of the flattened grid."""
    index = np.unravel_index(points, [len(axis) for axis in axes])
    rows = np.column_stack([axis[i] for axis, i in zip(axes, index, strict=True)]).tolist()
    return [dict(zip(paths, row, strict=True)) for row in rows]


def _plain_tasks(paths: list[ParameterPath], axes: list[Floats]) -> Iterator[tuple[Any, ...]]:
    """The grid in chunks, each as the arguments of `PointSolver.one_by_one`."""
    size = math.prod(map(len, axes))
    step = min(max(size // 64, 1), 500)
    for start in range(0, size, step):
        points = np.arange(start, min(start + step, size))
        yield points, _variants(paths, axes, points)


def _batched_tasks(paths: list[ParameterPath], axes: list[Floats]) -> Iterator[tuple[Any, ...]]:
    """The grid in blocks of shape (variants, capacities), each as the arguments of `PointSolver.in_a_batch`."""
    k = paths.index(CAPACITY) if CAPACITY in paths else None
    count, stride = (1, 1) if k is None else (len(axes[k]), math.prod(map(len, axes[k + 1 :])))
    variants = math.prod(map(len, axes)) // count
    step = min(max(_BATCH_POINTS // count, 1), _BATCH_VARIANTS)
    for start in range(0, variants, step):
        outer, inner = np.divmod(np.arange(start, min(start + step, variants)), stride)
        firsts = outer * stride * count + inner
        for first in range(0, count, _BATCH_POINTS):
            along = np.arange(first, min(first + _BATCH_POINTS, count))
            yield (
                firsts[:, None] + stride * along,
                _variants(paths, axes, firsts),
                None if k is None else axes[k][along],
            )
