"""The exact method for a flow with at most one buffer."""

import math
from dataclasses import dataclass

import numpy as np

from fluidrel.fluid.levels import LevelDistribution
from fluidrel.fluid.solver import expected_seconds
from fluidrel.markov.groups import Group, buffer_chain, components, line_groups, room_for_pallets
from fluidrel.markov.line import TOTALS, LineSystem, grouped_system
from fluidrel.markov.system import TooManyStates, fitted_warning
from fluidrel.model.line import Line
from fluidrel.results.levels import HasLevel
from fluidrel.results.line import BufferResult, CrewResult, LineResult, line_figures
from fluidrel.support.arrays import Floats, Ints
from fluidrel.support.frozen import FrozenDict
from fluidrel.support.limits import MAX_STATES
from fluidrel.support.progress import Wait

_LARGE = 100  # With more states than this, it pays to neglect the drift of those that are rarer than rounding.


@dataclass(frozen=True, kw_only=True, repr=False)
class ExactResult(HasLevel, LineResult):
    """A one-buffer line solved exactly, whose `density` and `distribution` give the distribution of its level.

    Attributes:
        capability, work_in_process, lead_time, devices, buffers, crews, pallets: As in `LineResult`.
        work_in_process_uncertainty, lead_time_uncertainty: As in `LineResult`.
        method, exact, uncertainty, availability, warnings, diagnostics, time_unit: As in `Result`.

    Example:
        >>> import fluidrel as fr
        >>> a, b = (fr.Device(name=name, rate=1, mtbf=90, mttr=10) for name in "AB")
        >>> line = fr.Line.series(a, fr.Buffer(capacity=20), b)
        >>> fr.solve(line, "exact").distribution([0, 10, 20]).round(3).tolist()
        [0.249, 0.5, 1.0]
    """


def _crews(line: Line, built: LineSystem, state: Ints, probability: Floats, downs: list[float]) -> list[CrewResult]:
    """Each crew's figures, from the nodes' joint states and probabilities, and the share that each device is down."""
    together, found = components(built.groups), []
    sizes = [len(built.groups[some[0]].chain.tops) for some in together]
    joint = state // (len(buffer_chain(line.buffers[0]).tops) if line.buffers else 1)
    digits = zip(together, np.unravel_index(joint, sizes), strict=True)
    own = {built.groups[some[0]].crew: (some[0], digit) for some, digit in digits}
    for c, crew in enumerate(line.crews):
        repairs = built.groups[own[c][0]].repairs if c in own else None
        waiting, ending = (np.array(repairs)[:, own[c][1]] @ probability).tolist() if repairs else (0.0, 0.0)
        down = sum(downs[d] * line.devices[d].count for d in line.crew_members[c])
        found.append(CrewResult((down - waiting) / crew.size, waiting and waiting / ending))
    return found


def _graph_seconds(groups: list[Group]) -> float:
    return expected_seconds(math.prod(len(groups[some[0]].chain.tops) for some in components(groups)))


def exact_seconds(line: Line) -> float:
    """About how many seconds `solve_exact` takes. It is infinite if the graph has too many states."""
    try:
        return 2e-4 + _graph_seconds(line_groups(line)[0])
    except TooManyStates:
        return math.inf


def solve_exact(line: Line, most: int = MAX_STATES) -> ExactResult:
    """Solve the G/V/W graph of a flow, if it has at most `most` joint states."""
    groups, buffer = line_groups(line, most)
    with Wait("solving exactly") as wait:  # Building a large graph takes seconds too.
        wait.expect(_graph_seconds(groups))
        system, _, rewards = built = grouped_system(groups, buffer)
        points = system.solve(len(system.equations.drift) > _LARGE)
    probability = points.probability[0]
    figures = (probability @ rewards).tolist()
    _, _, empty, full, down = figures[: len(TOTALS)]
    idle = figures[len(TOTALS) + 2 * len(groups) :]
    blocked = [share * group.feeds for share, group in zip(idle, groups, strict=False)]
    if buffer is not None and room_for_pallets(line) < line.buffers[0].capacity:
        # Pallets run out first. Then an upstream machine starves, unless it has a pallet and the buffer has failed.
        halted = probability * rewards[:, TOTALS.index("down")] * (1 - rewards[:, TOTALS.index("full")])
        full, blocked = (
            0.0,
            np.minimum(halted @ rewards[:, len(TOTALS) + 2 * len(groups) :][:, : len(groups)], blocked).tolist(),
        )
    level = BufferResult(float(points.mean_level[0]), min(empty, 1.0), min(full, 1.0), down)
    solution = system.template.state, probability, figures + blocked
    return flow_result(line, built, *solution, level, system.diagnostics(points), system.level_distribution())


def flow_result(
    line: Line,
    built: LineSystem,
    state: Ints,
    probability: Floats,
    figures: list[float],
    level: BufferResult,
    diagnostics: dict[str, float],
    distribution: LevelDistribution,
) -> ExactResult:
    """The result of a solved flow, given each node's joint state and probability.

    `figures` has the means of `LineSystem.rewards`, and then the share of time that each group is blocked.
    """
    group_of, devices = {name: g for g, group in enumerate(built.groups) for name in group.names}, []
    for device in line.devices:
        group = built.groups[g := group_of[device.name]]
        flow, working, idle, broken, blocked = figures[len(TOTALS) + g :: len(built.groups)]
        devices.append(
            (flow * device.count / group.machines, min(working, 1.0), max(idle - blocked, 0.0), blocked, broken)
        )
    crews = _crews(line, built, state, probability, [row[-1] for row in devices]) if line.crews else ()
    fitted = built.fitted
    return ExactResult(
        method="exact",
        exact=not fitted,
        availability=min(figures[0], 1.0),
        uncertainty=built.misfit if fitted else 0.0,
        work_in_process_uncertainty=None if fitted else 0.0,
        lead_time_uncertainty=None if fitted else 0.0,
        warnings=fitted_warning(fitted),
        diagnostics=FrozenDict(diagnostics),
        _distribution=distribution,
        **line_figures(line, devices, [level] * len(line.buffers), crews),
    )
