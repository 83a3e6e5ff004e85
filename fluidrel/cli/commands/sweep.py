"""`fluidrel sweep`."""

import math
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from fluidrel.cli.options import (
    AsJson,
    Jobs,
    Method,
    ModelFile,
    Reader,
    Scheduler,
    TableFile,
    model_reader,
    split_setting,
)
from fluidrel.cli.output import check_table_file, progress_bar, say, show
from fluidrel.design.sweeps import check_points, sweep
from fluidrel.errors import ModelError
from fluidrel.io.files import check_output

_FORMS = "NAME=10,20,40 or NAME=FIRST:LAST:COUNT, with :log added for equal ratios"


@model_reader
def command(
    path: ModelFile,
    settings: Annotated[list[str], typer.Argument(metavar="NAME=VALUES...", help=f"One axis each: {_FORMS}.")],
    output: TableFile = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the sweep as PNG, SVG or PDF.")] = None,
    figure: Annotated[
        str | None,
        typer.Option(help="The figure to draw. By default, capability. Others include lead_time and fill_rate."),
    ] = None,
    method: Method = "auto",
    seed: Annotated[int, typer.Option(help="The seed of the points that are simulated.")] = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    *,
    read: Reader,
) -> None:
    """Solve a model over a grid of its parameters, such as table.capacity=0:2000:21."""
    model = read(path)
    grid: dict[str, np.ndarray] = {}
    for setting in settings:
        name, text = split_setting(setting, _FORMS)
        if name in grid:
            raise ModelError(
                f"{name!r} is swept twice", "give it once", code="duplicate", path=("grid", name), place=""
            )
        grid[name] = _values(name, text, math.prod(axis.size for axis in grid.values()))
    check_table_file(output, [path])
    if plot:
        from fluidrel.report import canvas, charts

        check_output(plot, [path])
        canvas.check_format(plot)
    with progress_bar("sweeping") as progress:
        result = sweep(model, grid, method, seed=seed, jobs=jobs, scheduler=scheduler, progress=progress)
    show(result, as_json, model.name, output)
    if plot:
        canvas.save_figure(charts.plot_sweep(result, figure), plot)
        say(f"wrote {plot}")


def _values(name: str, text: str, others: int) -> np.ndarray:
    try:
        if ":" not in text:
            return np.array([math.inf if part.strip() == "unbounded" else float(part) for part in text.split(",")])
        first, last, count = text.removesuffix(":log").split(":")
        check_points(int(count) * others)
        ends = float(first), float(last)
        if int(count) < 1 or not all(map(math.isfinite, ends)) or (text.endswith(":log") and min(ends) <= 0):
            raise ValueError
        return (np.geomspace if text.endswith(":log") else np.linspace)(*ends, int(count))
    except ValueError:
        raise ModelError(
            f"cannot read the values {text!r}",
            f"write {_FORMS} (above 0)",
            code="bad_text",
            path=("grid", name),
            place=name,
        ) from None
