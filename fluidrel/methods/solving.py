"""`solve`, the entry point to every method and every kind of model."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, overload

from fluidrel.errors import ModelError, WarningText, brief, suggest, within_memory
from fluidrel.exact.line import ExactResult
from fluidrel.methods.catalogue import METHODS as METHODS
from fluidrel.methods.catalogue import SIMULATION
from fluidrel.methods.catalogue import MethodName as MethodName
from fluidrel.methods.choosing import answer
from fluidrel.methods.contract import Effort
from fluidrel.model.arguments import require_model, share
from fluidrel.model.base import Model
from fluidrel.model.cautions import with_model_warnings
from fluidrel.model.fluid import FluidQueue
from fluidrel.model.line import Line
from fluidrel.model.systems import BunkerLine, Standby, Storage, TimeReserve
from fluidrel.results.line import LineResult
from fluidrel.support.compiling import count_solve
from fluidrel.support.text import plus_minus

if TYPE_CHECKING:
    from fluidrel.baselines.triplet import TripletResult
    from fluidrel.exact.fluid import FluidResult
    from fluidrel.exact.standby import StandbyResult
    from fluidrel.exact.storage import StorageResult
    from fluidrel.exact.time_reserve import TimeReserveResult
    from fluidrel.simulation.results import SimulationResult


@overload
def solve(model: Line, method: Literal["exact"], *, precision: float | None = None) -> ExactResult: ...
@overload
def solve(model: Line, method: Literal["simulation"], *, precision: float | None = None) -> "SimulationResult": ...
@overload
def solve(model: Line, method: Literal["triplet"], *, precision: float | None = None) -> "TripletResult": ...
@overload
def solve(model: Line, method: MethodName = "auto", *, precision: float | None = None) -> LineResult: ...
@overload
def solve(
    model: Storage | BunkerLine, method: MethodName = "auto", *, precision: float | None = None
) -> "StorageResult": ...
@overload
def solve(
    model: TimeReserve, method: MethodName = "auto", *, precision: float | None = None
) -> "TimeReserveResult": ...
@overload
def solve(model: Standby, method: MethodName = "auto", *, precision: float | None = None) -> "StandbyResult": ...
@overload
def solve(model: FluidQueue, method: MethodName = "auto", *, precision: float | None = None) -> "FluidResult": ...
@overload
def solve(model: Model, method: MethodName = "auto", *, precision: float | None = None) -> Any: ...
def solve(model: Model, method: MethodName = "auto", *, precision: float | None = None) -> Any:
    """Find a model's steady-state figures, such as its throughput and availability, as an immutable `Result`.

    Args:
        model: A model of any kind. The kinds other than a line are solved exactly.
        method: For a line, "auto" is "exact" with at most one buffer, and "decomposition" for a longer flow whose crews
            and pallets never run short. It simulates any other line, and one for which those are not sure enough, with
            a fixed seed. "triplet" and "ddx" are older approximations, and "simulation" is `simulate`.
        precision: The largest `uncertainty` to accept. If an answer has more, "auto" simulates to this precision;
            any other method warns. By default "auto" allows "exact" 1% and "decomposition" 2%, and simulates to 0.5%.

    Example:
        >>> import fluidrel as fr
        >>> a, b = (fr.Device(name=name, rate=1, mtbf=90, mttr=10) for name in "AB")
        >>> line = fr.Line.series(a, fr.Buffer(capacity=20), b)
        >>> round(fr.solve(line).capability, 4)
        0.8593
    """
    count_solve()
    return apply(model, method, Effort(None if precision is None else share("precision", precision, 0.005)))


def check_method(model: Model, method: str) -> None:
    """Raise unless the method exists and applies to this kind of model."""
    require_model(model)
    if not isinstance(method, str) or method not in METHODS:
        raise ModelError(
            f"unknown method {brief(method)}", suggest(method, METHODS), code="unknown_choice", path=("method",)
        )
    if method not in ("auto", "exact") and not isinstance(model, Line):
        cause, remedy = (
            f"method {method!r} applies only to kind 'line'",
            f"for kind {model.kind!r} use 'auto' or 'exact'",
        )
        raise ModelError(cause, remedy, code="unsupported", path=("method",), place="")


@within_memory
def apply(model: Model, method: str, effort: Effort = Effort()) -> Any:  # noqa: B008
    """Solve a model with a given `Effort`. The design tools call this, since calls of `solve` bring on compiling."""
    check_method(model, method)
    if isinstance(model, Line):
        result = answer(model, method, effort).result
    else:
        result = with_model_warnings(model, _solve_system(model))
    if effort.precision is None or result.uncertainty <= effort.precision or result.method == SIMULATION.name:
        return result
    remedy = "use method 'auto' or 'simulation'" if isinstance(model, Line) else "give phase-type distributions"
    short = (
        f"method {result.method!r} is good to{plus_minus(result.uncertainty)}, short of{plus_minus(effort.precision)}"
    )
    warning = WarningText(short, remedy, code="short_of_precision", path=("precision",))
    return replace(result, warnings=(warning, *result.warnings))


def _solve_system(model: Model) -> Any:
    """Solve a model of any kind other than a line, by its one exact method."""
    match model:
        case Storage() | BunkerLine():
            from fluidrel.exact.storage import solve_storage

            return solve_storage(model)
        case TimeReserve():
            from fluidrel.exact.time_reserve import solve_time_reserve

            return solve_time_reserve(model)
        case Standby():
            from fluidrel.exact.standby import solve_standby

            return solve_standby(model)
        case FluidQueue():
            from fluidrel.exact.fluid import solve_fluid

            return solve_fluid(model)
    remedy = "build the model with parse or load"
    raise ModelError(f"no method solves kind {model.kind!r}", remedy, code="unsupported", path=("kind",))
