"""What the page can ask for. Each task takes plain data, calls the library, and returns plain data."""

import base64
import inspect
import re
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import fluidrel as fr
from fluidrel.app.problems import options_for
from fluidrel.design.figures import service_figure
from fluidrel.errors import WarningText, choice
from fluidrel.model.arguments import duration
from fluidrel.model.parameters import locate, parameters
from fluidrel.results.base import Printable
from fluidrel.support.progress import Progress

Data = dict[str, Any]

_STEPS = 120  # Time steps in a start-up curve.
_FILES = {"model": ".json", "workbook": ".xlsx", "report": ".html"}


class Job(NamedTuple):
    """What every task is given: a temporary folder, and a function to report its progress to."""

    folder: Path
    progress: Progress


TASKS: dict[str, Callable[..., Data]] = {}


def _task(function: Callable[..., Data]) -> Callable[..., Data]:
    return TASKS.setdefault(function.__name__, function)


def beginning(model: fr.Model | None) -> Data:
    """What the page needs before its first task."""
    examples = {name: title for name, title in fr.example().items() if isinstance(fr.example(name), fr.Model)}
    options = {"load": _options(fr.load), "fit": _options(fr.fit)}
    return {"model": model and model.to_dict(), "schema": fr.schema(), "examples": examples, "options": options}


def _options(function: Callable[..., Any]) -> Data:
    """The keywords that settle how a file is read, each with its help and whether it takes several values."""
    entries = re.findall(r"^ {4}([\w, ]+): (.*(?:\n {8}.*)*)", inspect.getdoc(function) or "", re.MULTILINE)
    helps = {name: " ".join(text.split()) for names, text in entries for name in names.split(", ")}
    keywords = [each for each in inspect.signature(function).parameters.values() if each.kind == each.KEYWORD_ONLY]
    return {each.name: {"help": helps.get(each.name), "several": each.default == ()} for each in keywords}


def _printed(result: Printable) -> Data:
    """A result's headline, tables and warnings, as the command line prints them."""
    return {"headline": result._headline(), "tables": result._tables(), "warnings": getattr(result, "warnings", ())}


def _figures(model: fr.Model, result: Any) -> Data:
    """The numbers of a line's parts, by name. A buffer's `share` is how full it is on average, if it can be full."""
    if not isinstance(model, fr.Line):
        return {}
    data = result.to_dict()
    for name, buffer in zip(model.layout.buffer_names, model.buffers, strict=True):
        own = data["buffers"][name]
        own["share"] = None if buffer.capacity == np.inf else buffer.capacity and own["mean_level"] / buffer.capacity
    return {key: data[key] for key in ("capability", "devices", "buffers")}


def _cards(result: fr.Result) -> Data:
    """The headline as the page lays it out: the `method`, and `cards` with the throughput first, if there is one."""
    (_, method), availability, *own = result._headline()  # Every `Result` begins with these two rows.
    cards = [{"key": None, "title": title, "text": text} for title, text in (availability, *own)]
    if hasattr(result, "capability"):  # It is the first row that such a result adds.
        cards.insert(0, cards.pop(1) | {"key": "capability", "title": "throughput"})
    return {"method": method, "cards": cards}


def _table_keys(result: fr.Result) -> list[str | None]:
    """For each of a result's printed tables, the list of the line that it is about, such as "devices", or else None."""
    if not isinstance(result, fr.LineResult):
        return [None] * len(result._tables())
    keys = [key for key in ("devices", "buffers", "crews", "pallets") if getattr(result, key)]
    of_parts = fr.LineResult._tables(result)  # A simulation has other tables around these.
    return [keys[of_parts.index(rows)] if rows in of_parts else None for rows in result._tables()]


def _without_flags(warnings: Iterable[WarningText], **remedies: str) -> list[WarningText]:
    """Warnings for the page, with other `remedies` by code, since it has controls where the command line has flags."""
    return [
        WarningText(each.cause, remedies[each.code], code=each.code, place=each.place)
        if each.code in remedies
        else each
        for each in warnings
    ]


def _limits(result: fr.SensitivityResult) -> Data:
    """The `figure` that was studied, and the device or else the buffer that limits it."""
    return {"figure": result.figure, "bottleneck": result.bottleneck, "limited_by": result.limited_by}


@_task
def warm_up(job: Job) -> Data:
    """Have the decomposition compiled and loaded before it is needed."""
    for _ in range(3):
        fr.solve(fr.example("five_machines"))
    return {}


@_task
def solve(job: Job, model: Data) -> Data:
    """The model's figures. `numbers` has each parameter by its path, in every form: both MTBF and failure rate, say."""
    checked, started = fr.parse(model), time.perf_counter()
    result = fr.solve(checked)
    seconds = time.perf_counter() - started
    numbers = {"/".join(map(str, path)): value for path, value in parameters(checked).values() if value != np.inf}
    shown = _printed(result) | _cards(result) | {"table_keys": _table_keys(result)}
    return shown | _figures(checked, result) | {"seconds": seconds, "numbers": numbers}


@_task
def bottleneck(job: Job, model: Data) -> Data:
    """The bottleneck, from the sensitivity to speeds alone. It uses one core, and leaves the rest to the next edit."""
    line = fr.parse(model)
    speeds = [f"{device.name}.rate" for device in line.devices]
    return _limits(fr.sensitivity(line, parameters=speeds, jobs=1))


@_task
def sensitivity(job: Job, model: Data, figure: Any = None) -> Data:
    """The bottleneck, and the improvements that would pay most: by default, in the figure that they can move."""
    checked = fr.parse(model)
    result = fr.sensitivity(checked, figure=figure or service_figure(checked), progress=job.progress)
    improvements = [
        data | {"action": each._action, "doubt": each._doubt}
        for data, each in zip(result.to_dict()["improvements"], result.improvements, strict=True)
    ]
    warnings = _without_flags(result.warnings, throughput_is_set="rank them by fill rate or lead time")
    return _printed(result) | _limits(result) | {"improvements": improvements, "warnings": warnings}


@_task
def improve(job: Job, model: Data, parameter: str, change: float) -> Data:
    """The model with one of the improvements that `sensitivity` found."""
    checked = fr.parse(model)
    value = locate(parameters(checked), parameter).value
    return {"model": checked.with_values({parameter: float(f"{(value or 0) + (value or 1) * change:.12g}")}).to_dict()}


@_task
def optimize(job: Job, model: Data, options: Data) -> Data:
    """The best buffer capacities, and perhaps the best numbers of pallets."""
    best = fr.optimize(fr.parse(model), **options, progress=job.progress)
    return _printed(best) | {"capacities": best.to_dict()["capacities"], "pallets": best.pallets or {}}


@_task
def simulate(job: Job, model: Data, precision: Any = 0.005, horizon: Any = None, target: Any = None) -> Data:
    """A simulation, beside the solved figure that it checks."""
    line = fr.parse(model)
    result = fr.simulate(line, precision, horizon=horizon, target=target, progress=job.progress)
    both = {"solved": fr.solve(line), "simulated": result}
    spans = [{"name": name, "value": each.capability, "uncertainty": each.uncertainty} for name, each in both.items()]
    return _printed(result) | {"spans": spans}


@_task
def start_up(job: Job, model: Data, until: Any = None, down: str | None = None) -> Data:
    """The transient from empty buffers; by default until the model is near its steady state."""
    from fluidrel.report.start_up import start_up as usual_transient

    checked = fr.parse(model)
    course = usual_transient(checked, fr.solve(checked)) if until is None else None
    if until is None and course is None:
        raise fr.ModelError(
            "this model is too large to find when it settles", "give the last time", code="missing", path=("until",)
        )
    if course is None or down:
        times = course.times if course else np.linspace(0, duration("until", until, checked), _STEPS + 1)
        course = fr.transient(checked, times, {"down": [down]} if down else None, progress=job.progress)
    return _printed(course._every(_STEPS // 10)) | {"course": course.to_dict()}


@_task
def compare(job: Job, models: list[tuple[str, Data]], confirm: bool = False) -> Data:
    """The gain of each named model over the first."""
    (first, base), *others = ((name, fr.parse(model)) for name, model in models)
    asked = fr.what_if(base, dict(others), confirm=confirm, progress=job.progress)
    rows = {first: asked.base, **asked.scenarios}.items()
    spans = [  # A gain's uncertainty is relative to the base's figure, and a span's to its own.
        {"name": name, "value": each.value, "uncertainty": each.gain_uncertainty / (abs(1 + each.gain) or 1.0)}
        for name, each in rows
    ]
    words = _printed(asked)
    words["tables"][0][1][0] = first
    return words | {
        "spans": spans,
        "warnings": _without_flags(asked.warnings, unconfirmed_gain="confirm by simulation"),
    }


@_task
def example(job: Job, name: str) -> Data:
    """One of the models that come with fluidrel."""
    return {"model": fr.example(name).to_dict()}


@_task
def load(job: Job, file: Path, options: Data) -> Data:
    """The model in a file that the user has handed over."""
    return {"model": fr.load(file, **options).to_dict()}


@_task
def fit(job: Job, file: Path, options: Data, model: Data) -> Data:
    """The distributions fitted to a log, and either the line with them in it or the `refusal` that says why not."""
    fitted = fr.fit(file, **{"time_unit": model.get("time_unit") or "min"} | options)
    try:
        return _printed(fitted) | {"model": fitted.apply_to(fr.parse(model)).to_dict()}
    except fr.ModelError as error:
        return _printed(fitted) | {"refusal": str(error), "options": options_for(error.problems)}


@_task
def download(job: Job, model: Data, what: str) -> Data:
    """The model's file, the workbook of its figures, or its report, encoded as base64."""
    choice("what", what, _FILES)
    checked, path = fr.parse(model), job.folder / f"{what}{_FILES[what]}"
    if what == "model":
        fr.save(checked, path)
    elif what == "workbook":
        fr.solve(checked).to_excel(path)
    else:
        fr.write_report(checked, path, progress=job.progress)
    return {"suffix": path.suffix, "content": base64.b64encode(path.read_bytes()).decode()}
