"""What bar charts show. Matplotlib draws them for the plot functions, and the page sets them as text that can wrap."""

import math
from typing import NamedTuple

from fluidrel.design.sensitivity_result import SensitivityResult
from fluidrel.design.wording import as_percent
from fluidrel.model.line import Line
from fluidrel.report.canvas import COLOURS
from fluidrel.results.line import LineResult
from fluidrel.support.text import number

_IMPROVEMENTS = 10


class Bar(NamedTuple):
    """A bar's label, its length as a share of the longest possible if there is one, and the words at its end."""

    name: str
    share: float | None
    text: str


def state_colours(result: LineResult) -> dict[str, str]:
    """The colour of each share of the devices' time. That of "off" is left out if no device ever is."""
    is_ever_off = any(device.off for device in result.devices.values())
    return {state: colour for state, colour in COLOURS.items() if state != "off" or is_ever_off}


def buffer_bars(result: LineResult, line: Line) -> list[Bar]:
    """A bar for each buffer's mean level."""
    capacities, bars = {buffer.name: buffer.capacity for buffer in line.buffers}, []
    for name, found in result.buffers.items():
        level, size = found.mean_level, capacities[name]
        text = f"{level:,.{0 if level >= 100 else 1 if level >= 1 else 2}f}"
        if size == math.inf:
            bars.append(Bar(name, None, f"{text}, unbounded"))
        else:
            bars.append(Bar(name, level / size if size else 0.0, f"{text} of {number(size)}"))
    return bars


def resource_bars(result: LineResult, line: Line) -> list[Bar]:
    """A bar for the share of each crew, and of each loop's pallets, that is in use."""
    unit, counts = line.time_unit or "", {pallets.name: pallets.count for pallets in line.pallets}
    crews = [Bar(n, c.busy, f"{c.busy:.0%} busy, mean wait {c.mean_wait:.3g} {unit}") for n, c in result.crews.items()]
    free = {name: pallets.mean_free for name, pallets in result.pallets.items()}
    return crews + [Bar(n, 1 - free[n] / counts[n], f"{free[n]:.3g} of {counts[n]:,} free") for n in free]


def improvement_bars(result: SensitivityResult, noun: str) -> list[Bar]:
    """A bar for each of the best improvements, as a share of the very best. `noun` names what they raise."""
    best = result.improvements[:_IMPROVEMENTS]
    return [
        Bar(each._action, each.gain / best[0].gain, f"{as_percent(each.gain)} {noun}{each._doubt}") for each in best
    ]
