"""The Markov graph of a model with one buffer."""

import math
from typing import TYPE_CHECKING

from fluidrel.errors import ModelError, within_memory
from fluidrel.markov.groups import components, line_groups
from fluidrel.markov.line import grouped_system
from fluidrel.methods.catalogue import EXACT
from fluidrel.model.arguments import require_model
from fluidrel.model.base import Model
from fluidrel.model.closing import closed, steady_ends
from fluidrel.model.fluid import FluidQueue
from fluidrel.model.keys import ANALYTIC, refuse_keys, serves
from fluidrel.model.line import Line
from fluidrel.model.systems import BunkerLine, Storage

if TYPE_CHECKING:
    import networkx as nx


@within_memory
def markov_graph(model: Model) -> "nx.DiGraph":
    """The Markov graph of a model with one buffer, as a networkx graph.

    A node is a subset and a state code, such as ("G", "011"), and has `subset`, `code` and `drift`. The subset is "G"
    while the buffer is empty, "W" while it is partly full and "V" while it is full. An edge has `rate`, its `symbol`,
    and a `kind`: "internal", "limiting" or "boundary". A control has a place in the code, with 0 while it acts, and
    switches by a limiting edge, which has the `level`.

    Args:
        model: A line with at most one buffer, a storage, a bunker line or a fluid queue.

    Example:
        >>> import fluidrel as fr
        >>> a, b = (fr.Device(name=name, rate=1, mtbf=90, mttr=10) for name in "AB")
        >>> line = fr.Line.series(a, fr.Buffer(capacity=20), b)
        >>> fr.markov_graph(line).edges[("G", "011"), ("G", "111")]["rate"]
        0.1
    """
    from fluidrel.exact.fluid import fluid_system
    from fluidrel.exact.storage import bunker_system, storage_system

    match require_model(model):
        case Line() as line:
            return _labelled(*_line_graph(line))
        case Storage() as storage:
            system, parts = storage_system(storage).system, ["device"]
        case BunkerLine() as bunker:
            system, parts = bunker_system(bunker).system, ["upstream", "downstream"]
        case FluidQueue() as queue:
            system, parts = fluid_system(queue), ["state"]
        case _:
            raise ModelError(
                f"kind {model.kind!r} has no buffer and so no graph, which applies to the kinds 'line', 'storage', "
                "'bunker_line' and 'fluid'",
                "use solve, sweep, sensitivity or report",
                code="unsupported",
                path=("kind",),
                place="",
            )
    return _labelled(system.graph(), parts)


def _line_graph(line: Line) -> tuple["nx.DiGraph", list[str]]:
    """The graph of a line, and what each place of a state's code stands for."""
    from fluidrel.exact.open_line import layered_line, refusal

    refuse_keys(line, EXACT.name, EXACT.keys)
    line_groups(line)  # Refuses parts, and several buffers.
    if serves(ANALYTIC, line := closed(line, steady_ends(line))):
        system, groups, _ = grouped_system(*line_groups(line))
        graph = system.graph()
    elif error := refusal(line):
        raise error
    else:
        layered = layered_line(line, 1.0)[1]
        graph, groups = layered.graph(line.buffers[0].capacity == math.inf), layered.built.groups
    parts = [", ".join(" + ".join(groups[g].names) for g in some) for some in components(groups)]
    parts += [*line.layout.buffer_names, "no buffer"][:1]
    return graph, parts + [f"control of {' + '.join(g.names)} at {each.at:g}" for g in groups for each in g.controls]


def _labelled(graph: "nx.DiGraph", parts: list[str]) -> "nx.DiGraph":
    graph.graph["components"] = "; ".join(f"{k} = {part}" for k, part in enumerate(parts, 1))
    return graph
