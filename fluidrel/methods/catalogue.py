"""Every method that solves a line. A method's own code is imported only when it is used, to keep start-up short.

CONTRIBUTING.md says how to add one. The design tools and the command line then take it by name.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal

from fluidrel.errors import ModelError
from fluidrel.exact.batch import Batch, is_batched
from fluidrel.exact.line import exact_seconds, solve_exact
from fluidrel.exact.shop import shop_seconds, solve_shop
from fluidrel.markov.groups import check_one_buffer
from fluidrel.methods.contract import Effort, Estimate, Linearised, Method, Pairing
from fluidrel.methods.gain_uncertainty import shared_error
from fluidrel.methods.reducing import reduced
from fluidrel.model.buffer import Buffer
from fluidrel.model.keys import ANALYTIC, ONE_BUFFER, PLAIN_FLOW, SIMULATED, serves
from fluidrel.model.line import Line
from fluidrel.results.line import LineResult
from fluidrel.support.limits import MAX_PART_STATES, MAX_STATES, QUICK_PART_STATES, QUICK_STATES

PRECISION = 0.005
"""The default precision of a simulation: the relative half-width of throughput's 95% confidence interval."""

_FITS_TRUSTED, _DECOMPOSITION_TRUSTED = 0.01, 0.02  # The most uncertainty that "auto" accepts from each method.
_FITTED_SECONDS = 0.02  # A chain of parts on fitted distributions is worth no longer wait, since simulating is quicker.


def _solve_exactly(line: Line, effort: Effort) -> LineResult:
    if not line.buffers:  # Only a crew makes a shop's chain large, and only then is there another way.
        return solve_shop(line, QUICK_STATES if effort.quick and line.crews else MAX_STATES)
    check_one_buffer(line)
    if line.material == "flow":
        most = QUICK_STATES if effort.quick else MAX_STATES
    else:
        most = QUICK_PART_STATES if effort.quick else MAX_PART_STATES
    if _is_open(line):
        from fluidrel.exact.open_line import solve_open

        return solve_open(line, most)
    if line.material == "flow":
        return solve_exact(line, most)
    from fluidrel.exact.parts import solve_parts

    return solve_parts(line, most)


def _is_open(line: Line) -> bool:
    """Whether a line has keys that only `solve_open` takes, among the analytic methods."""
    return line.format > 2 and not serves(ANALYTIC, line)


def _exact_seconds(line: Line) -> float:
    if len(line.buffers) > 1:
        return math.inf
    if not line.buffers:
        return shop_seconds(line)
    if _is_open(line):
        from fluidrel.exact.open_line import open_seconds

        return open_seconds(line)
    if line.material == "flow":
        return exact_seconds(line)
    from fluidrel.exact.parts import parts_size

    return 5e-4 + 3e-5 * parts_size(line)


def _exact_trust(line: Line) -> float | None:
    if len(line.buffers) > 1:
        return None
    if _is_open(line):  # The bound on what a fit can do is one on throughput, which says little about a queue.
        from fluidrel.exact.open_line import is_phase_type, refusal

        return _FITS_TRUSTED if is_phase_type(line) and not refusal(line) else None
    if line.buffers and line.material == "parts":  # Its chain can be slow, so the fits are judged before it is built.
        from fluidrel.exact.parts import parts_misfit

        misfit = parts_misfit(line)
        if misfit > _FITS_TRUSTED or (misfit and _exact_seconds(line) > _FITTED_SECONDS):
            return None
    return _FITS_TRUSTED


def _decompose(line: Line, effort: Effort) -> LineResult:
    from fluidrel.decomposition.method import decompose
    from fluidrel.decomposition.shop import approximate_shop

    if line.buffers:
        return decompose(line)
    alone = solve_shop(line.replace(crews=()), MAX_STATES)
    return approximate_shop(line, alone) if line.crews else alone


def _decomposition_seconds(line: Line) -> float:
    rounds = 3.0 if line.short_crews or line.binding_loops else 1.0
    widths = (sum(line.devices[d].count for d in station.devices) for station in line.layout.stations)
    return 7e-4 * rounds * (1 + (line.material == "parts")) * sum(min(width, 4) ** 2 for width in widths)


def _decomposition_trust(line: Line) -> float | None:
    """The decomposition is trusted for a flow with buffers. Its terms for parts, crews and pallets are only fitted."""
    is_fitted = line.material == "parts" or line.short_crews or line.binding_loops
    return None if is_fitted or not line.buffers else _DECOMPOSITION_TRUSTED


def _linearise(line: Line, tolerance: float) -> Linearised:
    from fluidrel.decomposition.solved import Solved

    return Solved(line, None, tolerance)


def _batch_room(buffer: Buffer) -> int:
    from fluidrel.decomposition.network.cycles import batch_room

    return batch_room(buffer)


def _refuse_shop(line: Line, method: str) -> None:
    if len(line.devices) > 1 and not line.buffers:
        cause = f"method {method!r} does not take several devices without a buffer"
        raise ModelError(cause, "use 'auto' or 'simulation'", code="unsupported", path=("method",), place="")


def _triplet(line: Line, effort: Effort) -> LineResult:
    from fluidrel.baselines.triplet import solve_triplet

    _refuse_shop(line, "triplet")
    return solve_triplet(line)


def _ddx(line: Line, effort: Effort) -> LineResult:
    from fluidrel.baselines.ddx import solve_ddx

    _refuse_shop(line, "ddx")
    return solve_ddx(line)


def _simulate(line: Line, effort: Effort) -> LineResult:
    from fluidrel.simulation.run import simulate_with_setting

    limits = effort.max_seconds, effort.jobs, effort.progress, effort.quick
    return simulate_with_setting(line, effort.precision or PRECISION, effort.seed, effort.setting, *limits)


def _simulation_seconds(line: Line) -> float:
    from fluidrel.simulation.run import expected_seconds

    return expected_seconds(line, PRECISION)


def _common_setting(pilots: Sequence[Estimate], lines: Iterable[Line], longer: float) -> Any:
    from fluidrel.simulation.pairs import common_setting

    return common_setting([pilot.run for pilot in pilots], lines, longer)


def _quick_run(line: Line, effort: Effort) -> Estimate:
    from fluidrel.simulation.run import short_run

    run = short_run(line, effort.seed or 0, effort.setting, effort.max_seconds)
    return Estimate("simulation", float(run.throughputs[0]), math.inf, run)


def _paired_ratio_error(before: Estimate, after: Estimate, distance: float) -> float:
    from fluidrel.simulation.pairs import gain_half_width

    return gain_half_width(before.run, after.run, distance)


def _seconds_per_buffer(seconds: float) -> Callable[[Line], float]:
    return lambda line: seconds * max(len(line.buffers), 1)


EXACT = Method(
    "exact",
    ONE_BUFFER,
    _exact_seconds,
    _solve_exactly,
    _exact_trust,
    ratio_error=shared_error,
    batch=lambda line: Batch if is_batched(line) else None,
    reduce=reduced,
)
DECOMPOSITION = Method(
    "decomposition",
    ANALYTIC,
    _decomposition_seconds,
    _decompose,
    _decomposition_trust,
    ratio_error=shared_error,
    linearise=_linearise,
    least_capacity=_batch_room,
    reduce=reduced,
)
TRIPLET = Method("triplet", PLAIN_FLOW, _seconds_per_buffer(5e-4), _triplet)
DDX = Method("ddx", PLAIN_FLOW, _seconds_per_buffer(5e-3), _ddx, step=1e-3)
SIMULATION = Method(
    "simulation",
    SIMULATED,
    _simulation_seconds,
    _simulate,
    pairing=Pairing(_common_setting, _quick_run),
    ratio_error=_paired_ratio_error,
)

CATALOGUE = {method.name: method for method in (EXACT, DECOMPOSITION, TRIPLET, DDX, SIMULATION)}
"""Every method by its name. "auto" takes the first that can be trusted with a line, and simulates if there is none."""

METHODS = ("auto", *CATALOGUE)
"""The names that the argument `method` takes."""

MethodName = Literal["auto", "exact", "decomposition", "triplet", "ddx", "simulation"]
"""`METHODS` for type checkers, which cannot read it from the catalogue. A test keeps the two alike."""
