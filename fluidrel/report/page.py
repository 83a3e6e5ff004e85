"""One self-contained HTML page about a model."""

import math
from collections.abc import Callable
from typing import Any

import jinja2
from markupsafe import Markup
from matplotlib.figure import Figure

import fluidrel
from fluidrel.design.figures import service_figure
from fluidrel.design.sensitivities import sensitivity, usual_parameters
from fluidrel.design.sensitivity_result import SensitivityResult
from fluidrel.design.wording import end_words
from fluidrel.errors import FluidrelError, WarningText, within_memory
from fluidrel.io.files import PathLike, check_output, write_text
from fluidrel.methods.base_case import main_figure
from fluidrel.methods.solving import MethodName, apply
from fluidrel.model.base import Model
from fluidrel.model.line import Line
from fluidrel.model.quantities import SECONDS
from fluidrel.model.set_throughput import pace_setter
from fluidrel.report.bars import buffer_bars, improvement_bars, resource_bars, state_colours
from fluidrel.report.canvas import inline_svg
from fluidrel.report.capacity_curve import Curve, capacity_curve
from fluidrel.report.charts import plot_curve
from fluidrel.report.diagram import draw_across, draw_upright
from fluidrel.report.inputs import input_tables
from fluidrel.report.start_up import start_up
from fluidrel.report.time_chart import draw_transient
from fluidrel.results.line import LineResult
from fluidrel.results.transient import Transient
from fluidrel.support.text import number, plus_minus, printable

_ALL_VARIED, _FEW_VARIED = 25, 12  # In a longer line, only the busiest devices and their buffers are varied.
_MOST_DRAWN = 300
_GAINS = {"fill rate": "fill rate", "lead time": "saved on lead time"}
_HOW_FOUND = {"exact": "Solved on close fits to the model's distributions.", "simulation": "Simulated."}


@within_memory
def write_report(
    model: Model, path: PathLike, method: MethodName = "auto", *, progress: Callable[[float], None] | None = None
) -> None:
    """Write a page with the model's throughput, its bottleneck and what would pay; then pictures, figures and inputs.

    Args:
        model: A model of any kind.
        path: The HTML file to write.
        method: As in `solve`.
        progress: Is called now and then with the share of the work that is done.

    Example:
        >>> import fluidrel as fr
        >>> fr.write_report(fr.Line.series(fr.Device(name="press", rate=1, mtbf=90, mttr=10)), "report.html")
    """
    check_output(path)
    result = apply(model, method)
    notes = list(result.warnings)
    line = model if isinstance(model, Line) else None
    drawn = line is not None and len(line.devices) <= _MOST_DRAWN
    if line and not drawn:
        notes.append(
            f"a line of over {_MOST_DRAWN} devices is given in tables only; `fluidrel sensitivity` names its bottleneck"
        )
    ranking = _ranking(model, result, method, notes, progress) if drawn or not line else None
    service = (service_figure(model) or "").replace("_", " ")
    bottleneck = ranking.bottleneck if ranking and not service else None
    figures: dict[str, list[Figure | None]] = {}  # For a wide screen, and for a narrow one.
    if line and drawn:
        figures["diagram"] = [draw(line, result, bottleneck) for draw in (draw_across, draw_upright)]
    if curve := _curve(model, method, notes) if drawn or not line else None:
        figures["curve"] = [plot_curve(curve, narrow) for narrow in (False, True)]
    if (drawn or not line) and (course := _start_up(model, result, notes)):
        figures["start_up"] = [draw_transient(course, narrow) for narrow in (False, True)]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("fluidrel.report", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda item: printable(item) if type(item) in (str, WarningText) else item,
        trim_blocks=True,
    )
    page = environment.get_template("page.html").render(
        title=model.name or ("Production line" if line else model.kind.replace("_", " ").capitalize()),
        **_lead(model, result),
        bottleneck=bottleneck,
        why=ranking._why() if ranking and bottleneck else "",
        limit=_limit(model, ranking),
        service=service,
        improvements=improvement_bars(ranking, _GAINS.get(service, main_figure(model)[1])) if ranking else [],
        unsure=bool(ranking and ranking.uncertainty),
        short_data=ranking._data_words() if ranking and ranking.data_uncertainty and not service else "",
        notes=list(dict.fromkeys(notes)),
        pictures={name: [_picture(figure) for figure in pair if figure] for name, pair in figures.items()},
        colours=state_colours(result) if line else {},
        devices=result.devices if drawn else {},
        buffers=buffer_bars(result, line) if line and drawn else [],
        resources=resource_bars(result, line) if line and drawn else [],
        tables=result._tables(),
        inputs=input_tables(model),
        material=line and f"Material moves as {'parts' if line.material == 'parts' else 'a flow'}. ",
        customers=bool(line and line.layout.stores),
        scheduled=bool(line and line.schedules),
        symbols=_symbols(line) if line else "",
        version=fluidrel.__version__,
        curved=curve.figure.capitalize() if curve else "",
        several=bool(line and sum(buffer.capacity < math.inf for buffer in line.buffers) > 1),
    )
    write_text(path, page)


def _picture(figure: Figure) -> dict[str, Any]:
    return {"svg": Markup(inline_svg(figure)), "inches": round(figure.get_figwidth(), 2)}


def _limit(model: Model, ranking: SensitivityResult | None) -> tuple[str, str] | None:
    """The buffer whose arrivals, demand or conveyor limit the line more than any device, and a sentence on that."""
    if isinstance(model, Line) and (setter := pace_setter(model)):
        said = f"Throughput is set by {end_words(setter)}, so faster devices and larger buffers only shorten the wait."
        return setter.name or "", said
    if ranking and ranking.limited_by:
        return ranking.limited_by, f"No device's speed moves output as much as {ranking._limit}."
    return None


def _symbols(line: Line) -> str:
    """What the diagram's symbols mean, for those that this line has."""
    said = {
        "Each box is a station. Each tank is a buffer, with its capacity, filled to its mean level.": True,
        "An open tank has no limit.": any(buffer.capacity == math.inf for buffer in line.buffers),
        "A belt is a conveyor, with its travel time too.": any(buffer.travel_time for buffer in line.buffers),
        "Broad arrows are arrivals and customers.": any(buffer.end for buffer in line.buffers),
        "A dashed arrow is the way back for rework.": bool(line.reworks),
    }
    return " ".join(sentence for sentence, applies in said.items() if applies)


def _lead(model: Model, result: Any) -> dict[str, Any]:
    """The figure that the model is judged by, how sure it is, and the rest of the headline."""
    figure, noun = main_figure(model)
    value, bound = getattr(result, figure), result.uncertainty
    how = _HOW_FOUND.get(result.method, f"Approximate, by the {result.method} method.")
    sure = "Exact for this model." if result.exact else how
    if bound:
        low, high = (number(float(f"{value + sign * bound * abs(value):.4g}")) for sign in (-1, 1))
        sure += f" The true figure for this model lies between {low} and {high}, for about 19 models in 20"
        sure += ", but see the notes below." if result.warnings else "."
    if figure == "capability" and value < 1 and model.time_unit in ("s", "min"):
        sure += f" That is about {value * SECONDS['h'] / SECONDS[model.time_unit]:.4g} per h."
    _, availability, _, *rest = result._headline()  # The method and the main figure are told above.
    return {
        "label": "throughput (capability)" if figure == "capability" else noun,
        "value": number(value) if figure == "mean_level" else result._per_time(value),
        "bound": plus_minus(bound).strip(),
        "sure": sure,
        "others": [availability, *rest],
    }


def _varied(line: Line, result: LineResult) -> list[str]:
    """The parameters to vary in a long line: every speed, and all else of the busiest devices and their buffers."""
    ranked = sorted(result.devices, key=lambda name: result.devices[name].starved + result.devices[name].blocked)
    busy = set(ranked[:_FEW_VARIED])
    owners = {("devices", i) for i, device in enumerate(line.devices) if device.name in busy}
    owners |= {("buffers", b) for b, buffer in enumerate(line.buffers) if busy & {*buffer.upstream, *buffer.downstream}}
    return [
        name
        for name, (path, _) in usual_parameters(line).items()
        if path[:2] in owners or path[0] in ("crews", "pallets") or path[2:] == ("rate",)
    ]


def _ranking(
    model: Model, result: Any, method: MethodName, notes: list[str], progress: Callable[[float], None] | None
) -> SensitivityResult | None:
    names = None
    if isinstance(model, Line) and len(model.devices) > _ALL_VARIED and result.devices:
        names = _varied(model, result)
        notes.append(
            f"improvements other than speed were sought among the {_FEW_VARIED} busiest devices and their buffers"
        )
    try:
        ranking = sensitivity(model, method, parameters=names, figure=service_figure(model), progress=progress)
    except FluidrelError as error:
        notes.append(f"no bottleneck or improvement could be found: {error}")
        return None
    notes += ranking.warnings
    return ranking


def _start_up(model: Model, result: Any, notes: list[str]) -> Transient | None:
    try:
        return start_up(model, result)
    except FluidrelError as error:
        notes.append(f"the start-up could not be drawn: {error}")
        return None


def _curve(model: Model, method: str, notes: list[str]) -> Curve | None:
    try:
        return capacity_curve(model, method, notes)
    except FluidrelError as error:
        notes.append(f"the capacity curve could not be drawn: {error}")
        return None
